"""What the engine is handed. Live, replay, backtest and tests differ only in these."""

from collections.abc import Callable, Sequence
from typing import Protocol

from bot.model.entry import Entry
from bot.model.facts import Order
from bot.model.inputs import Session, StrategyAnswered
from bot.model.view import Book, PricingJob


class Trail(Protocol):
    def append(self, entries: Sequence[Entry]) -> None:
        """Durable on return, or raises Failure. After a failure, it is handed the same entries again, and more."""


class Pricer(Protocol):
    def submit(self, job: PricingJob) -> None: ...

    def collect(self, wanted: Callable[[str, int], bool]) -> list[StrategyAnswered]:
        """The answers that are ready. It never waits, and skips jobs whose RFO and ask are no longer wanted."""


class Wire(Protocol):
    def send(self, order: Order) -> str | None:
        """The text that went out, or None if nothing did."""

    def cancel_all(self, request_id: str) -> str | None: ...

    def log_out(self, session: Session, stay_out: bool) -> None: ...

    def log_on(self) -> None:
        """Lets the sessions that were told to stay out come back."""


class Feed(Protocol):
    def watch(self, security: str, seconds: float) -> Book:
        """The bond's book now. For so many seconds, its changes and prints arrive as inputs."""
