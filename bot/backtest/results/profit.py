"""What the fills were worth: margin, markouts, and each day's market move and carry."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from heapq import heappop, heappush
from itertools import count
from math import inf

from msgspec.structs import replace

from bot.backtest.recording.timeline import day_at, start_of
from bot.backtest.results.hindsight import HindsightValuer
from bot.backtest.results.sums import HORIZONS, Group, Sums
from bot.bonds.calendar import close_of, is_business_day, settlement
from bot.bonds.pricing import Pricing, Unpriceable
from bot.bonds.terms import Bond, Redemption
from bot.model.trades import Trade
from bot.model.view import Fair


@dataclass(slots=True)
class Lot:
    """The net position that a backtest's fills in one bond have built up, within one group of RFOs.

    Faces are signed.
    """

    face: int = 0
    new_face: int = 0
    new_value: float = 0.0
    """The value of the fills since the last valuation, at the fair values that they were quoted on."""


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
        self.total = 0.0
        self._valuer = valuer
        self._day_ends = inf
        self._lots: dict[str, defaultdict[Group, Lot]] = {}
        self._last_valuation: dict[str, tuple[date, Fair]] = {}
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
        face, sums = sign * trade.signed_face, self.today[group]
        principal = face * self._valuer.principal(trade.id, at)
        margin = principal * (fair - float(trade.price)) / 100
        sums.margin += margin
        sums.fees -= sign * fees
        self.total += margin - sign * fees
        lot = self._lots.setdefault(trade.id, defaultdict(Lot))[group]
        lot.new_face += face
        lot.new_value += principal * fair / 100

    def schedule_markouts(self, trade: Trade | None, replaces: Trade | None, group: Group, at: float) -> None:
        if replaces:
            if fill := self._fills.get(replaces.trade_id):
                fill.trade = trade
        elif trade:
            self._fills[trade.trade_id] = PendingMarkouts(trade, self.today[group], self._valuer.fair(trade.id, at))
            for horizon, due in zip(HORIZONS, (at + 300, at + 3600, *_next_two_closes(at)), strict=True):
                heappush(self._markouts, (due, next(self._serial), trade.trade_id, horizon))

    def advance(self, now: float) -> None:
        """Takes the markouts and the end-of-day valuation that are due by `now`."""
        while (due := min(self._day_ends, self._markouts[0][0] if self._markouts else inf)) <= now and due < inf:
            if due == self._day_ends:
                self.revalue(due)
                self._day_ends = inf
            else:
                _, _, trade_id, horizon = heappop(self._markouts)
                self._take_markout(trade_id, horizon, due)

    def revalue(self, at: float) -> None:
        """Adds each lot's market move and carry since its last valuation, or up to the bond's redemption."""
        day = day_at(at)
        for bond_id, lots in list(self._lots.items()):
            bond, fair = self._valuer.bond(bond_id, at), self._valuer.fair(bond_id, at)
            if bond is None:
                continue
            settle, end, last = settlement(day, bond.product), _end_of(bond), self._last_valuation.get(bond_id)
            if fair:
                price, principal = fair.price, fair.principal
            elif end.day <= settle:
                price, principal = end.price, last[1].principal if last else self._valuer.principal(bond_id, at)
            else:
                continue
            move, carry = _move_and_carry(bond, *last, settle, price, principal) if last else (0, 0)
            for group, lot in list(lots.items()):
                moved = (lot.face * move + lot.new_face * principal * price) / 100 - lot.new_value
                carried = lot.face * carry / 100
                self.today[group].market_move += moved
                self.today[group].carry += carried
                self.total += moved + carried
                lots[group] = Lot(lot.face + lot.new_face)
                if not lots[group].face:
                    del lots[group]
            if fair and lots:
                self._last_valuation[bond_id] = settle, fair
            else:
                del self._lots[bond_id]
                self._last_valuation.pop(bond_id, None)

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


def _end_of(bond: Bond) -> Redemption:
    return bond.redemption or Redemption(bond.maturity, 100.0)


def _move_and_carry(
    bond: Bond, before: date, old: Fair, settle: date, price: float, principal: float
) -> tuple[float, float]:
    """Returns the market's move and the carry, in percent of face.

    Carry is what the bond earns at an unchanged yield. It includes the inflation that a TIPS accrues, and the gain or
    loss on principal that is paid down at par.
    """
    end = _end_of(bond)
    repaid = 0.0 if bond.kind == "tips" else 100 * (old.principal - principal)
    try:
        then, interest = Pricing(bond, before), _interest(bond, before, min(settle, end.day))
        rolled = Pricing(bond, settle).at_yield(old.yield_) if settle < end.day else None
    except Unpriceable:
        return principal * price + repaid - old.principal * old.price, 0.0
    rolled_price, accrued = (rolled.price, rolled.accrued) if rolled else (end.price, 0.0)
    if rolled and rolled.workout != old.workout and (bond.redemption or bond.call_style in ("discrete", "once")):
        rolled_price = old.price  # The bond has been called, or a call has lapsed, so the old yield no longer applies.
    paid = interest - accrued + then.accrued
    value = principal * (rolled_price + accrued) + max(principal, old.principal) * paid + repaid
    return principal * (price - rolled_price), value - old.principal * (old.price + then.accrued)


def _interest(bond: Bond, start: date, end: date) -> float:
    """Returns the points of interest between two days, which is the premium at a yield of 0 if the bond ends then."""
    if bond.kind == "bill" or end <= start:
        return 0.0
    ending = replace(bond, kind="fixed", sinks=None, redemption=Redemption(end, 100.0))
    return Pricing(ending, start).at_yield(0).price - 100
