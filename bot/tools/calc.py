"""Prices and yields for a file of bonds."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from bot.bonds.pricing import Analytics, Convention, Pricing, Unpriceable
from bot.importers.calc import LAYOUT, Question, name_of_row, read_questions
from bot.importers.tabular.files import open_grids
from bot.importers.tabular.options import Options
from bot.importers.tabular.table import Skip, Table
from bot.model.errors import Failure


def calculate(path: Path, convention: Convention, options: Options) -> Iterator[tuple[str, Analytics | Skip]]:
    """For each row in turn: what it calls the bond, and the answer or why there is none."""
    with open_grids(path) as grids:
        table, answered = Table(grids, LAYOUT, options), False
        for question in read_questions(table, datetime.now(UTC)):
            answered = True
            try:
                answer = question if isinstance(question, Skip) else _answer(question, convention)
            except Unpriceable as error:
                answer = Skip(table.line, str(error))
            yield name_of_row(table), answer
    if not answered:
        raise Failure(f"{path.name} has no rows under its header.")


def _answer(question: Question, convention: Convention) -> Analytics:
    pricing = Pricing(question.bond, question.settle, convention)
    return pricing.at_price(question.level) if question.is_price else pricing.at_yield(question.level)
