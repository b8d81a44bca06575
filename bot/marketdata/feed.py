"""The engine's view of the market: only the books and prints that concern an open RFO or a benchmark.

Each change that reaches the core is a row in the trail, so changes are conflated. Time is cut into rounds, and a round
sends each bond's book once at most. A book that has to wait is sent as it stands when its turn comes.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import inf
from typing import Protocol

from bot.bonds.identifiers import cusip_of
from bot.config.settings import Settings
from bot.core.state.state import State
from bot.fix.market_data import MarketUpdate
from bot.model.errors import Failure
from bot.model.inputs import (
    BookChanged,
    BookCleared,
    Incident,
    Input,
    LoggedOut,
    MarketStatus,
    QuoteRequest,
    TradePrinted,
)
from bot.model.reference import Listing, Reference
from bot.model.view import Book
from bot.system.clock import Clock

ROUND_SECONDS = 0.1
BOOKS_PER_ROUND = 100
INPUTS_PER_TAKE = 8
"""`take` returns at most this many books and this many other inputs, so that a request never waits behind many."""
PRINTS_PER_RFO = 100
"""The most prints in a bond that are recorded after each of its RFOs."""
MAX_WAITING_PRINTS = 10_000
SWEEP_SECONDS = 10.0


class BookSource(Protocol):
    """Where the feed gets its books: `BookProcess` when live, and `MarketData` in memory. No method may wait."""

    def book(self, security: str) -> Book: ...

    def take_update(self) -> MarketUpdate: ...

    def clear(self) -> None: ...


@dataclass(slots=True)
class Subscription:
    """The record that one bond's order book is being followed: until when, and what the core last saw of it."""

    until: float = -inf
    """When the bond's last RFO ends, on the steady clock."""
    sent: Book | None = None
    """The book that the core has, or None if the next one must be sent whatever it is."""
    prints_left: int = 0


