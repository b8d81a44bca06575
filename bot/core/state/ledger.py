"""Which of the venue's execution reports are trades (promise 6).

Reports come twice, on several sessions and in any order, and an order's closing ticket can look just
like its last fill. So we keep an order's reports as a set, and work its trades out afresh from all of
them. What is booked is the difference from the last time.
"""

from collections.abc import Callable, Iterator
from datetime import datetime
from decimal import Decimal

from msgspec import Struct, field
from msgspec.structs import replace

from bot.model.facts import Booked
from bot.model.inputs import TradeReport
from bot.model.trades import Trade


class OrderReports(Struct):
    reports: dict[str, TradeReport] = field(default_factory=dict)
    """Fills and tickets, by ExecID."""
    booked: dict[str, Trade] = field(default_factory=dict)


class Ledger(Struct):
    orders: dict[str, OrderReports] = field(default_factory=dict)
    seen: dict[str, TradeReport] = field(default_factory=dict)
    """Every report, by ExecID."""
    amendments: dict[str, list[str]] = field(default_factory=dict)
    """The ExecIDs of corrections and busts, by the ExecID that they refer to."""
    horizon: datetime | None = None
    """Reports up to this time are forgotten, so we cannot tell whether one is new."""

    def add(self, report: TradeReport) -> None:
        if report.exec_id in self.seen or self.is_too_old(report):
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
        booked = self.orders[booking.order].booked
        if booking.replaces:
            del booked[booking.replaces.trade_id]
        if booking.trade:
            booked[booking.trade.trade_id] = booking.trade

    def is_too_old(self, report: TradeReport) -> bool:
        return report.exec_id not in self.seen and self.horizon is not None and report.sent <= self.horizon

    def origin(self, report: TradeReport) -> TradeReport | None:
        """The fill that a correction or a bust leads back to, if it has arrived."""
        for _ in range(len(self.seen)):  # Bounded, in case references run in a circle.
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
        """The order's fills as first reported."""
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
        """The fill after its corrections, or None after a bust."""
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
        """The total that the venue states and the total of the fills, if the two differ."""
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
        old = [key for key, order in self.orders.items() if next(iter(order.reports.values())).sent < cutoff]
        for key in old:
            reports = [*self.orders[key].reports.values()]
            reports += [amendment for report in reports for amendment in self.amendments_of(report.exec_id)]
            if (latest := max(report.sent for report in reports)) < cutoff:
                self.horizon = max(latest, self.horizon or latest)
                del self.orders[key]
                for report in reports:
                    del self.seen[report.exec_id]
                    self.amendments.pop(report.exec_id, None)

    def amendments_of(self, exec_id: str) -> Iterator[TradeReport]:
        for amendment in self.amendments.get(exec_id, ()):
            yield self.seen[amendment]
            yield from self.amendments_of(amendment)


def order_key(report: TradeReport) -> str:
    return f"{report.quote_id}/{report.order_id}"


def _own_share(whole: TradeReport, earlier: list[TradeReport]) -> TradeReport:
    """A last fill that states the order's total and average, brought down to its own share."""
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
