"""Saves the venue's own prints to the reference store, where they are evidence like any imported ones.

They go in as batches, so the core adopts them through a recorded input, and backtests and `bond` see them too.
"""

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from datetime import timedelta

from msgspec.structs import replace

from bot.audit.own_trades import REPORTING_DELAY, OwnTrades
from bot.config.settings import Settings
from bot.core.state.state import State
from bot.live.process import Bot
from bot.model.estimates import VENUE_PRINTS, Print
from bot.model.inputs import TradePrinted
from bot.model.view import MAX_PRICE
from bot.store.opening import open_reference
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore
from bot.system.clock import Clock, system_clock

SAVE_SECONDS = 1.0
WAIT_FOR_FILLS = timedelta(seconds=1)
"""A print waits this long, in case the report that it was a trade of ours is behind it."""
MAX_WAITING = 20_000


class VenuePrints:
    """Takes prints on the engine's thread, and saves them on a job's. If too many wait, the oldest are dropped."""

    def __init__(
        self, state: State, settings: Callable[[], Settings], trail: TrailStore, reference: ReferenceStore, clock: Clock
    ) -> None:
        self._state, self._settings, self._reference, self._clock = state, settings, reference, clock
        self._own_trades = OwnTrades(trail, after_row=trail.head()[0])
        self._waiting: deque[Print] = deque(maxlen=MAX_WAITING)

    def take(self, prints: Iterable[TradePrinted]) -> None:
        """Leaves out a print at a price that a quote of ours has had, since its fill may never reach this process."""
        if not self._settings().fair_value.products_on("prints"):
            return
        now = self._clock().wall
        for each in prints:
            quotes = (rfo for rfo in self._state.rfos_in(each.security) if rfo.order and not rfo.order.shadow)
            is_ours = any(float(price) == each.price for rfo in quotes for price in rfo.prices)
            if not is_ours and 0 < each.price < MAX_PRICE and each.face > 0:
                self._waiting.append(Print(each.security, now, each.price, each.face, each.side))

    def save(self) -> None:
        now, due = self._clock().wall, []
        while self._waiting and abs(now - self._waiting[0].time) >= WAIT_FOR_FILLS:
            due.append(self._waiting.popleft())
        if not due:
            return
        self._own_trades.catch_up()
        self._own_trades.forget_before(due[0].time - REPORTING_DELAY)
        reference, rules = self._reference, self._settings().fair_value
        listings = reference.find_all([each.id for each in due], reference.latest())
        wanted = [
            replace(each, id=listing.bond.id)
            for each, listing in zip(due, listings, strict=True)
            if listing and "prints" in rules.estimates_for(listing.bond)
        ]
        if others := [each for each in wanted if not self._own_trades.includes(each)]:
            with reference.writing(VENUE_PRINTS, lambda: self._clock().wall) as batch:
                batch.stand_ins.add_prints(others)


def save_prints(bot: Bot, resources: ExitStack) -> None:
    """Has a bot that is about to run save the prints of its MD session, if it has one."""
    if bot.settings.venue.md:
        reference = resources.enter_context(open_reference(bot.settings))
        resources.callback(bot.jobs.stop)  # The job must have ended before its store is closed.
        prints = VenuePrints(bot.kernel.state, lambda: bot.settings, bot.trail, reference, system_clock)
        bot.feed.on_prints = prints.take
        bot.jobs.every(SAVE_SECONDS, "save the venue's prints", prints.save)
