"""What a decision may look at."""

from collections.abc import Iterator
from datetime import date

from bot.config.settings import Settings
from bot.core.risk.exposure import Exposure
from bot.core.state.state import State
from bot.model.facts import Fact
from bot.model.moment import Moment
from bot.model.reference import Reference, Restriction
from bot.model.restricted import RestrictedList
from bot.model.view import Plugin
from bot.valuation.valuer import Valuer

Facts = Iterator[Fact]
"""What a decision yields. Each fact is applied at once, so the lines after a `yield` see its effect on the state."""


class Context:
    """All that a decision may read: the state, the time, and the settings, values and exposure derived from them.

    What is derived is cached, and is worked out again when the part of the state that it rests on changes.
    """

    now: Moment

    def __init__(self, state: State, reference: Reference) -> None:
        self.state = state
        self._reference = reference
        self._waiting: tuple[tuple[Restriction, ...], RestrictedList] = (), RestrictedList(())
        self._settings: tuple[int, Settings] | None = None
        self._valuer: tuple[tuple[int, int, date], Valuer] | None = None
        self._exposure: tuple[Valuer, Exposure] | None = None

    @property
    def settings(self) -> Settings:
        if self._settings is None or self._settings[0] != self.state.version:
            assert self.state.configured is not None, "the settings come before any request"
            self._settings = self.state.version, Settings.model_validate(self.state.configured.settings)
        return self._settings[1]

    @property
    def waiting_restrictions(self) -> RestrictedList:
        if self._waiting[0] is not (entries := self.state.waiting_restrictions):
            self._waiting = entries, RestrictedList(entries)
        return self._waiting[1]

    def plugin(self, name: str) -> Plugin | None:
        plugins = self.state.configured.plugins if self.state.configured else ()
        return next((plugin for plugin in plugins if plugin.name == name), None)

    @property
    def valuer(self) -> Valuer:
        state = self.state
        inputs = state.batch, state.version, state.today.day
        if self._valuer is None or self._valuer[0] != inputs:
            valuer = Valuer(self._reference, state.batch, self.settings, state.today.day, state.benchmarks)
            self._valuer = inputs, valuer
        return self._valuer[1]

    @property
    def exposure(self) -> Exposure:
        valuer, changed_bonds = self.valuer, self.state.run.changed_bonds
        if self._exposure is None or self._exposure[0] is not valuer:
            self._exposure = valuer, Exposure(self.state, valuer, self.state.working)
        elif changed_bonds:
            self._exposure[1].refresh(changed_bonds)
        changed_bonds.clear()
        return self._exposure[1]

    def clear_caches(self) -> None:
        """Drops the cached values and exposure. A new process has none, so a replay must drop them at a start."""
        self._valuer = self._exposure = None
