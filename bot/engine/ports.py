"""The parts that a driver hands to the kernel, and stand-ins for drivers that have no trail or no venue."""

from collections.abc import Callable, Iterable, Sequence
from math import inf
from typing import Protocol

from bot.config.settings import Settings
from bot.core.state.state import State
from bot.model.entry import Entry
from bot.model.facts import Order
from bot.model.inputs import Input, Session, StrategyAnswered
from bot.model.reference import Batch, Reference
from bot.model.view import Book, PricingJob


class TrailReader(Protocol):
    """The part of a trail from which the state can be rebuilt."""

    def snapshot(self) -> tuple[int, bytes] | None:
        """Returns the number of the last row in this release's latest snapshot, and that snapshot."""

    def checkpointed_state(self, after: int = 0) -> tuple[int, bytes] | None:
        """Returns the number of the last archived row and the checkpoint there, if that row is later than `after`."""

    def entries(self, after: int = 0) -> Iterable[tuple[int, Entry]]:
        """Returns the entries after that row, each with its row's number."""


class Trail(TrailReader, Protocol):
    """The audit trail, as its one writer sees it. Each method raises Failure if the store cannot be written."""

    def append(self, entries: Sequence[Entry]) -> None:
        """Makes the entries durable. After a failure, the next call has the same entries again, and perhaps more."""

    def stage(self, entries: Sequence[Entry]) -> None:
        """Writes the entries without committing them, so that the next `append` has less to do."""

    def checkpoint(self) -> None: ...

    def save_snapshot(self, state: bytes) -> None: ...


class BatchedReference(Reference, Protocol):
    """Reference data that also says which batches it has, so that the kernel can adopt new ones."""

    def latest(self) -> int: ...

    def batches(self, after: int = 0) -> Sequence[Batch]: ...

    def find_all(self, identifiers: Sequence[str], batch: int) -> object:
        """Looks many bonds up at once, so that each later `find` of one is quick."""


class Pricer(Protocol):
    """The interface through which the engine has strategies called and collects their answers."""

    @property
    def waiting(self) -> int:
        """The number of jobs that have no answer yet."""

    def submit(self, job: PricingJob) -> None: ...

    def collect(self, wanted: Callable[[str, int], bool]) -> list[StrategyAnswered]:
        """Returns the answers that are ready, without waiting. It skips jobs for which `wanted(rfo, ask)` is false."""


class Feed(Protocol):
    """The interface through which the kernel gets the market's order books and trade prints.

    `bot.marketdata.feed.MarketFeed` documents each method.
    """

    def watch(self, security: str, seconds: float) -> Book: ...

    def follow_benchmarks(self, settings: Settings, state: State, reference: Reference) -> None: ...

    def observe(self, events: Iterable[Input]) -> Iterable[Input]: ...

    def take(self) -> list[Input]: ...

    def next_take(self) -> float: ...


class Wire(Protocol):
    """The interface through which the kernel receives the venue's messages and sends quotes.

    A class that inherits from this gets a venue that takes every order and says nothing.
    """

    @property
    def waiting(self) -> int:
        """The number of received messages and session events that `take` has yet to return."""
        return 0

    def take(self, most: int) -> list[Input]:
        """Returns what has been received, and what the sessions' own timers have to report."""
        return []

    def next_take(self) -> float:
        """Returns when `take` has something to do even if nothing is received, on the steady clock."""
        return inf

    def drift(self) -> float | None:
        """Returns the seconds by which our clock is ahead of the venue's, or None if that is not known yet."""
        return None

    def send(self, order: Order, deadline: float) -> str | None:
        """Returns the text that went out, or None if nothing did. The venue should have the order by `deadline`."""
        return ""

    def cancel_all(self, request_id: str) -> str | None:
        return None

    def log_out(self, session: Session, stay_out: bool) -> None:
        """Ends the session. It logs on again by itself, unless `stay_out` is true."""
        return

    def log_on(self) -> None:
        """Lets the sessions that were told to stay out come back."""
        return


class OfflineWire(Wire):
    """A stand-in for the venue's sessions that sends and receives nothing, for previews and a stopped bot."""


class ScratchTrail:
    """A stand-in for the audit trail that stores nothing, for backtests and previews.

    The state starts from `source` if there is one, and otherwise empty.
    """

    def __init__(self, source: TrailReader | None = None) -> None:
        self._source = source

    def snapshot(self) -> tuple[int, bytes] | None:
        return self._source.snapshot() if self._source else None

    def checkpointed_state(self, after: int = 0) -> tuple[int, bytes] | None:
        return self._source.checkpointed_state(after) if self._source else None

    def entries(self, after: int = 0) -> Iterable[tuple[int, Entry]]:
        return self._source.entries(after) if self._source else ()

    def _discard(self, *_: object, **__: object) -> None:
        pass

    append = stage = checkpoint = save_snapshot = _discard
