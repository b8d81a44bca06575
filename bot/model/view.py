"""What a strategy is shown, and what it may answer."""

from datetime import date, datetime

from msgspec import Struct, field

from bot.bonds.pricing import Pricing
from bot.bonds.terms import Bond
from bot.model.desk_tables import Cells, TableRows
from bot.model.estimates import Basis, Evidence
from bot.model.trades import Side

MAX_PRICE = 1000
"""No bond trades at this price or above. It is the last guard when `max_price_gap` is off."""


class Rfo(Struct, frozen=True, omit_defaults=True):
    """A request for order: the venue's invitation to bid for, or to offer, some face of one bond."""

    id: str
    side: Side
    """Our side: "bid" on a BWIC, and "offer" on an OWIC."""
    face: int
    """The size asked for, in dollars of face value."""
    summon: bool = False
    """Whether this is a general call for prices in a thin market (537=0). A quote on one is firm too."""

    @property
    def sign(self) -> int:
        """The direction of a fill: +1 if we buy, and -1 if we sell."""
        return self.side.sign


class Fair(Struct, frozen=True, omit_defaults=True):
    """A bond's fair value for today's settlement. Its `price` is `mark` plus `roll` plus `curve_move`."""

    price: float
    yield_: float = field(name="yield")
    spread: float | None
    """The spread in basis points over the product's curve, or None if no curve is loaded."""
    duration: float
    dv01: float
    """The points of price that one basis point of yield is worth."""
    workout: date
    """The redemption date that the yield is to: the maturity, or a call."""
    age: float
    """The seconds that have passed since the mark's time, which is `as_of`."""
    as_of: datetime
    source: str | None
    mark: float
    """The mark as a price, for the settlement date of its own day."""
    roll: float = 0.0
    """The points of price that come from bringing the mark to today's settlement."""
    curve_move: float = 0.0
    """The points of price that come from the move in rates since the mark."""
    curve_move_bp: float = 0.0
    principal: float = 1.0
    """The dollars of principal that a dollar of face stands for: the bond's factor, or the index ratio of a TIPS.

    Prices and `dv01` are in percent of principal, so a trade's money is face times `principal` times price / 100.
    """
    basis: Basis = "mark"
    """What the value rests on. For an estimate, `mark`, `as_of` and `age` are those of the estimate."""
    band_bp: float | None = None
    """Half the width of the range that should hold an estimate's true yield nine times in ten. None for a mark."""
    evidence: tuple[Evidence, ...] = ()
    """The few marks, prints or rows of the grid that weighed most in an estimate, heaviest first."""


class Level(Struct, frozen=True, omit_defaults=True):
    """One order in the order book, or the best price on one side if only the MD session is in use."""

    price: float
    face: int
    all_or_none: bool = False
    same_firm: bool = False
    """Whether the order came over our own connection, for another account."""
    yield_: float | None = field(default=None, name="yield")
    spread: float | None = None
    benchmark: str | None = None


class Book(Struct, frozen=True, omit_defaults=True):
    """The best orders in one bond's order book, best first, without our own. It may be incomplete."""

    bids: tuple[Level, ...] = ()
    offers: tuple[Level, ...] = ()

    def rivals(self, side: Side) -> tuple[Level, ...]:
        """Returns the orders on the given side, which are those that compete with a quote of ours on it."""
        return self.bids if side is Side.BID else self.offers


NO_BOOK = Book()


class LiveQuote(Struct, frozen=True):
    """Our quote on an RFO as it now stands, with the number of times that it has been changed."""

    price: float
    face: int
    changes: int


class View(Struct, frozen=True, omit_defaults=True):
    """All that a strategy may know when it prices an RFO: the bond, its fair value, the market and our risk."""

    bond: Bond
    fair: Fair
    book: Book
    position: int
    """Our face in this bond, negative if short."""
    dv01: float
    """The dollars that all our positions lose if yields rise by one basis point."""
    time_left: float
    """The seconds left to answer or, under a live quote, until it expires."""
    settle: date
    fees: float
    """What a fill of the whole request would cost, in points."""
    tick: float
    quote: LiveQuote | None = None
    """Our live quote when `reprice` is called, and None when `price` is."""
    cost: float | None = None
    """The average price of our position. It is None if we have none, or if a positions file gave no price for it."""
    days_held: int | None = None
    """The calendar days for which we have had our position, averaged over its face, or None if we have none."""
    _rows: dict[str, Cells] | None = None

    @property
    def data(self) -> TableRows:
        """This bond's row of each of the desk's tables, or else its issuer's: `view.data["axes"]` is a row or None."""
        return TableRows(self._rows or {})

    def price_at(self, yield_: float) -> float:
        """Returns the bond's clean price at a yield in percent, for today's settlement."""
        return Pricing(self.bond, self.settle).at_yield(yield_).price

    def yield_at(self, price: float) -> float:
        """Returns the bond's yield in percent at a clean price, for today's settlement."""
        return Pricing(self.bond, self.settle).at_price(price).yield_


class Quote(Struct, frozen=True, omit_defaults=True, tag="quote"):
    """A strategy's answer that we should quote. The bot rounds the price to the tick, in our favour."""

    price: float
    face: int | None = None
    """The part of the request to quote for, or None for all of it."""
    all_or_none: bool = False
    parts: dict[str, float] | None = None
    """Named parts of the margin, in points, which `rfobot explain` shows."""


class Pass(Struct, frozen=True, tag="pass"):
    """A strategy's answer that we should not quote, with the reason to record."""

    reason: str


class StrategyFault(Struct, frozen=True, omit_defaults=True, tag="fault"):
    """What stands in for a strategy's answer if it raised an error, hung, died or returned nonsense."""

    error: str
    timed_out: bool = False
    died: bool = False
    """Whether the strategy's process ended."""


StrategyResult = Quote | Pass | StrategyFault | None
"""All that a call of a strategy can come to. None from `reprice` leaves the quote as it is."""


class PricingJob(Struct, frozen=True):
    """One call of a strategy: which strategy to call, and what to show it."""

    ask: int
    """The serial number of the price request, which the answer must carry."""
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
    """Whether the strategy has a `reprice` method of its own."""
