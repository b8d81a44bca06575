"""What a strategy is shown, and what it may answer."""

from datetime import date, datetime

from msgspec import Struct, field

from bot.bonds.pricing import Pricing
from bot.bonds.terms import Bond
from bot.model.trades import Side

MAX_PRICE = 1000
"""No bond trades here. It is a last guard for when `max_price_gap` is off."""


class Rfo(Struct, frozen=True, omit_defaults=True):
    id: str
    side: Side
    """Ours: "bid" on a BWIC, "offer" on an OWIC."""
    face: int
    summon: bool = False

    @property
    def sign(self) -> int:
        """+1 if we buy, -1 if we sell."""
        return self.side.sign


class Fair(Struct, frozen=True, omit_defaults=True):
    """Fair value for today's settlement: `price` is `mark` plus `roll` plus `curve_move`."""

    price: float
    yield_: float = field(name="yield")
    spread: float | None
    """In basis points over the product's curve, if one is loaded."""
    duration: float
    dv01: float
    """Points of price for one basis point of yield."""
    workout: date
    age: float
    """Seconds since the mark's time."""
    as_of: datetime
    source: str | None
    mark: float
    roll: float = 0.0
    curve_move: float = 0.0
    curve_move_bp: float = 0.0


class Level(Struct, frozen=True, omit_defaults=True):
    price: float
    face: int
    all_or_none: bool = False
    same_firm: bool = False
    """It came over our own connection, for another account."""
    yield_: float | None = field(default=None, name="yield")
    spread: float | None = None
    benchmark: str | None = None


class Book(Struct, frozen=True, omit_defaults=True):
    """The best orders in one bond, best first, without our own. It may be incomplete."""

    bids: tuple[Level, ...] = ()
    offers: tuple[Level, ...] = ()

    def rivals(self, side: Side) -> tuple[Level, ...]:
        """The orders on the same side as ours."""
        return self.bids if side is Side.BID else self.offers


NO_BOOK = Book()


class LiveQuote(Struct, frozen=True):
    price: float
    face: int
    changes: int


class View(Struct, frozen=True):
    bond: Bond
    fair: Fair
    book: Book
    position: int
    """Our face in this bond, negative if short."""
    dv01: float
    """Dollars that all our positions lose if yields rise by one basis point."""
    time_left: float
    """Seconds left to answer or, under a live quote, until it expires."""
    settle: date
    fees: float
    """What a fill of the whole request would cost, in points."""
    tick: float
    quote: LiveQuote | None = None
    """Set when `reprice` is called."""

    def price_at(self, yield_: float) -> float:
        return Pricing(self.bond, self.settle).at_yield(yield_).price

    def yield_at(self, price: float) -> float:
        return Pricing(self.bond, self.settle).at_price(price).yield_


class Quote(Struct, frozen=True, omit_defaults=True, tag="quote"):
    price: float
    face: int | None = None
    """A part of the request. None is all of it."""
    all_or_none: bool = False
    parts: dict[str, float] | None = None
    """Named parts of the margin, in points, for `rfobot explain`."""


class Pass(Struct, frozen=True, tag="pass"):
    reason: str


class StrategyFault(Struct, frozen=True, omit_defaults=True, tag="fault"):
    """The strategy gave no usable answer."""

    error: str
    timed_out: bool = False
    died: bool = False
    """Its process ended."""


StrategyResult = Quote | Pass | StrategyFault | None


class PricingJob(Struct, frozen=True):
    """A request for a price."""

    ask: int
    strategy: str
    rfo: Rfo
    view: View


class Plugin(Struct, frozen=True, omit_defaults=True):
    """A strategy's code, as it stood when it was loaded."""

    name: str
    module: str
    class_name: str
    file: str
    source: str
    reprices: bool = False
