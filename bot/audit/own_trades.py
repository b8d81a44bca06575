"""Telling which of the market's prints are our own trades, since those are no evidence of a bond's value."""

from collections import defaultdict
from datetime import datetime, timedelta

from bot.bonds.calendar import day_of
from bot.model.estimates import Print
from bot.model.facts import Booked, TradeImported
from bot.store.trail.store import TrailStore

REPORTING_DELAY = timedelta(minutes=15)
"""A published time may be that of the trade's report, which can come this much later."""
SAME_PRICE = 0.0011
"""Published prices may be cut to three decimals."""


class OwnTrades:
    """Our fills, busted or not, and the desk's trades elsewhere.

    A print is taken for ours by its bond, price and time. Its size is not compared, since fills are reported in parts
    and large sizes are capped. To drop another dealer's print at our own price costs little.
    """

    def __init__(self, trail: TrailStore, after_row: int | None = None) -> None:
        """By default all trades count, but the archived ones are read only if a print is old enough to be one."""
        self._trail, self._row, self._unread_until = trail, after_row or 0, None
        if after_row is None and (archived := trail.archives()).each:
            self._row = archived.last_row
            self._unread_until = datetime.fromisoformat(archived.each[-1].manifest.ends) + timedelta(days=1)
        self._by_bond: defaultdict[str, list[tuple[datetime, float]]] = defaultdict(list)
        self.catch_up()

    def catch_up(self) -> None:
        """Reads the trades that have been booked since the last call."""
        for row in self._trail.rows(after=self._row, kinds=["booked", "entered"]):
            record, self._row = row.entry().record, row.number
            if isinstance(record, Booked | TradeImported) and record.trade:
                self._by_bond[record.trade.id].append((record.trade.time, float(record.trade.price)))

    def forget_before(self, moment: datetime) -> None:
        recent = {bond: [each for each in trades if each[0] >= moment] for bond, trades in self._by_bond.items()}
        self._by_bond = defaultdict(list, {bond: trades for bond, trades in recent.items() if trades})

    def includes(self, trade: Print, day_only: bool = False) -> bool:
        if self._unread_until and trade.time <= self._unread_until:
            self._row, self._unread_until = 0, None
            self.catch_up()
        return any(
            abs(price - trade.price) < SAME_PRICE
            and (day_of(time) == day_of(trade.time) if day_only else abs(time - trade.time) <= REPORTING_DELAY)
            for time, price in self._by_bond.get(trade.id, ())
        )
