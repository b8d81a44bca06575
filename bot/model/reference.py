"""Reference data, and the reader through which the core sees it."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from typing import Protocol

from msgspec import Struct

from bot.bonds.curve import Curve
from bot.bonds.inflation import Cpi
from bot.bonds.terms import Bond
from bot.model.desk_tables import DeskTables
from bot.model.estimates import StandInData
from bot.model.names import name_key as name_key


class Mark(Struct, frozen=True, omit_defaults=True, gc=False):
    """A source's valuation of one bond at one time.

    One of `price`, `yield_` and `spread` is set. A bid and an offer are kept as their mid.
    """

    id: str
    as_of: datetime
    """A mark with a date alone counts from that day's close, or from its import if that came first."""
    price: Decimal | None = None
    yield_: Decimal | None = None
    spread: Decimal | None = None
    """The spread in basis points, over the bond `benchmark` if there is one, and otherwise over `curve`."""
    curve: str | None = None
    benchmark: str | None = None
    source: str | None = None
    closing: bool = False
    """Whether the mark came with a date and no time, and so is taken as a closing mark."""
    accepted: bool = False
    """Whether the mark was held back, and an operator has released it."""


class Listing(Struct, frozen=True, gc=False):
    """All that the reference store knows of one bond: its terms, its marks and whether it is restricted."""

    bond: Bond
    marks: tuple[Mark, ...] = ()
    """The latest mark from each source, newest first."""
    held_sources: tuple[str | None, ...] = ()
    """The sources whose newest mark jumped too far and waits for `marks accept`. None is the source with no name."""
    restricted: bool = False


class Restriction(Struct, frozen=True, omit_defaults=True):
    """An entry of the restricted list, which names either one bond or one issuer that we must not quote."""

    id: str | None = None
    issuer: str | None = None


class Batch(Struct, frozen=True, omit_defaults=True):
    """One import of reference data. Its rows become visible together, and batches are numbered from 1."""

    number: int
    kind: str
    learned: datetime
    """When the batch was imported."""
    file: str
    user: str
    rows: int
    bonds: tuple[str, ...] | None = None
    """The IDs of the bonds whose marks or terms it brought, or None if it may bear on any bond."""


class Reference(Protocol):
    """The reader through which the core sees reference data.

    Each answer is as of the given `batch`, and so never changes. Batch 0 is the empty store.
    """

    @property
    def stand_ins(self) -> StandInData: ...

    @property
    def desk_tables(self) -> DeskTables: ...

    def find(self, identifier: str, batch: int) -> Listing | None:
        """Looks a bond up by ISIN, CUSIP or FIGI."""

    def curves(self, name: str, batch: int) -> Sequence[Curve]:
        """Returns the recent curves of that name, whatever its case and spacing, oldest first."""

    def cpi(self, batch: int) -> Cpi:
        """Returns the CPI of every month that has been loaded."""
