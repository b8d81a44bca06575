"""Which of the venue's execution reports are trades (promise 6).

Theory of operation
-------------------
The venue reports each fill (35=8, 150=F), perhaps on several sessions, and may resend it. When an order that has traded
ends, it also sends a completion ticket, which repeats the total of the fills. Later it may correct a fill (150=G) or
bust it (150=H). The sessions race, so all of these can arrive in any order.

Copies and resends are easy, since they repeat an ExecID (17). The ticket is hard. It has an ExecID of its own, and can
be 150=F with 39=2 just as the last fill is, so booking it would double the position. The decoder calls a report a
ticket if it lacks both the contra and the time of a fill, but a ticket may have those too. And a last fill may state
the order's total and average price in place of its own, which makes it look like the ticket.

So no report is judged once and for all. We keep all the reports of an order, and after each new one `Ledger.fills`
works out the order's fills afresh:

1. A report that leaves the order open, or whose size (32) is less than the order's total (14), is a fill.
2. A report that closes the order with a size equal to the total is the last fill or the ticket. If a fill under rule 1
   has closed the order, it is the ticket. Otherwise one such report stands for whatever part of the total the other
   fills leave, if any. We prefer one that has been amended, and then one that names a contra.

Corrections and busts are then applied to those fills, and `Ledger.bookings` returns the difference from what is booked.
So a wrong guess is undone by a later report, and the order of arrival does not change where we end up. If the venue's
total is not that of the fills, `Ledger.disagreement` says so, and the bot halts unless the missing reports come.

A worked sequence
-----------------
Our bid for 100 bonds fills as 40 at 99.75 and 60 at 99.70. The ticket looks like a fill, and overtakes the second fill.

    Session  Report                                       Fills so far    Booked
    RQ       17=A 150=F 39=1 32=40  14=40  31=99.75       A 40            A, 40 at 99.75 (rule 1)
    DC       17=A 150=F 39=1 32=40  14=40  31=99.75       A 40            Nothing, as it is a copy
    TR       17=T 150=F 39=2 32=100 14=100 31=99.72       A 40, T 60      T, for the other 60 at 99.70 (rule 2)
    RQ       17=B 150=F 39=2 32=60  14=100 31=99.70       A 40, B 60      T is taken out, and B put in (rules 1, 2)
    TR       17=C 150=H 19=A                              B 60            A is taken out, as it is busted

The position is 40, 40, 100, 100 and then 60. Had B come before T, then T would have booked nothing.

Forgetting and recalling
------------------------
The ledger keeps only recent orders, so that the state stays small. A report that may belong to a forgotten order is not
added. It waits as a reconciliation break, while `bot.audit.recall` finds the order's reports and trades in the trail.
Those come back as a recorded input, `Ledger.restore` takes them in, and the report is then treated like any other. A
correction or a bust that has only overtaken its fill waits in the same way, until that fill comes.
"""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from bot.model.facts import Booked
from bot.model.inputs import TradeReport, order_key
from bot.model.trades import Trade

KEPT_NAMES = timedelta(days=35)
"""How long before the cutoff a forgotten order is still known by its key and its ExecIDs."""
COPY_LAG = timedelta(minutes=1)
"""The longest that the venue is taken to need for sending a report on each of its sessions."""


class OrderReports(Struct):
    """The reports of one order, and the trades that have been booked from them."""

    reports: dict[str, TradeReport] = {}
    """The order's fills and tickets, by ExecID."""
    booked: dict[str, Trade] = {}
    """The trades that stand, by the ExecID of their fill."""

    @property
    def began(self) -> datetime:
        return next(iter(self.reports.values())).sent


