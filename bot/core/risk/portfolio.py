"""Keeps the portfolio's exposure and profit up to date, at a cost that does not grow with the portfolio.

Theory of operation
-------------------
`bot.core.apply` notes in `RunState` what has changed, and `PortfolioRisk.catch_up` works only on that:

| What changed | Work |
|---|---|
| The face working in a bond's quotes | The bond is counted again, at its known DV01 |
| A position, or the marks or terms of bonds that the batch names | Those bonds are valued again |
| A curve, the settings, the day, a benchmark, or too many bonds to name | Every bond is valued again |

Valuing a bond needs a look-up and bond maths, so at most `SLICE` are valued in one step. The rest wait, and the engine
has a further slice valued after each turn. A bond that is about to be quoted never waits.

While bonds wait, the limits err on the safe side. Each slice is an even sample of the portfolio, so we take the largest
move in price and in DV01 that has been seen, and assume that all our face has moved that far against us. A quote is
refused if that would break `max_daily_loss` or `max_dv01`. If a position is among those waiting, or a bond has been
seen to change its groups, or the settings limit new groups, the sums of face are in doubt too, and every quote is
refused.
"""

from collections.abc import Collection
from datetime import datetime, timedelta
from itertools import chain, islice

from bot.config.settings import Settings
from bot.core.risk.exposure import ALL, BondRisk, Exposure, groups_of
from bot.core.risk.groups import GroupIndex
from bot.core.risk.profit import DayProfit
from bot.core.state.state import ASSUMED_MARK_MOVE, NOTHING_WORKING, State
from bot.valuation.valuer import Valuer

SLICE = 128
"""The most bonds that one step values. They take about ten milliseconds."""


