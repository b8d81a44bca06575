"""What may stand in for a missing or stale mark, and the reader through which the core sees it."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, Protocol

from msgspec import Struct, field

from bot.bonds.terms import Product
from bot.model.grid import Grid

StandIn = Literal["prints", "grid", "comparables"]
Basis = Literal["mark", "override", "prints", "stale mark", "grid", "comparables"]
"""What a fair value rests on. A `stale mark` is one that the comparables have moved."""
PrintSide = Literal["customer bought", "customer sold", "inter-dealer"]

FAILED_FIT = "failed fit"
"""The kind of the empty batch that tells a running bot of a fit that is not used. Its `file` says why."""
FIT_KINDS = "fit", FAILED_FIT
VENUE_PRINTS = "the venue's prints"
"""The `file` of a batch of prints that came over MD."""


class Evidence(Struct, frozen=True, omit_defaults=True, gc=False):
    """One of the marks, prints or rows of the grid that weighed most in an estimate."""

    id: str
    """The bond that the mark or the print is of."""
    yield_: float = field(name="yield")
    """Its yield at its own time. A print's is before the allowance for its side."""
    age: float
    """The seconds that have passed since then."""
    weight: float
    """How far the estimate moves if this yield moves by one."""
    detail: str = ""


class Print(Struct, frozen=True, gc=False):
    """A trade that others did in a bond."""

    id: str
    time: datetime
    price: float
    face: int
    side: PrintSide | None = None


class Fit(Struct, frozen=True):
    """One fit of a product's comparables, and how well it predicted each of its marks from the others."""

    product: Product
    batch: int
    as_of: datetime
    """The time of the marks, from which the fit goes stale as they do."""
    closing: bool
    has_curve: bool
    marks: int
    median_error_bp: float
    mean_error_bp: float
    band_held: float


class FittedYield(Struct, frozen=True, array_like=True, gc=False):
    """What a fit says of one bond, for the time of the fit."""

    yield_: float
    band_bp: float | None
    """None if the marks cannot say how wrong the yield may be. It then serves only to value what we hold."""
    from_stale_mark: bool
    marks: tuple[tuple[str, int, int, int], ...]
    """The heaviest marks, each as its bond, its yield in tenths of a basis point, the seconds by which it is older than
    the fit, and its weight in percent. There may be a million of these records in a fit, so they are kept small."""


class StandInData(Protocol):
    """The reader of prints, the grid and fits. Each answer is as of the given `batch`, and so never changes."""

    def prints(self, bond: str, batch: int) -> Sequence[Print]:
        """Returns the bond's last few prints, newest first."""

    def grid(self, batch: int) -> Grid: ...

    def fit(self, product: Product, batch: int) -> Fit | None:
        """Returns the product's latest fit."""

    def fitted(self, bond: str, fit: Fit) -> FittedYield | None: ...
