"""The engine's view of the market: of all that happens there, what concerns an RFO or a benchmark."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import inf
from typing import Protocol

from bot.bonds.identifiers import cusip_of
from bot.config.settings import Settings
from bot.core.state.state import State
from bot.fix.market_data import MarketUpdate
from bot.model.errors import Failure
from bot.model.inputs import BookChanged, BookCleared, Incident, Input, LoggedOut, MarketStatus
from bot.model.reference import Listing, Reference
from bot.model.view import Book
from bot.system.clock import Clock

ROUND_SECONDS = 0.1
BOOKS_A_ROUND = 100
"""A round tells each bond's book once at most. What has to wait is told as it stands by then."""
INPUTS_A_TURN = 8
"""Of each kind, so that a request never waits behind many."""
MOST_PRINTS = 100_000
SWEEP_SECONDS = 10.0


class BookSource(Protocol):
    """None of these waits."""

    def book(self, security: str) -> Book: ...

    def news(self) -> MarketUpdate: ...

    def clear(self) -> None: ...


@dataclass(slots=True)
class Subscription:
    until: float = -inf
    """The end of its last RFO."""
    told: Book | None = None
    """What the core has. None if it must be told whatever the book is."""


class MarketFeed:
    def __init__(self, market: BookSource, clock: Clock) -> None:
        self._market = market
        self._clock = clock
        self._watches: dict[str, Subscription] = {}
        self._benchmarks: dict[str, None] = {}
        self._followed: object = None
        self._complaints: list[str] = []
        self._ready: deque[Input] = deque(maxlen=MOST_PRINTS)
        self._changed: dict[str, None] = {}
        """Those to be told in this round, if there is room, oldest first."""
        self._told: dict[str, bool] = {}
        """Those told in this round, and whether each has changed again."""
        self._round_ends = self._sweep_due = -inf

    def watch(self, security: str, seconds: float) -> Book:
        book, now = self._market.book(security), self._clock().steady
        watch = self._watches.setdefault(security, Subscription())
        if not (self._wanted(security, now) or security in self._changed or self._told.get(security)):
            watch.told = book
        elif watch.told != book:  # This request now knows better than the earlier ones.
            watch.told = None
            self._note_change(security)
        watch.until = max(watch.until, now + seconds)
        return book

    def observe(self, events: Iterable[Input]) -> Iterator[Input]:
        """Passes on what the trading sessions say, and empties the book when they say that it is void."""
        for event in events:
            match event:
                case BookCleared() | LoggedOut(session="tr") | MarketStatus(state="halted"):
                    self._market.clear()
                    self._hear()
            yield event

    def follow_benchmarks(self, settings: Settings, state: State, reference: Reference) -> None:
        """An edit, an import or a new day can change which they are and what their books mean."""
        if self._followed == (inputs := (state.version, state.batch, state.today.day)):
            return
        try:
            listings = {name: reference.find(name, state.batch) for name in settings.fair_value.benchmarks}
        except Failure:
            return  # Each request reports that the store is unavailable, and we try again.
        self._followed, self._benchmarks, complaints = inputs, {}, []
        for name, listing in listings.items():
            try:
                security = _as_the_venue_names(listing, settings)
            except Failure as cause:
                complaints.append(f"The benchmark {name} does not move the curve: {cause}.")
            else:
                self._benchmarks[security] = None
                self._watches.setdefault(security, Subscription()).told = None
                self._note_change(security)
        self._ready += [Incident("benchmark", text) for text in complaints if text not in self._complaints]
        self._complaints = complaints

    def next_take(self) -> float:
        """When `take` has something even if the market stays silent, on the steady clock."""
        if self._ready or self._next_to_tell():
            return 0.0
        return self._round_ends if self._changed or any(self._told.values()) else inf

    def take(self) -> list[Input]:
        self._hear()
        now = self._clock().steady
        if now >= self._round_ends:
            self._start_round(now)
        inputs = [self._ready.popleft() for _ in range(min(len(self._ready), INPUTS_A_TURN))]
        for _ in range(INPUTS_A_TURN):
            if (security := self._next_to_tell()) is None:
                break
            del self._changed[security]
            watch, book = self._watches[security], self._market.book(security)
            if book != watch.told:
                watch.told, self._told[security] = book, False
                inputs.append(BookChanged(security, book))
        return inputs

    def _hear(self) -> None:
        news, now, watches = self._market.news(), self._clock().steady, self._watches
        self._ready += news.notices
        self._ready += [
            each for each in news.prints if each.security in watches and now <= watches[each.security].until
        ]
        for security in watches if news.emptied else news.changed:
            if security in watches and self._wanted(security, now):
                self._note_change(security)

    def _wanted(self, security: str, now: float) -> bool:
        return now <= self._watches[security].until or security in self._benchmarks

    def _note_change(self, security: str) -> None:
        if security in self._told:
            self._told[security] = True
        else:
            self._changed[security] = None

    def _next_to_tell(self) -> str | None:
        """Benchmarks never queue, since every price rests on them."""
        if not self._changed:
            return None
        oldest = next(iter(self._changed)) if len(self._told) < BOOKS_A_ROUND else None
        return next((security for security in self._benchmarks if security in self._changed), oldest)

    def _start_round(self, now: float) -> None:
        self._changed.update({security: None for security, again in self._told.items() if again})
        self._told, self._round_ends = {}, now + ROUND_SECONDS
        if now >= self._sweep_due:
            self._sweep_due = now + SWEEP_SECONDS
            self._watches = {
                security: watch
                for security, watch in self._watches.items()
                if self._wanted(security, now) or security in self._changed
            }


def _as_the_venue_names(listing: Listing | None, settings: Settings) -> str:
    if not settings.venue.addresses("ob", "md"):
        raise Failure("set venue.ob or venue.md")
    if listing is None or not listing.marks:
        raise Failure("import its terms and a mark")
    bond, source = listing.bond, settings.venue.id_source
    if name := {"isin": bond.id, "cusip": bond.cusip or cusip_of(bond.id), "figi": bond.figi}[source]:
        return name
    raise Failure(f"import its {source.upper()}, by which the venue names it")
