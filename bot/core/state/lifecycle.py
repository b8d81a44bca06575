"""The life of an RFO and of its quote."""

from decimal import Decimal
from enum import StrEnum

from msgspec import Struct

from bot.model.facts import Order, QuoteEvent
from bot.model.inputs import Minima, Security
from bot.model.moment import Moment
from bot.model.view import Book, Rfo


class Phase(StrEnum):
    """How far an RFO and its quote have got. `TRANSITIONS` gives the events that lead from one phase to another."""

    PRICING = "pricing"  # The strategy is working out a price.
    READY = "ready"  # The quote waits for its commit.
    PENDING = "pending"  # The quote is sent and not yet acknowledged, and is firm already.
    LIVE = "live"  # The venue has accepted the quote.
    CHANGING = "changing"  # A change is under way, and either price may trade.
    WITHDRAWING = "withdrawing"  # A withdrawal is under way, and the quote may still trade.
    ORPHANED = "orphaned"  # The session dropped, and we have not seen the quote end.
    FADING = "fading"  # The quote is off the order book, but a fill may be on its way over another session.
    ENDED = "ended"


P, E = Phase, QuoteEvent

# fmt: off
TRANSITIONS: dict[Phase, dict[QuoteEvent, Phase]] = {
    P.PRICING:     {E.QUOTED: P.READY, E.PASSED: P.ENDED},
    # After a crash we cannot know whether a ready quote went out, so it can be orphaned too.
    P.READY:       {E.SENT: P.PENDING, E.PASSED: P.ENDED, E.DISCONNECTED: P.ORPHANED},
    P.PENDING:     {E.ACCEPTED: P.LIVE, E.REJECTED: P.ENDED, E.CANCELLED: P.ENDED, E.FILLED: P.ENDED,
                    E.WITHDRAWN: P.WITHDRAWING, E.DISCONNECTED: P.ORPHANED},
    P.LIVE:        {E.CHANGED: P.CHANGING, E.CANCELLED: P.ENDED, E.FILLED: P.ENDED,
                    E.WITHDRAWN: P.WITHDRAWING, E.DISCONNECTED: P.ORPHANED},
    # A changing quote never ends at once: the change might put it back on the order book, so we withdraw it.
    P.CHANGING:    {E.ACCEPTED: P.LIVE, E.CHANGE_FAILED: P.LIVE, E.CROSSED: P.CHANGING,
                    E.WITHDRAWN: P.WITHDRAWING, E.DISCONNECTED: P.ORPHANED},
    P.WITHDRAWING: {E.ACCEPTED: P.WITHDRAWING, E.CHANGE_FAILED: P.WITHDRAWING, E.WITHDRAWN: P.WITHDRAWING,
                    E.REJECTED: P.ENDED, E.CANCELLED: P.ENDED, E.FILLED: P.ENDED, E.GONE: P.FADING,
                    E.DISCONNECTED: P.ORPHANED},
    P.ORPHANED:    {E.WITHDRAWN: P.WITHDRAWING, E.CANCELLED: P.ENDED, E.FILLED: P.ENDED},
    P.FADING:      {E.SETTLED: P.ENDED, E.CANCELLED: P.ENDED, E.FILLED: P.ENDED},
}
# fmt: on

UNSENT = frozenset({P.PRICING, P.READY})
"""The phases in which nothing has gone to the venue, so that the RFO can still be passed."""
STANDING = frozenset({P.PENDING, P.LIVE, P.CHANGING})
"""The phases in which the quote is on the order book, and we mean it to stay there."""
WANTED = STANDING | {P.READY}
"""The phases in which we have a quote and still want it, whether or not it has been sent."""
ON_THE_BOOK = STANDING | {P.WITHDRAWING}
"""The phases in which the quote is on the order book as far as we know."""


class OpenRfo(Struct, gc=False):
    """An RFO that has not ended, with our quote on it once there is one."""

    id: str
    terms: Rfo
    security: Security
    bond: str
    book: Book
    answer_by: Moment
    expires: Moment
    phase: Phase = Phase.PRICING
    due: float | None = None
    """When the deadline of the present phase falls, on the steady clock."""

    strategy: str = ""
    ask: int | None = None
    """The serial number of the price request whose answer we await, if there is one."""
    last_shown: tuple[float, Book] | None = None
    """The fair value and the order book that the strategy was last shown."""

    order: Order | None = None
    """The quote as first decided, or as last changed with the venue's acceptance."""
    change: Order | None = None
    """The change that is decided and that the venue has not yet accepted or rejected."""
    prices: list[Decimal] = []
    """Every price that the quote has had or has been about to have."""
    changes: int = 0
    """How many changes of the quote have been decided, whether or not the venue accepted them."""
    reprice_deadline: float | None = None
    """The time until which a price that breaks a limit may wait for its change, on the steady clock."""
    outdated_price: Decimal | None = None
    """The live price, from the start or end of an override until the strategy has confirmed it or it has changed."""
    awaiting_ack: bool = False
    """Whether a quote or a change has gone out that the venue has neither accepted nor rejected."""
    filled: int = 0
    working_face: int = 0
    """The face that counts against the limits as if it had filled."""
    minima: Minima | None = None
    """The minima on the venue's latest acknowledgement."""
    withdrawals: int = 0
    maybe_gone: bool = False
    """Whether the venue may have removed the quote by itself, which makes a rejected withdrawal routine."""

    @property
    def quote(self) -> Order:
        assert self.order is not None, f"{self.id} has no quote while {self.phase}"
        return self.order

    @property
    def latest(self) -> Order:
        """The change that is under way, or else the quote."""
        return self.change or self.quote

    def allows(self, event: QuoteEvent) -> bool:
        return event in TRANSITIONS[self.phase]
