"""What the fills were worth: margin, markouts, and each day's carry, rates and credit."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from heapq import heappop, heappush
from itertools import count
from math import inf

from bot.backtest.recording.timeline import day_at, start_of
from bot.backtest.results.hindsight import HindsightValuer
from bot.backtest.results.sums import HORIZONS, Group, Sums
from bot.bonds.calendar import close_of, is_business_day, settlement
from bot.model.trades import Trade
from bot.model.view import Fair
from bot.valuation.profit import Lot, Parts


@dataclass(slots=True)
class PendingMarkouts:
    """A fill whose markouts, which are its profits at later fair values, have still to be measured."""

    trade: Trade | None
    """The trade as last corrected, or None once it is bust."""
    sums: Sums
    at_fill: Fair | None
    at_close: Fair | None = None


class ProfitTracker:
    """Works out the profit of a run's fills, and adds it to the sums of each day and group.

    Only the fills count, since what the desk held anyway would have made or lost the same under any strategy.
    """

    def __init__(self, valuer: HindsightValuer) -> None:
        self.sums_by_day: dict[date, defaultdict[Group, Sums]] = {}
        self.today: defaultdict[Group, Sums] = defaultdict(Sums)
        self.parts = Parts()
        """The profit so far."""
        self._valuer = valuer
        self._day_ends = inf
        self._lots: defaultdict[str, defaultdict[Group, Lot]] = defaultdict(lambda: defaultdict(Lot))
        self._fills: dict[str, PendingMarkouts] = {}
        self._markouts: list[tuple[float, int, str, str]] = []
        self._serial = count()

    def open_day(self, at: float) -> bool:
        """Starts a day's sums if none is open, and returns whether it did."""
        if self._day_ends < inf:
            return False
        day = day_at(at)
        self.today = self.sums_by_day.setdefault(day, defaultdict(Sums))
        self._day_ends = start_of(day + timedelta(days=1)) - 1e-6
        return True

    def add_trade(self, trade: Trade, sign: int, group: Group, fair: float, fees: float, at: float) -> None:
        """Counts a trade's margin and fees. A `sign` of -1 takes the trade back."""
        lot, valuation = self._lots[trade.id][group], self._valuer.valuation_of_trade(trade, fair, at)
        self._count(group, lot.trade(sign * trade.signed_face, float(trade.price), valuation, sign * fees))

    def schedule_markouts(self, trade: Trade | None, replaces: Trade | None, group: Group, at: float) -> None:
        if replaces:
            if fill := self._fills.get(replaces.trade_id):
                fill.trade = trade
        elif trade:
            self._fills[trade.trade_id] = PendingMarkouts(trade, self.today[group], self._valuer.fair(trade.id, at))
            for horizon, due in zip(HORIZONS, (at + 300, at + 3600, *_next_two_closes(at)), strict=True):
                heappush(self._markouts, (due, next(self._serial), trade.trade_id, horizon))

    def advance(self, now: float) -> None:
        """Takes the markouts and the end-of-day valuation that are due by `now`, and none that are still to come."""
        while (due := min(self._day_ends, self._markouts[0][0] if self._markouts else inf)) <= now and due < inf:
            if due == self._day_ends:
                self.revalue(due)
                self._day_ends = inf
            else:
                _, _, trade_id, horizon = heappop(self._markouts)
                if due <= self._valuer.read_at:
                    self._take_markout(trade_id, horizon, due)

    def revalue(self, at: float) -> None:
        """Adds each lot's carry, rates and credit since its last valuation, or up to the bond's redemption."""
        for bond, lots in list(self._lots.items()):
            if (valuation := self._valuer.valuation(bond, at)) is None:
                continue
            for group, lot in list(lots.items()):
                self._count(group, lot.revalue(valuation))
                if valuation.redeemed or not lot.face:
                    del lots[group]
            if not lots:
                del self._lots[bond]

    def _count(self, group: Group, parts: Parts) -> None:
        sums = self.today[group]
        sums.margin += parts.margin
        sums.carry += parts.carry
        sums.market_move += parts.rates + parts.credit
        sums.fees += parts.fees
        self.parts.add(parts)

    def _take_markout(self, trade_id: str, horizon: str, at: float) -> None:
        """Counts a markout only if the mark or the curve has changed, since otherwise it just repeats the margin.

        The markout at the next close needs a change since the first close. A model cannot judge its own estimates, so
        a bond that we had no fresh mark for counts only once a mark or a print of its own has come.
        """
        fill = self._fills.pop(trade_id) if horizon == HORIZONS[-1] else self._fills[trade_id]
        trade, baseline = fill.trade, fill.at_close if horizon == "next_close" else fill.at_fill
        if trade is None or (fair := self._valuer.fair(trade.id, at)) is None:
            return
        if horizon == "close":
            fill.at_close = fair
        estimated = fill.at_fill is not None and fill.at_fill.basis != "mark"
        if fair.basis not in ("mark", "prints") or (estimated and baseline and fair.as_of <= baseline.as_of):
            return
        if baseline is None or (fair.as_of, fair.curve_move_bp) != (baseline.as_of, baseline.curve_move_bp):
            principal = trade.signed_face * fair.principal
            fill.sums.add(f"markout_{horizon}", principal * (fair.price - float(trade.price)) / 100)
            fill.sums.add(f"marked_{horizon}", abs(principal))


def _next_two_closes(at: float) -> tuple[float, float]:
    day = day_at(at)
    if not is_business_day(day) or close_of(day).timestamp() <= at:
        day = settlement(day)
    return close_of(day).timestamp(), close_of(settlement(day)).timestamp()