class Ledger(Struct):
    """The venue's recent execution reports, grouped by order, from which our trades are worked out."""

    orders: dict[str, OrderReports] = {}
    """The reports and trades of each order, by `order_key`."""
    seen: dict[str, TradeReport] = {}
    """Every report, by ExecID."""
    amendments: dict[str, list[str]] = {}
    """The ExecIDs of corrections and busts, by the ExecID that they refer to."""
    horizon: datetime | None = None
    """Reports up to this time are forgotten, so we cannot tell whether one is new."""
    forgotten: dict[str, datetime] = {}
    """The keys and ExecIDs of the orders that were forgotten lately, each with the time of the order's last report.

    They give away a report of such an order even if it bears today's time.
    """

    def add(self, report: TradeReport) -> None:
        """Keeps a report, unless it is a copy or is too old to tell."""
        if not self.is_too_old(report):
            self._keep(report)

    def restore(self, reports: Iterable[TradeReport], trades: Iterable[Trade]) -> None:
        """Takes in recalled reports, and the trades booked from them. What the ledger has already is newer."""
        unknown = [trade for trade in trades if trade.trade_id not in self.seen]
        for report in reports:
            self._keep(report)
        for trade in unknown:
            self.orders[order_key(self.seen[trade.trade_id])].booked[trade.trade_id] = trade

    def _keep(self, report: TradeReport) -> None:
        if report.exec_id in self.seen:
            return
        self.seen[report.exec_id] = report
        if report.refers_to is not None:
            self.amendments.setdefault(report.refers_to, []).append(report.exec_id)
        else:
            self.orders.setdefault(order_key(report), OrderReports()).reports[report.exec_id] = report

    def bookings(
        self, key: str, cause: str, effective: datetime, rfo: str | None, as_trade: Callable[[TradeReport], Trade]
    ) -> list[Booked]:
        """Returns the bookings that would make an order's booked trades agree with all of its reports so far.

        `cause` is the ExecID of the report that has just come. Nothing changes until each one is passed to `book`.
        """
        booked = self.orders[key].booked
        trades = {fill.exec_id: as_trade(fill) for fill in self._standing(self.fills(key))}
        return [
            Booked(cause, key, effective, trades.get(exec_id), booked.get(exec_id), rfo)
            for exec_id in booked | trades
            if trades.get(exec_id) != booked.get(exec_id)
        ]

    def book(self, booking: Booked) -> None:
        """Records that a booking has been made, so that `bookings` does not return it again."""
        if any(trade.trade_id not in self.seen for trade, _ in booking.legs):  # Release 0.1.0 kept orders for longer.
            self.forgotten |= dict.fromkeys((booking.order, booking.exec_id), booking.effective)
            return
        booked = self.orders[booking.order].booked
        if booking.replaces:
            del booked[booking.replaces.trade_id]
        if booking.trade:
            booked[booking.trade.trade_id] = booking.trade

    def is_too_old(self, report: TradeReport) -> bool:
        """Whether a report is from before the horizon or of a forgotten order, so that it may have been booked."""
        if self.horizon is None or report.exec_id in self.seen:
            return False
        if report.exec_id in self.forgotten:
            return True
        if report.refers_to is not None:  # A fill is forgotten and recalled together with all its amendments.
            return report.sent <= self.horizon and self.origin(report) is None
        key = order_key(report)
        return min(report.sent, report.time) <= self.horizon or (key in self.forgotten and key not in self.orders)

    def is_old_copy(self, report: TradeReport) -> bool:
        """Whether a report is a resend of one that was forgotten lately, so that nothing need be recalled for it."""
        return (last := self.forgotten.get(report.exec_id)) is not None and report.sent <= last + COPY_LAG

    def origin(self, report: TradeReport) -> TradeReport | None:
        """Returns the fill that a correction or a bust leads back to, if it has come. Any other report is its own."""
        for _ in range(len(self.seen) + 1):  # The loop is bounded in case the references run in a circle.
            if report.refers_to is None:
                return report
            if report.refers_to not in self.seen:
                break
            report = self.seen[report.refers_to]
        return None

    def has_fill_for(self, amendment: TradeReport) -> bool:
        """Whether a correction or a bust has found a fill to amend."""
        origin = self.origin(amendment)
        return origin is not None and any(fill.exec_id == origin.exec_id for fill in self.fills(order_key(origin)))

    def fills(self, key: str) -> list[TradeReport]:
        """Returns the order's fills as first reported, by the rules at the top of this file."""
        reports = [report for report in self.orders[key].reports.values() if report.form == "fill"]
        # A ticket closes the order and gives its total, so only such a report can be one in disguise.
        totalled = [report for report in reports if report.done and report.face == report.total]
        fills = [report for report in reports if report not in totalled]
        if totalled and not any(fill.done for fill in fills):
            last = min(totalled, key=lambda whole: (whole.exec_id not in self.amendments, whole.contra is None))
            earlier = self._standing(fills, until=last.sent)
            if last.total > sum(fill.face for fill in earlier):
                fills.append(_own_share(last, earlier))
        return fills

    def _standing(self, fills: list[TradeReport], until: datetime | None = None) -> list[TradeReport]:
        """Returns the fills that are not busted, as corrected. Amendments sent after `until` are left out."""
        return [amended for fill in fills if (amended := self._amended(fill, until))]

    def _amended(self, fill: TradeReport, until: datetime | None) -> TradeReport | None:
        """Returns the fill after its corrections, or None after a bust."""
        for amendment in sorted(self.amendments_of(fill.exec_id), key=lambda report: report.sent):
            if until is not None and amendment.sent > until:
                break
            if amendment.form == "bust":
                return None
            fill = replace(
                fill,
                face=amendment.face,
                price=amendment.price,
                accrued=amendment.accrued,
                net_money=amendment.net_money,
                fees=fill.fees if amendment.fees is None else amendment.fees,
                settles=amendment.settles or fill.settles,
                contra=amendment.contra or fill.contra,
                contra_clearer=amendment.contra_clearer or fill.contra_clearer,
                contra_account=amendment.contra_account or fill.contra_account,
                clearing_account=amendment.clearing_account or fill.clearing_account,
                principal=amendment.principal,
                yield_=amendment.yield_ or (fill.yield_ if amendment.price == fill.price else None),
            )
        return fill

    def disagreement(self, key: str) -> tuple[int, int] | None:
        """Returns the total that the venue states and the total of the fills, if the two differ.

        The venue's total may be from before the amendments, from the time of its report, or from after them all.
        """
        fills, reports = self.fills(key), self.orders[key].reports.values()
        first = sum(fill.face for fill in fills)
        now = sum(fill.face for fill in self._standing(fills))
        for report in reports:
            if report.done or report.form == "ticket":
                then = sum(fill.face for fill in self._standing(fills, until=report.sent))
                if report.total not in (first, then, now):
                    return report.total, first
        return None

    def forget_before(self, cutoff: datetime) -> None:
        """Forgets the orders whose reports and amendments were all sent before the cutoff."""
        self.forgotten = {name: last for name, last in self.forgotten.items() if cutoff - last < KEPT_NAMES}
        for key in [key for key, order in self.orders.items() if order.began < cutoff]:
            reports = [*self.orders[key].reports.values()]
            reports += [amendment for report in reports for amendment in self.amendments_of(report.exec_id)]
            if (latest := max(report.sent for report in reports)) < cutoff:
                self.horizon = max(latest, self.horizon or latest)
                del self.orders[key]
                self.forgotten |= dict.fromkeys([key, *(report.exec_id for report in reports)], latest)
                for report in reports:
                    del self.seen[report.exec_id]
                    self.amendments.pop(report.exec_id, None)

    def amendments_of(self, exec_id: str) -> Iterator[TradeReport]:
        """Yields the corrections and busts of a report, and those of its corrections in turn."""
        for amendment in self.amendments.get(exec_id, ()):
            yield self.seen[amendment]
            yield from self.amendments_of(amendment)


def _own_share(whole: TradeReport, earlier: list[TradeReport]) -> TradeReport:
    """Returns a last fill that states the order's total and average, brought down to its own size and price."""
    if not earlier:
        return whole

    face = whole.total - sum(fill.face for fill in earlier)
    # Its cash amounts may be the order's or its own, and only its principal tells which.
    own_cash = whole.principal is not None and whole.principal < whole.price * (face + whole.total) / 200

    def rest(name: str) -> Decimal | None:
        stated: Decimal | None = getattr(whole, name)
        return stated if stated is None or own_cash else stated - sum(getattr(fill, name) or 0 for fill in earlier)

    price = (whole.price * whole.total - sum(fill.price * fill.face for fill in earlier)) / face
    return replace(
        whole,
        face=face,
        price=round(price, 6),
        accrued=rest("accrued"),
        net_money=rest("net_money"),
        fees=rest("fees"),
        principal=rest("principal") if own_cash or all(fill.principal for fill in earlier) else None,
        yield_=whole.yield_ if price == whole.price else None,
    )
