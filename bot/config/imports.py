"""The kinds of file that can be imported, and the `[import.NAME]` tables that say how to read one."""

from datetime import date, time
from typing import Annotated, Any, Literal, get_args

from pydantic import AliasChoices, BeforeValidator, Field

from bot.bonds.terms import Product
from bot.config.values import Section

Kind = Literal[
    "bonds",
    "restricted",
    "calls",
    "sinks",
    "steps",
    "cpi",
    "curve",
    "marks",
    "spreads",
    "prints",
    "table",
    "positions",
    "trades",
]
KINDS: tuple[Kind, ...] = get_args(Kind)
"""Files that arrive together are imported in this order, since the others refer to bonds, and a spread to its curve."""


def _as_text(value: Any) -> Any:
    """Lets a date, a time or a column's number be written without quotes."""
    return str(value) if isinstance(value, date | time) or type(value) is int else value


_Text = Annotated[str, BeforeValidator(_as_text)]


class ImportProfile(Section):
    """One `[import.NAME]` table: the flags of `rfobot import` for a file that comes again and again."""

    product: Product | None = None
    as_of: _Text | None = Field(None, validation_alias=AliasChoices("as_of", "as-of"))
    force: bool = False
    name: str | None = None
    partial: bool = False
    map: dict[str, _Text] = Field(default_factory=dict)
    sheet: _Text | None = None
    dates: Literal["mdy", "dmy"] | None = None
    rates: Literal["percent", "fraction"] | None = None
    decimal: Literal["point", "comma"] | None = None
