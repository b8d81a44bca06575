"""Reference data, and the reader through which the core sees it."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import Protocol

from msgspec import Struct

from bot.bonds.curve import Curve
from bot.bonds.terms import Bond


@lru_cache(maxsize=1024)
def name_key(name: str | None) -> str:
    """Returns the form in which the names of curves and of sources are compared, which ignores case and spacing."""
    return "".join((name or "").casefold().split())


class Mark(Struct, frozen=True, omit_defaults=True, gc=False):
    """One of `price`, `yield_` and `spread` is set. A bid and an offer are kept as their mid."""

    id: str
    as_of: datetime
    """A mark with a date alone counts from that day's close, or from its import if that came first."""
    price: Decimal | None = None
    yield_: Decimal | None = None
    spread: Decimal | None = None
    """In basis points, over `benchmark` if there is one, else over `curve`."""
    curve: str | None = None
    benchmark: str | None = None
    source: str | None = None
    closing: bool = False
    """It came with a date and no time."""


class Listing(Struct, frozen=True, gc=False):
    """All that the store knows of one bond."""

    bond: Bond
    marks: tuple[Mark, ...] = ()
    """The latest mark from each source, newest first."""
    held_sources: tuple[str | None, ...] = ()
    """The sources whose newest mark jumped too far and waits for `marks accept`. None is the source with no name."""
    restricted: bool = False


class Restriction(Struct, frozen=True, omit_defaults=True):
    """One of the two is set."""

    id: str | None = None
    issuer: str | None = None


class Batch(Struct, frozen=True):
    """One import. Its rows become visible together."""

    number: int
    kind: str
    learned: datetime
    file: str
    user: str
    rows: int


class Reference(Protocol):
    """Each answer is as of `batch`, and so never changes. Batch 0 is the empty store."""

    def find(self, identifier: str, batch: int) -> Listing | None:
        """Looks a bond up by ISIN, CUSIP or FIGI."""

    def curves(self, name: str, batch: int) -> Sequence[Curve]:
        """The recent curves of that name, whatever its case and spacing, oldest first."""
