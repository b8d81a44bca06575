"""Keeps the portfolio's exposure and profit up to date, at a cost that does not grow with the portfolio.

Theory of operation
-------------------
`bot.core.apply` notes in `RunState` what has changed, and `PortfolioRisk.catch_up` works only on that:

| What changed | Work |
|---|---|
| The face working in a bond's quotes | The bond is counted again, at its known DV01 |
| A position, the marks or terms of bonds that a batch names, or a mark gone stale | Those bonds are valued again |
| A curve, the settings, the day, a benchmark, or too many bonds to name | Every bond is valued again |

Valuing a bond needs a look-up and bond maths, so at most `SLICE` are valued in one step. The rest wait, and the engine
has a further slice valued after each turn. A bond that is about to be quoted never waits. After the last slice, the
day's loss and every live quote are checked against the limits again.

While bonds wait, the limits err on the safe side. We take the largest move in price and in DV01 that has been seen so
far, and assume that all our face has moved that far against us. A quote is refused if that would break `max_daily_loss`
or `max_dv01`. When every bond waits, each slice is an even sample of them, so that a large move is seen early.

Every quote is refused while the sums of face are in doubt too. That is so if a changed position is among those waiting,
if a bond has been seen to change its groups, or if the settings limit new groups.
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
        self.override_loss = 0.0
        """What a trader's overrides add to the day's loss, as `halts.check_loss` last found it."""
        self.index = GroupIndex()
        self.index.use(settings.limits.group, valuer.settle)
        self.waiting: dict[str, None] = {}
        """The bonds that are still to be valued again, in order."""
        self.revaluing = False
        """Whether another slice is due. One is due even if `risk_of` has emptied the queue, for the checks after it."""
        self.uncounted = False
        """Whether the sums of face are in doubt, because of the bonds that wait."""
        self.stalled = False
        """Whether the last look-up in the reference store failed. No slice is asked for until one has succeeded."""
        self._price_move = self._dv01_move = 0.0
        self._benchmarks: set[str] = set()
        """The bonds that the marks of our bonds are spreads over."""
        self._last_new: tuple[str, Valuer, BondRisk] | None = None
        """The last new bond that `risk_of` gave the gate, kept so that counting its quote does not value it twice."""
        self._stale_at: dict[str, datetime] = {}
        """When each position's mark goes stale, if another source's mark or an estimate may then take its place."""
        for bond in self._every_bond():
            self._value(bond)
        state.run.traded_bonds, state.run.marked_bonds, state.run.assumed_move = {}, {}, None

    @property
    def loss(self) -> float:
        """The dollars that count against `max_daily_loss`. A profit is negative."""
        return self.override_loss - self.profit.dollars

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
        was_stalled, self.stalled = self.stalled, True
        if self._day != state.today.day:
            self._day, self.profit = state.today.day, DayProfit(state)
        if run.traded_bonds or run.marked_bonds:
            self._take_named_bonds()
        if run.assumed_move is not None:
            self._queue_every_bond(run.assumed_move)
        elif was_stalled:
            self.value_slice()
        for bond in run.quoted_bonds:
            last = self._last_new
            risk = last[2] if last and last[0] == bond and last[1] is self.valuer else self.risk_of(bond)
            exposure.count(bond, risk, state.working.get(bond, NOTHING_WORKING))
            self._last_new = None
        run.quoted_bonds.clear()
        self.stalled = False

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
        self.revaluing, self.stalled = bool(self.waiting), False

    def notice_stale_marks(self) -> None:
        """Has the bonds valued again whose marks have gone stale since they were last valued."""
        self._state.run.marked_bonds |= {bond: None for bond, moment in self._stale_at.items() if moment < self.now}
        self.catch_up()

    def has_benchmark_among(self, bonds: Collection[str]) -> bool:
        """Whether the values of other bonds rest on the marks of any of these."""
        return any(bond in self._benchmarks or bond in self.valuer.anchors for bond in bonds)

    def _take_named_bonds(self) -> None:
        """Values the bonds that have new data, and apart from them those that have traded, which must count at once."""
        run = self._state.run
        if self.has_benchmark_among(run.marked_bonds):
            run.revalue_all()
        self._value_or_queue({bond: None for bond in run.marked_bonds if self._concerns_us(bond)})
        self._value_or_queue(run.traded_bonds)
        self.uncounted |= len(run.traded_bonds) > SLICE
        run.traded_bonds, run.marked_bonds = {}, {}

    def _value_or_queue(self, bonds: dict[str, None]) -> None:
        """Values the bonds, or puts them at the head of the queue if they are more than a slice."""
        if len(bonds) <= SLICE:
            for bond in bonds:
                self._value(bond)
        else:
            self.waiting, self.revaluing = bonds | self.waiting, True
            self._price_move = max(self._price_move, ASSUMED_MARK_MOVE)

    def _queue_every_bond(self, assumed_move: float) -> None:
        """Queues the bonds so that each slice is an even sample of them, and values the first slice."""
        bonds, self._state.run.assumed_move = list(self._every_bond()), None
        stride = len(bonds) // SLICE + 1
        self.waiting |= dict.fromkeys(chain.from_iterable(bonds[first::stride] for first in range(stride)))
        has_new_groups = self.index.use(self.settings.limits.group, self.valuer.settle)
        if self.waiting:
            self.revaluing = True
            self.uncounted |= has_new_groups
            self._price_move = max(self._price_move, assumed_move)
            self.value_slice()

    def _note_stale_at(self, bond: str, product: str, marked_at: datetime) -> None:
        """Without `max_mark_age` a mark goes stale only on a new day, when every bond is valued again in any case."""
        rules, age = self.settings.fair_value, self.settings.limits.by_product[product].max_mark_age
        has_successor = rules.sources or getattr(rules, product).estimates
        if age and has_successor and (moment := marked_at + timedelta(seconds=age)) >= self.now:
            self._stale_at[bond] = moment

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
        state, risk = self._state, self._new_risk(bond)
        old_risk, old_price = self.exposure.bonds.get(bond), self.profit.prices.get(bond)
        self.exposure.count(bond, risk, state.working.get(bond, NOTHING_WORKING))
        self._stale_at.pop(bond, None)
        is_ours = bond in state.positions.bonds or bond in state.today.trading
        needs_price = is_ours and self.settings.limits.max_daily_loss is not None
        if fair := self.valuer.estimate(bond, self.now) if needs_price else None:
            self.profit.value(bond, fair.price, risk.principal)
            self._note_stale_at(bond, risk.groups[1], fair.as_of)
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
