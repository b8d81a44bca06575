"""What a user can tell an importer that the file does not."""

from typing import Literal

from msgspec import Struct

from bot.bonds.curve import TREASURY
from bot.bonds.terms import Product

DateOrder = Literal["mdy", "dmy"]
Rates = Literal["percent", "fraction"]
DecimalMark = Literal["point", "comma"]


class ImportOptions(Struct, frozen=True, kw_only=True):
    """Each stands for the flag of its name."""

    as_of: str | None = None
    force: bool = False
    product: Product | None = None
    name: str = TREASURY
    partial: bool = False
    map: tuple[str, ...] = ()
    sheet: str | None = None
    dates: DateOrder | None = None
    rates: Rates | None = None
    decimal: DecimalMark | None = None
    dry_run: bool = False
