"""What a user can tell an importer that the file does not."""

from typing import Literal

from bot.bonds.curve import TREASURY
from bot.bonds.terms import Product
from bot.importers.tabular.cells import DecimalMark
from bot.importers.tabular.dates import DateOrder
from bot.importers.tabular.table import Table, TableOptions


class ImportOptions(TableOptions, frozen=True, kw_only=True):
    """The flags of `rfobot import`, each under its own name."""

    as_of: str | None = None
    force: bool = False
    product: Product | None = None
    name: str = TREASURY
    partial: bool = False
    dates: DateOrder | None = None
    rates: Literal["percent", "fraction"] | None = None
    decimal: DecimalMark | None = None
    dry_run: bool = False


BondTable = Table[ImportOptions]
