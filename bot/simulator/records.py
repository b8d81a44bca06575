"""The exchange's own records, against which a dealer's can be checked."""

from decimal import Decimal
from typing import Literal

from msgspec import Struct

from bot.bonds.terms import Bond
from bot.simulator.fix_text import Session
from bot.simulator.minima import Minima

Fate = Literal["stands", "bust", "repriced", "resized"]
QuoteKind = Literal["new", "change", "withdrawal"]
Ending = Literal["filled", "withdrawn", "expired", "disconnect", "halt", "close", "cancel all", "cancel on fill"]


class Rival(Struct, frozen=True, gc=False):
    """Another dealer's response to a request."""

    at: float
    price: float
    face: int


class ReserveStep(Struct, frozen=True, gc=False):
    """The worst price that a simulated requester will accept from a given moment, and for how much face.

    From `at` it takes any price as good as `reserve`, until it has traded `face` in all.
    """

    at: float
    reserve: float
    face: int


class Request(Struct, frozen=True, gc=False):
    """An RFO with its hidden side: rivals, reserves and amendments are all drawn before the dealer receives it."""

    id: str
    at: float
    bond: Bond
    sign: int
    """The sign is +1 if responders bid, and -1 if they offer."""
    face: int
    summons: bool
    """Whether the request is a summons (537=0), which has no rivals."""
    valid_until: float
    expires: float
    true_price: float
    rivals: tuple[Rival, ...]
    reserve_steps: tuple[ReserveStep, ...]
    """The first step is at the end of collection. A second one, in the firm window, concedes a little."""
    contra: str
    fate: Fate
    """Whether the dealer's first fill stands, is bust, or is corrected in price or size."""


class Fill(Struct, gc=False):
    """A trade that the simulator made against one of the dealer's quotes."""

    id: str
    at: float
    quote_id: str
    request_id: str
    bond_id: str
    sign: int
    face: int
    price: Decimal
    true_price: float
    principal: float = 1.0
    """The bond's factor or index ratio."""

    @property
    def edge(self) -> float:
        """The dollars that the dealer made against the true price of that moment, before fees."""
        return self.sign * (self.true_price - float(self.price)) * self.face * self.principal / 100


class Quote(Struct):
    """A quote of the dealer's that the exchange has accepted."""

    id: str
    order_id: str
    request: Request
    at: float
    """When the quote was placed or last changed."""
    price: Decimal
    face: int
    left: int
    all_or_none: bool
    parties: list[tuple[object, object]]
    """The ID and the role of each party that the dealer named, which the venue's reports echo."""
    minima: Minima
    fills: list[Fill] = []
    """The fills that have not been bust."""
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


class QuoteMessage(Struct, gc=False):
    """The simulator's record of one quote, change or withdrawal (35=S) that it received from the dealer.

    A price or size that is not a number is None, and a withdrawal has zeros.
    """

    at: float
    session: Session
    kind: QuoteKind
    quote_id: str
    request_id: str
    sign: int
    price: Decimal | None
    face: Decimal | None
    rejection: str | None = None


class VenueRecords(Struct):
    """What the exchange knows of the dealer's quotes, fills and positions."""

    history: bool
    """If this is False, `requests`, `messages`, `quotes` and `fills` stay empty, so that memory does not grow."""
    requested: int = 0
    resting: dict[str, Quote] = {}
    positions: dict[str, int] = {}
    """The dealer's face in each bond that it has traded here, after corrections and busts."""
    edge: float = 0.0
    """The sum of `Fill.edge` over the fills that stand."""
    switched_off: bool = False
    """Whether the dealer has switched its account off, by sending Cancel All in market hours."""
    requests: dict[str, Request] = {}
    messages: list[QuoteMessage] = []
    quotes: dict[str, Quote] = {}
    fills: dict[str, Fill] = {}
    """The fills that stand, as corrected, by their first ExecID."""

    def book(self, fill: Fill) -> None:
        self.positions[fill.bond_id] = self.positions.get(fill.bond_id, 0) + fill.sign * fill.face
        self.edge += fill.edge
        if self.history:
            self.fills[fill.id] = fill

    def unbook(self, fill: Fill) -> None:
        self.positions[fill.bond_id] -= fill.sign * fill.face
        self.edge -= fill.edge
        self.fills.pop(fill.id, None)
