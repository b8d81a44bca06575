"""Prices and yields for a file of bonds."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from bot.bonds.pricing import Analytics, Convention, Pricing, Unpriceable
from bot.importers.calc import LAYOUT, CalcRow, name_of_row, read_calc_rows
from bot.importers.options import ImportOptions
from bot.importers.tabular.files import open_grids
from bot.importers.tabular.table import SkippedRow, Table
from bot.model.errors import Failure


def calculate(
    path: Path, convention: Convention, options: ImportOptions
) -> Iterator[tuple[str, Analytics | SkippedRow]]:
    """For each row in turn: what it calls the bond, and the answer or why there is none."""
    with open_grids(path) as grids:
        table, answered = Table(grids, LAYOUT, options), False
        for question in read_calc_rows(table, datetime.now(UTC)):
            answered = True
            try:
                answer = question if isinstance(question, SkippedRow) else _answer(question, convention)
            except Unpriceable as error:
                answer = SkippedRow(table.line, str(error))
            yield name_of_row(table), answer
    if not answered:
        raise Failure(f"{path.name} has no rows under its header.")


def _answer(question: CalcRow, convention: Convention) -> Analytics:
    pricing = Pricing(question.bond, question.settle, convention)
    return pricing.at_price(question.level) if question.is_price else pricing.at_yield(question.level)
