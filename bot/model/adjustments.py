"""A trader's adjustments: an override of one bond's fair value, or a block or a widening of some bonds, for a time."""

from datetime import datetime
from decimal import Decimal
from typing import Any, Literal

from msgspec import Struct, field

from bot.bonds.calendar import NEW_YORK

AdjustmentKind = Literal["price", "block", "widen"]
MOST_ADJUSTMENTS = 1000
"""The most adjustments that may be in force at once."""
_MOST_NAMES = 5


class Adjustment(Struct, frozen=True, kw_only=True):
    """One adjustment. The fields are the JSON keys of `rfobot adjust list`."""

    number: int = 0
    """Adjustments are numbered from 1. The core gives each its number, its author and its start."""
    kind: AdjustmentKind
    until: datetime
    reason: str
    by: str = ""
    since: datetime | None = None
    when: dict[str, Any] = {}
    """The RFOs that it applies to, by the keys of a strategy's `when`. Each `id` is a `Bond.id`, and an override has
    one and nothing else."""
    price: float | None = None
    yield_: float | None = field(default=None, name="yield")
    bp: float | None = None
    points: float | None = None
    last_fair: float | None = None
    """The fair value that an override took the place of."""

    def __str__(self) -> str:
        return f"Adjustment {self.number} {self.terms}, by {self.by}: {self.reason}"

    @property
    def terms(self) -> str:
        return f"{self.effect} until {self.end}"

    @property
    def name(self) -> str:
        return f"adjustment {self.number}"

    @property
    def end(self) -> str:
        return f"{self.until.astimezone(NEW_YORK):%F %T %Z}"

    @property
    def effect(self) -> str:
        """What it does, such as "widens state IL by 10 bp"."""
        if self.kind == "block":
            return f"blocks {self.scope}"
        if self.kind == "widen":
            return f"widens {self.scope} by " + (f"{self.bp:g} bp" if self.bp else f"{self.points:g} points")
        value = f"a yield of {self.yield_:.10g}%" if self.price is None else f"{self.price:.10g}"
        return f"values {self.when['id'][0]} at {value}"

    @property
    def scope(self) -> str:
        return " and ".join(f"{key} {_listed(value)}" for key, value in self.when.items()) or "everything"


class Widening(Struct, frozen=True, gc=False):
    """How far a quote stands from its strategy's price, in whole ticks, and the adjustments that put it there."""

    points: Decimal
    numbers: tuple[int, ...]

    @property
    def name(self) -> str:
        return f"adjustment{'s' * (len(self.numbers) > 1)} {', '.join(map(str, self.numbers))}"


def _listed(value: object) -> str:
    if not isinstance(value, list):
        return str(value).lower()
    rest = len(value) - _MOST_NAMES
    return " or ".join(value[:_MOST_NAMES]) + (f" or {rest:,} more" if rest > 0 else "")
