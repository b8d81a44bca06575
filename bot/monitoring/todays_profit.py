"""Keeps the day's profit fresh for `rfobot watch`, without letting a large book hold up the screen."""

from collections.abc import Hashable
from concurrent.futures import Future, wait
from threading import Thread

from bot.accounts.pnl import book_profit
from bot.accounts.statement import Statement
from bot.bonds.calendar import day_of, midnight_of
from bot.config.settings import Settings
from bot.model.errors import Failure
from bot.store.trail.store import TrailStore
from bot.system.clock import Clock

PATIENCE_SECONDS = 0.3
"""How long the screen waits for a new figure before it shows the last one again."""
REST = 4
"""After each calculation there is a rest this many times as long, since the bot may share the machine."""


class TodaysProfit:
    """Works out `rfobot pnl --from today` on a thread of its own, whenever what it rests on has changed."""

    def __init__(self, settings: Settings, trail: TrailStore, clock: Clock) -> None:
        self._settings, self._trail, self._clock = settings, trail, clock
        self._last: Statement | None = None
        self._coming: Future[Statement] | None = None
        self._version: Hashable = None
        self._rest_until = 0.0

    def latest(self, version: Hashable) -> Statement | None:
        """Returns the newest figure, and waits for the first. `version` changes with the positions and the marks."""
        now = self._clock()
        if self._coming is None and (version, day_of(now.wall)) != self._version and now.steady >= self._rest_until:
            self._version, self._coming = (version, day_of(now.wall)), Future()
            # It is a daemon, so that Ctrl-C does not have to wait for it.
            Thread(target=self._calculate, args=[self._coming], daemon=True).start()
        if self._coming and wait([self._coming], PATIENCE_SECONDS if self._last else None).done:
            done, self._coming = self._coming, None
            try:
                self._last = done.result()
            except Failure:
                self._version = self._last = None
        return self._last

    def _calculate(self, result: Future[Statement]) -> None:
        now = self._clock()
        try:
            profit = book_profit(self._settings, self._trail, midnight_of(day_of(now.wall)), None, now.wall)
            self._rest_until = now.steady + (1 + REST) * (self._clock().steady - now.steady)
            result.set_result(profit.statement("strategy"))
        except Exception as error:  # The thread that waits raises it.
            result.set_exception(error)
