"""What a user can tell an importer that the file does not."""

from collections.abc import Mapping
from typing import Literal

from msgspec import structs

from bot.bonds.terms import Product
from bot.config.imports import ImportProfile
from bot.importers.tabular.cells import DecimalMark
from bot.importers.tabular.dates import DateOrder
from bot.importers.tabular.table import Table, TableOptions
from bot.model.errors import UsageError


class ImportOptions(TableOptions, frozen=True, kw_only=True):
    """The flags of `rfobot import`, each under its own name."""

    as_of: str | None = None
    force: bool = False
    product: Product | None = None
    name: str | None = None
    partial: bool = False
    dates: DateOrder | None = None
    rates: Literal["percent", "fraction"] | None = None
    decimal: DecimalMark | None = None
    dry_run: bool = False
    profile: str | None = None

    def with_profile(self, profiles: Mapping[str, ImportProfile]) -> "ImportOptions":
        """Returns the options with the flags of their profile filled in. A flag that was given wins."""
        if self.profile is None:
            return self
        if (profile := profiles.get(self.profile)) is None:
            known = f"Add it, or use one of: {', '.join(profiles)}" if profiles else "Add it"
            raise UsageError(f"The settings have no profile [import.{self.profile}]. {known}.")
        flags = {flag: value for flag, value in profile if getattr(self, flag) in (None, False)}
        pairs = (f"{field}={column}" for field, column in profile.map.items())
        return structs.replace(self, **flags, map=(*pairs, *self.map))


BondTable = Table[ImportOptions]