class MarketFeed:
    """Turns changes in the market into the core's inputs, for the bonds that the core is interested in."""

    def __init__(self, market: BookSource, clock: Clock) -> None:
        self._market, self._clock = market, clock
        self.on_prints: Callable[[list[TradePrinted]], None] = lambda prints: None
        """Is given every print, including those in bonds that the core is not interested in."""
        self._subscriptions: dict[str, Subscription] = {}
        self._benchmarks: dict[str, None] = {}
        self._benchmarks_as_of: object = None
        self._benchmark_faults: list[str] = []
        self._notices: deque[Input] = deque()
        self._prints: deque[Input] = deque(maxlen=MAX_WAITING_PRINTS)
        """Prints have a queue of their own, so that a flood of them neither delays nor displaces a notice."""
        self._changed: dict[str, None] = {}
        """The bonds whose books are to be sent in this round if there is room, oldest first."""
        self._sent: dict[str, bool] = {}
        """The bonds whose books were sent in this round, and whether each has changed again."""
        self._round_ends = self._sweep_due = -inf

    def watch(self, security: str, seconds: float) -> Book:
        """Returns the bond's book, and follows its changes and prints for the next `seconds`."""
        book, now = self._market.book(security), self._clock().steady
        subscription = self._subscriptions.setdefault(security, Subscription())
        if not (self._wanted(security, now) or security in self._changed or self._sent.get(security)):
            subscription.sent = book
        elif subscription.sent != book:  # This request has a newer book than the earlier ones, so all need an update.
            subscription.sent = None
            self._note_change(security)
        subscription.until, subscription.prints_left = max(subscription.until, now + seconds), PRINTS_PER_RFO
        return book

    def observe(self, events: Iterable[Input]) -> Iterator[Input]:
        """Passes on what the trading sessions say, and empties the book when they say that it is void."""
        for event in events:
            if type(event) is not QuoteRequest and _voids_the_book(event):
                self._market.clear()
                self._receive()
            yield event

    def follow_benchmarks(self, settings: Settings, state: State, reference: Reference) -> None:
        """Subscribes to the benchmarks again after an edit, an import or a new day, each of which can change them."""
        if self._benchmarks_as_of == (as_of := (state.version, state.batch, state.today.day)):
            return
        try:
            listings = {name: reference.find(name, state.batch) for name in settings.fair_value.benchmarks}
        except Failure:
            return  # Each request reports that the store is unavailable, and we try again.
        self._benchmarks_as_of, self._benchmarks, faults = as_of, {}, []
        for name, listing in listings.items():
            try:
                security = _venue_identifier(listing, settings)
            except Failure as cause:
                faults.append(f"The benchmark {name} does not move the curve: {cause}.")
            else:
                self._benchmarks[security] = None
                self._subscriptions.setdefault(security, Subscription()).sent = None
                self._note_change(security)
        self._notices += [Incident("benchmark", text) for text in faults if text not in self._benchmark_faults]
        self._benchmark_faults = faults

    def next_take(self) -> float:
        """Returns when `take` has something even if the market stays silent, on the steady clock."""
        if self._notices or self._prints or self._next_to_send():
            return 0.0
        return self._round_ends if self._changed or any(self._sent.values()) else inf

    def take(self) -> list[Input]:
        self._receive()
        now = self._clock().steady
        if now >= self._round_ends:
            self._start_round(now)
        inputs: list[Input] = []
        while len(inputs) < INPUTS_PER_TAKE and (waiting := self._notices or self._prints):
            inputs.append(waiting.popleft())
        for _ in range(INPUTS_PER_TAKE):
            if (security := self._next_to_send()) is None:
                break
            del self._changed[security]
            subscription, book = self._subscriptions[security], self._market.book(security)
            if book != subscription.sent:
                subscription.sent, self._sent[security] = book, False
                inputs.append(BookChanged(security, book))
        return inputs

    def _receive(self) -> None:
        update, now, subscribed = self._market.take_update(), self._clock().steady, self._subscriptions
        self._notices += update.notices
        if update.prints:
            self.on_prints(update.prints)
        for trade in update.prints:
            if (followed := subscribed.get(trade.security)) and now <= followed.until and followed.prints_left:
                followed.prints_left -= 1
                self._prints.append(trade)
        for security in subscribed if update.emptied else update.changed:
            if security in subscribed and self._wanted(security, now):
                self._note_change(security)

    def _wanted(self, security: str, now: float) -> bool:
        return now <= self._subscriptions[security].until or security in self._benchmarks

    def _note_change(self, security: str) -> None:
        if security in self._sent:
            self._sent[security] = True
        else:
            self._changed[security] = None

    def _next_to_send(self) -> str | None:
        """Returns the bond whose book goes next. Benchmarks never queue, since every price rests on them."""
        if not self._changed:
            return None
        oldest = next(iter(self._changed)) if len(self._sent) < BOOKS_PER_ROUND else None
        return next((security for security in self._benchmarks if security in self._changed), oldest)

    def _start_round(self, now: float) -> None:
        self._changed.update({security: None for security, again in self._sent.items() if again})
        self._sent, self._round_ends = {}, now + ROUND_SECONDS
        if now >= self._sweep_due:
            self._sweep_due = now + SWEEP_SECONDS
            self._subscriptions = {
                security: subscription
                for security, subscription in self._subscriptions.items()
                if self._wanted(security, now) or security in self._changed
            }


def _voids_the_book(event: Input) -> bool:
    match event:
        case BookCleared() | LoggedOut(session="tr") | MarketStatus(state="halted"):
            return True
    return False


def _venue_identifier(listing: Listing | None, settings: Settings) -> str:
    if not settings.venue.addresses("ob", "md"):
        raise Failure("set venue.ob or venue.md")
    if listing is None or not listing.marks:
        raise Failure("import its terms and a mark")
    bond, source = listing.bond, settings.venue.id_source
    if name := {"isin": bond.id, "cusip": bond.cusip or cusip_of(bond.id), "figi": bond.figi}[source]:
        return name
    raise Failure(f"import its {source.upper()}, by which the venue names it")
