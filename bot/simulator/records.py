"""The exchange's own records, from which a dealer can be judged. Sizes are face value in dollars."""

from decimal import Decimal
from typing import Literal

from msgspec import Struct

from bot.bonds.terms import Bond
from bot.simulator.minima import Minima
from bot.simulator.text import Session

Fate = Literal["stands", "bust", "repriced", "resized"]
Ending = Literal["filled", "withdrawn", "expired", "disconnect", "halt", "close", "cancel all", "cancel on fill"]


class Rival(Struct, frozen=True, gc=False):
    at: float
    price: float
    face: int


class ReserveStep(Struct, frozen=True, gc=False):
    """From `at` the requester takes any price as good as `reserve`, until it has traded `face` in all."""

    at: float
    reserve: float
    face: int


class Request(Struct, frozen=True, gc=False):
    """All of it is drawn before the dealer hears of it."""

    id: str
    at: float
    bond: Bond
    sign: int
    """+1 if responders bid, -1 if they offer."""
    face: int
    summons: bool
    valid_until: float
    expires: float
    true_price: float
    rivals: tuple[Rival, ...]
    looks: tuple[ReserveStep, ...]
    """The first is at the end of collection. A second, in the firm window, concedes a little."""
    contra: str
    fate: Fate
    """What becomes of the dealer's first fill."""


class Fill(Struct, gc=False):
    id: str
    at: float
    quote_id: str
    request_id: str
    bond_id: str
    sign: int
    face: int
    price: Decimal
    true_price: float

    @property
    def edge(self) -> float:
        """Dollars that the dealer made against the true price of that moment, before fees."""
        return self.sign * (self.true_price - float(self.price)) * self.face / 100


class Quote(Struct):
    id: str
    order_id: str
    request: Request
    at: float
    """When it was placed or last changed."""
    price: Decimal
    face: int
    left: int
    all_or_none: bool
    parties: list[tuple[object, object]]
    """Each an ID and its role, to be echoed."""
    minima: Minima
    fills: list[Fill] = []
    """Those that stand."""
    ending: Ending | None = None
    ended_at: float | None = None

    @property
    def filled(self) -> int:
        return sum(fill.face for fill in self.fills)

    @property
    def tradable(self) -> bool:
        """Whether the minima let anybody take what is left."""
        return self.all_or_none or self.minima.allow(self.left)

    def most_to_take(self, wanted: int) -> int:
        """Returns how much of this quote a taker who wants `wanted` gets. All-or-none is exempt from the minima."""
        if self.all_or_none:
            return self.left if wanted >= self.left else 0
        return self.minima.most_to_take(wanted, self.left)


class QuoteMessage(Struct, frozen=True, gc=False):
    """A 35=S as it arrived. A price or size that is no number is None, and a withdrawal has zeros."""

    at: float
    session: Session
    kind: Literal["new", "change", "withdrawal"]
    quote_id: str
    request_id: str
    sign: int
    price: Decimal | None
    face: Decimal | None
    rejection: str | None


class VenueRecords(Struct):
    history: bool
    """Without it `requests`, `messages`, `quotes` and `fills` stay empty, and memory stays flat."""
    requested: int = 0
    resting: dict[str, Quote] = {}
    positions: dict[str, int] = {}
    """The dealer's face in each bond that it has traded here, after corrections and busts."""
    edge: float = 0.0
    """The sum over the standing fills."""
    switched_off: bool = False
    """By a Cancel All in market hours."""
    requests: dict[str, Request] = {}
    messages: list[QuoteMessage] = []
    quotes: dict[str, Quote] = {}
    fills: dict[str, Fill] = {}
    """Those that stand, as corrected, by their first ExecID."""

    def book(self, fill: Fill) -> None:
        self.positions[fill.bond_id] = self.positions.get(fill.bond_id, 0) + fill.sign * fill.face
        self.edge += fill.edge
        if self.history:
            self.fills[fill.id] = fill

    def unbook(self, fill: Fill) -> None:
        self.positions[fill.bond_id] -= fill.sign * fill.face
        self.edge -= fill.edge
        self.fills.pop(fill.id, None)
