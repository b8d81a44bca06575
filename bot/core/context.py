"""What a decision may look at."""

from collections.abc import Generator, Iterator, Mapping
from datetime import date
from functools import cached_property

from msgspec import Struct
from msgspec.structs import replace

from bot.bonds.calendar import day_of
from bot.bonds.terms import Bond
from bot.config.settings import Settings
from bot.core.adjustment_index import AdjustmentIndex
from bot.core.risk.portfolio import PortfolioRisk
from bot.core.state.positions import Position
from bot.core.state.state import State
from bot.model.commands import Receipt
from bot.model.desk_tables import Cells, rows_of
from bot.model.errors import Failure
from bot.model.facts import Fact
from bot.model.moment import Moment
from bot.model.reasons import Reason, Refusal
from bot.model.reference import Reference, Restriction
from bot.model.restricted import RestrictedList
from bot.model.trades import Holding, PositionChange
from bot.model.view import Fair
from bot.valuation.rolling import RolledMarks
from bot.valuation.valuer import Valuer

Facts = Iterator[Fact]
"""What a decision yields. Each fact is applied at once, so the lines after a `yield` see its effect on the state."""
Outcome = Generator[Fact, None, Receipt]
"""The facts of one command, and then its receipt as the generator's return value."""


class _KnownHolding(Struct, frozen=True, gc=False):
    """What a position came to when it had this base and the first `count` of these moves."""

    base: Holding
    moves: list[PositionChange]
    """The position's own list. A trade is appended to it, and any other change gives the position a new list."""
    count: int
    folded: Position
    cost: float | None
    acquired: date | None


class Context:
    """All that a decision may read: the state, the time, and the settings, values and risk derived from them.

    What is derived is cached. Call `advance` after each input is applied, so that it is dropped when out of date.
    """

    now: Moment

    def __init__(self, state: State, reference: Reference) -> None:
        self.state = state
        self._reference = reference
        self._version, self._batch, self._day = 0, 0, date.min
        self.just_valued: dict[str, tuple[float, Bond, Fair]] = {}
        """The steady time, the bond and the fair value of each RFO that waits for its first price.

        It saves valuing the bond again when the strategy answers. Any input that is not in `core.ROUTINE` empties it.
        """
        self._portfolio: PortfolioRisk | None = None
        self._waiting: tuple[tuple[Restriction, ...], RestrictedList] = (), RestrictedList(())
        self._adjustments = AdjustmentIndex({})
        self._holdings: dict[str, _KnownHolding] = {}
        self._rolled: RolledMarks = {}

    def advance(self, now: Moment, values_stand: bool = False) -> None:
        """Sets the time, and forgets what rests on settings, reference data or a day that the state has left behind.

        `values_stand` says that the input cannot have changed any fair value, other than by starting a new day.
        """
        self.now, state = now, self.state
        if values_stand and state.today.day is self._day:
            return
        self.just_valued.clear()
        if state.batch != self._batch or state.version != self._version or state.today.day is not self._day:
            for name in ("valuer", "settings", "repricers") if state.version != self._version else ("valuer",):
                vars(self).pop(name, None)
            vars(self).pop("table_versions", None)
            self._version, self._batch, self._day = state.version, state.batch, state.today.day

    @cached_property
    def settings(self) -> Settings:
        assert self.state.configured is not None, "the settings come before any request"
        return Settings.model_validate(self.state.configured.settings)

    @property
    def waiting_restrictions(self) -> RestrictedList:
        if self._waiting[0] is not (entries := self.state.waiting_restrictions):
            self._waiting = entries, RestrictedList(entries)
        return self._waiting[1]

    @property
    def adjustments(self) -> AdjustmentIndex:
        if self._adjustments.adjustments is not self.state.adjustments:
            self._adjustments = AdjustmentIndex(self.state.adjustments)
        return self._adjustments

    @cached_property
    def repricers(self) -> frozenset[str]:
        """The names of the strategies that have a `reprice` method."""
        plugins = self.state.configured.plugins if self.state.configured else ()
        return frozenset(plugin.name for plugin in plugins if plugin.reprices)

    @cached_property
    def valuer(self) -> Valuer:
        state = self.state
        return Valuer(self._reference, state.batch, self.settings, state.today.day, state.benchmarks, self._rolled)

    @cached_property
    def table_versions(self) -> Mapping[str, int]:
        return self._reference.desk_tables.versions(self.state.batch)

    def table_rows(self, bond: Bond) -> dict[str, Cells] | None:
        """Returns the bond's rows of the desk's tables. Raises a Refusal if the reference store is out of reach."""
        try:
            return rows_of(bond, self._reference.desk_tables, versions) if (versions := self.table_versions) else None
        except Failure as failure:
            raise Refusal(Reason.NO_REFERENCE, str(failure)) from None

    def cost_and_days_held(self, bond: str, position: Position) -> tuple[float | None, int | None]:
        """Returns a position's average cost and its age in days. They are slow to work out, and so are cached."""
        known, base, moves = self._holdings.get(bond), position.base, position.moves
        if known and (known.base is not base or known.moves is not moves):
            known = None
        if known is None or known.count != len(moves):
            if known and position.is_separable_at(known.count):
                position = replace(known.folded, moves=moves[known.count :])
            folded = position.folded()
            cost, acquired = folded.base.price, folded.base_acquired
            values = None if cost is None else float(cost), day_of(acquired) if acquired else None
            known = self._holdings[bond] = _KnownHolding(base, moves, len(moves), folded, *values)
        return known.cost, max((self.state.today.day - known.acquired).days, 0) if known.acquired else None

    def portfolio(self) -> PortfolioRisk:
        """Returns the portfolio's risk as it now stands. Raises a Refusal if the reference store is out of reach."""
        if (portfolio := self._portfolio) is None:
            portfolio = self._portfolio = PortfolioRisk(self.state, self.valuer, self.settings, self.now.wall)
        portfolio.valuer, portfolio.settings, portfolio.now = self.valuer, self.settings, self.now.wall
        portfolio.catch_up()
        return portfolio

    @property
    def revaluing(self) -> bool:
        """Whether a slice of the portfolio is due to be valued again. None is while the reference store is away."""
        return self._portfolio is not None and self._portfolio.revaluing and not self._portfolio.stalled

    def clear_caches(self) -> None:
        """Drops the cached values and risk. A new process has none, so a replay must drop them at a start."""
        vars(self).pop("valuer", None)
        self._portfolio = None
