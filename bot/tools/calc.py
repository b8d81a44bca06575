"""`rfobot calc`: prices and yields for a file of bonds."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from bot.bonds.other_yields import OtherYields, other_yields
from bot.bonds.pricing import Analytics, Convention, Pricing, Unpriceable
from bot.importers.calc import LAYOUT, CalcRow, name_of_row, read_calc_rows
from bot.importers.options import ImportOptions
from bot.importers.tabular.files import open_grids
from bot.importers.tabular.table import SkippedRow, Table
from bot.model.errors import Failure


def calculate(
    path: Path, convention: Convention, options: ImportOptions
) -> Iterator[tuple[str, tuple[Analytics, OtherYields] | SkippedRow]]:
    """Yields for each row what it calls the bond, and its analytics or the reason that it has none."""
    with open_grids(path) as grids:
        table, has_rows = Table(grids, LAYOUT, options), False
        for row in read_calc_rows(table, datetime.now(UTC)):
            has_rows = True
            try:
                answer = row if isinstance(row, SkippedRow) else _analytics(row, convention)
            except Unpriceable as error:
                answer = SkippedRow(table.line, str(error))
            yield name_of_row(table), answer
    if not has_rows:
        raise Failure(f"{path.name} has no rows under its header.")


def _analytics(row: CalcRow, convention: Convention) -> tuple[Analytics, OtherYields]:
    pricing = Pricing(row.bond, row.settle, convention)
    value = pricing.at_price(row.level) if row.is_price else pricing.at_yield(row.level)
    return value, other_yields(row.bond, row.settle, value.price, convention)
