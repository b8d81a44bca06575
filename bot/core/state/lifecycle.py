"""The life of an RFO and of its quote."""

from decimal import Decimal
from enum import StrEnum

from msgspec import Struct, field

from bot.model.facts import Order, QuoteEvent
from bot.model.inputs import Minima, Security
from bot.model.moment import Moment
from bot.model.trades import Side
from bot.model.view import Book, Rfo


class Phase(StrEnum):
    PRICING = "pricing"  # The strategy has it.
    READY = "ready"  # The quote waits for its commit.
    PENDING = "pending"  # Sent, and firm already.
    LIVE = "live"
    CHANGING = "changing"  # Either price may trade.
    WITHDRAWING = "withdrawing"
    ORPHANED = "orphaned"  # Its session dropped, and we have not seen it end.
    FADING = "fading"  # Off the book, but its fill may be on its way over another session.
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
    # No end here: a change that crosses the quote's end might put it back on the book, so we withdraw it.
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
STANDING = frozenset({P.PENDING, P.LIVE, P.CHANGING})
"""On the book, and we mean it to stay there."""
WANTED = STANDING | {P.READY}
ON_THE_BOOK = STANDING | {P.WITHDRAWING}


class OpenRfo(Struct, gc=False):
    terms: Rfo
    security: Security
    bond: str
    book: Book
    answer_by: Moment
    expires: Moment
    phase: Phase = Phase.PRICING
    due: float | None = None
    """When it next needs waking, on the steady clock."""

    strategy: str = ""
    ask: int | None = None
    """The request for a price whose answer we await."""
    last_shown: tuple[float, Book] | None = None
    """The fair value and the book that the strategy last saw."""

    order: Order | None = None
    change: Order | None = None
    prices: list[Decimal] = field(default_factory=list)
    """Every price that it has had or been about to have."""
    reprice_deadline: float | None = None
    """Until when a price that no longer fits may wait for its change."""
    awaiting_ack: bool = False
    """A quote or a change has gone out, and the venue has not said yes or no."""
    filled: int = 0
    working_face: int = 0
    """The face that counts against the limits as if it had filled."""
    minima: Minima | None = None
    """The minima on the venue's latest acknowledgement."""
    withdrawals: int = 0
    maybe_gone: bool = False
    """The venue may have removed it, so a rejected withdrawal is routine."""

    @property
    def id(self) -> str:
        return self.terms.id

    @property
    def quote(self) -> Order:
        assert self.order is not None, f"{self.id} has no quote while {self.phase}"
        return self.order

    @property
    def latest(self) -> Order:
        """The change that is under way, or else the quote."""
        return self.change or self.quote

    @property
    def changes(self) -> int:
        return len(self.prices[1:])

    def allows(self, event: QuoteEvent) -> bool:
        return event in TRANSITIONS[self.phase]


class PastQuote(Struct, frozen=True, array_like=True, gc=False):
    """Enough to know a fill for ours, long after the quote's end."""

    rfo: str
    bond: str
    side: Side
    max_face: int
    """The largest face that could have traded."""
    worst_price: Decimal
    """The highest bid or the lowest offer that the quote ever had."""