class PortfolioRisk:
    """The exposure and the day's profit of all that we hold and quote, and the bonds that wait to be valued again."""

    def __init__(self, state: State, valuer: Valuer, settings: Settings, now: datetime) -> None:
        """Values the whole portfolio at once, which a bot does as it starts. Raises a Refusal if the store is away."""
        self._state, self._day = state, state.today.day
        self.valuer, self.settings, self.now = valuer, settings, now
        self.exposure, self.profit = Exposure(state), DayProfit(state)
        self.index = GroupIndex()
        self.index.use(settings.limits.group, valuer.settle)
        self.waiting: dict[str, None] = {}
        """The bonds that are still to be valued again, in order."""
        self.uncounted = self.stalled = False
        """Whether the sums of face are in doubt, and whether the last look-up failed."""
        self._price_move = self._dv01_move = 0.0
        self._benchmarks: set[str] = set()
        """The bonds that the marks of our bonds are spreads over."""
        self._last_new: tuple[str, Valuer, BondRisk] | None = None
        """The bond that `risk_of` last worked out afresh, which is about to be counted if the gate lets it through."""
        self._stale_at: datetime | None = None
        """When the first mark in use goes stale, after which another source's may count in its place."""
        for bond in self._every_bond():
            self._value(bond)
        state.run.traded_bonds, state.run.marked_bonds, state.run.assumed_move = {}, {}, None

    @property
    def loss_doubt(self) -> float:
        """The dollars by which today's profit may be wrong, because of the bonds that wait."""
        return self._price_move * self.exposure.total.gross / 100

    @property
    def dv01_doubt(self) -> float:
        """The dollars by which a sum of DV01 may be wrong, because of the bonds that wait."""
        return self._dv01_move * self.exposure.total.gross / 100

    def catch_up(self) -> None:
        """Takes in what has changed since the last call. Raises a Refusal if the reference store is away."""
        state, run, exposure = self._state, self._state.run, self.exposure
        if self._day != state.today.day:
            self._day, self.profit = state.today.day, DayProfit(state)
        if run.traded_bonds or run.marked_bonds:
            self._take_named_bonds()
        if run.assumed_move is not None:
            self._queue_every_bond(run.assumed_move)
        elif self.stalled:
            self.value_slice()
        for bond in run.quoted_bonds:
            is_known = (last := self._last_new) and last[0] == bond and last[1] is self.valuer
            risk = last[2] if last and is_known else self.risk_of(bond)
            exposure.count(bond, risk, state.working.get(bond, NOTHING_WORKING))
            self._last_new = None
        run.quoted_bonds.clear()

    def risk_of(self, bond: str) -> BondRisk:
        """Returns how the bond counts as of the newest data, whether or not we have any of it."""
        if self.waiting and bond in self.waiting:
            self._value(bond)
        if (risk := self.exposure.bonds.get(bond)) is None:
            self._last_new = bond, self.valuer, (risk := self._new_risk(bond))
        return risk

    def value_slice(self) -> None:
        """Values the next bonds that wait. After a Refusal, the next `catch_up` tries again."""
        self.stalled = True
        for bond in list(islice(self.waiting, SLICE)):
            self._value(bond)
        self.stalled = False

    def notice_stale_marks(self) -> None:
        """Has every bond valued again if a mark in use has gone stale since it was last done."""
        if self._stale_at is not None and self._stale_at < self.now:
            self._stale_at = None
            self._queue_every_bond(0.0)

    def has_benchmark_among(self, bonds: Collection[str]) -> bool:
        """Whether the values of other bonds rest on the marks of any of these."""
        return any(bond in self._benchmarks or bond in self.valuer.anchors for bond in bonds)

    def _take_named_bonds(self) -> None:
        """Values the bonds that have traded or have new data. If there are many, they go to the head of the queue."""
        run = self._state.run
        named = run.traded_bonds | {bond: None for bond in run.marked_bonds if self._concerns_us(bond)}
        if self.has_benchmark_among(run.marked_bonds):
            run.revalue_all()
        if len(named) <= SLICE:
            for bond in named:
                self._value(bond)
        else:
            self.waiting = named | self.waiting
            self.uncounted |= len(run.traded_bonds) > SLICE
            self._price_move = max(self._price_move, ASSUMED_MARK_MOVE)
        run.traded_bonds, run.marked_bonds = {}, {}

    def _queue_every_bond(self, assumed_move: float) -> None:
        """Queues the bonds so that each slice is an even sample of them, and values the first slice."""
        bonds, self._state.run.assumed_move = list(self._every_bond()), None
        stride = len(bonds) // SLICE + 1
        self.waiting |= dict.fromkeys(chain.from_iterable(bonds[first::stride] for first in range(stride)))
        has_new_groups = self.index.use(self.settings.limits.group, self.valuer.settle)
        if self.waiting:
            self.uncounted |= has_new_groups
            self._price_move = max(self._price_move, assumed_move)
            self.value_slice()

    def _note_stale_at(self, moment: datetime) -> None:
        if moment >= self.now:
            self._stale_at = min(moment, self._stale_at or moment)

    def _concerns_us(self, bond: str) -> bool:
        return bond in self.exposure.bonds or bond in self.profit.prices

    def _every_bond(self) -> dict[str, object]:
        state = self._state
        return {**state.positions.bonds, **state.today.trading, **state.working, **self.exposure.bonds}

    def _new_risk(self, bond: str) -> BondRisk:
        listing, index = self.valuer.find(bond), self.index
        limited = index.groups_of(listing.bond if listing else None, self.valuer.settle) if index.tables else ()
        if listing is None:
            return BondRisk((ALL,), limited=limited)
        for mark in listing.marks:
            if mark.benchmark and (benchmark := self.valuer.find(mark.benchmark)):
                self._benchmarks.add(benchmark.bond.id)
        principal = self.valuer.principal(listing)
        return BondRisk(groups_of(listing.bond), principal, principal * self.valuer.dv01(listing), limited)

    def _value(self, bond: str) -> None:
        """Values one bond, moves the sums by the difference, and notes how far it has moved."""
        state, limits, risk = self._state, self.settings.limits, self._new_risk(bond)
        old_risk, old_price = self.exposure.bonds.get(bond), self.profit.prices.get(bond)
        self.exposure.count(bond, risk, state.working.get(bond, NOTHING_WORKING))
        is_ours, has_limit = (
            bond in state.positions.bonds or bond in state.today.trading,
            limits.max_daily_loss is not None,
        )
        if fair := self.valuer.estimate(bond, self.now) if is_ours and has_limit else None:
            self.profit.value(bond, fair.price, risk.principal)
            if self.settings.fair_value.sources and (age := limits.by_product[risk.groups[1]].max_mark_age):
                self._note_stale_at(fair.as_of + timedelta(seconds=age))
        else:
            self.profit.drop(bond)
        self.waiting.pop(bond, None)
        self._last_new = None
        if not self.waiting:
            self.uncounted, self._price_move, self._dv01_move = False, 0.0, 0.0
        elif old_risk:
            self.uncounted |= risk.groups != old_risk.groups or risk.limited != old_risk.limited
            self._dv01_move = max(self._dv01_move, abs(risk.dv01 - old_risk.dv01))
            if fair and old_price:
                self._price_move = max(self._price_move, abs(fair.price - old_price))
