"""Finds in the trail and its archives an order that the ledger has forgotten, so that a late report of it is booked.

It runs on a thread of its own, and so holds up no withdrawal. It only reads the state. What it finds reaches the core
as an `OrderRecalled`, which the trail records, so that neither a restart nor a replay has to search again.
"""

from collections.abc import Callable, Collection, Iterable
from datetime import datetime, timedelta
from typing import cast

from bot.audit.portfolio import EARLIEST_BOOKING
from bot.core.state.positions import Positions, moves_of
from bot.core.state.state import State
from bot.model.errors import Failure
from bot.model.facts import Booked, QuoteChanged, Quoted, TradeImported
from bot.model.inputs import ExecutionReport, OrderRecalled, TradeReport, order_key
from bot.model.trades import PastQuote, PositionChange, Side, Trade
from bot.store.trail.rows import Row, time_text
from bot.store.trail.search import naming
from bot.store.trail.store import TrailStore

QUOTE_LIFE = timedelta(hours=1)
"""How much older than its first report any other row of an order can be."""


def recall_orders(trail: TrailStore, state: State, post: Callable[[OrderRecalled], None]) -> None:
    """Posts what the trail has for each report that waits. A failure is posted once, and tried again at each call."""
    unanswered = set[str]()
    for each in list(state.breaks.values()):
        if each.waiting is None:
            continue
        report = each.waiting.report
        try:
            recalled = _Search(trail, each.waiting).result(state)
            # An answer must not bring in an earlier report that still waits, which would be booked at the wrong time.
            if recalled and unanswered.isdisjoint(earlier.exec_id for earlier in recalled.reports):
                post(recalled)
                continue
        except Failure as failure:
            problem = f"the {report.form} {report.exec_id} is of an older order, which cannot be read. {failure}"
            if (problem := f"{problem} The bot then books the report by itself") != each.problem:
                post(OrderRecalled(each.waiting, problem=problem))
        unanswered.add(report.exec_id)


class _Search:
    """The search for the order of one report."""

    def __init__(self, trail: TrailStore, execution: ExecutionReport) -> None:
        self._trail, self._execution = trail, execution
        self._unreadable: dict[str, Failure] = {}

    def result(self, state: State) -> OrderRecalled | None:
        """Returns None if the report itself is not committed yet, since then other rows may not be either."""
        own = [row for row in self._rows(["execution"], [self._execution.report.exec_id], "ref") if self._is_own(row)]
        if not own:
            self._require_archives_from(self._execution.fix.received.wall)
            return None
        reports = self._reports_before(own[0].number)
        fills = [report for report in reports if report.refers_to is None]
        rows = self._rows(["booked"], [fill.exec_id for fill in fills], "ref")
        booked = [cast(Booked, row.entry().record) for row in rows]
        quoted = self._rows(["quoted"], {fill.quote_id for fill in (*fills, self._execution.report)} - {""}, "ref")
        quotes, moves = self._quotes(quoted, state), self._folded_moves(booked, state.positions)
        times = [row.entry().at.wall for row in quoted] + [min(fill.sent, fill.time) for fill in fills]
        self._require_archives_from(min(times, default=None))
        return OrderRecalled(self._execution, reports, _standing(booked), quotes, moves)

    def _reports_before(self, number: int) -> tuple[TradeReport, ...]:
        """Follows ExecIDs and orders from report to report. Only a report's first copy says what its order is."""
        own, rows, searched = self._execution.report, set[Row](), set[str]()
        names, first = {own.exec_id}, dict[str, TradeReport]()
        while new := names - searched:
            rows.update(row for row in self._rows(["execution"], new, "payload") if row.number < number)
            searched, first = searched | new, {}
            for row in sorted(rows):
                first.setdefault(str(row.ref), cast(ExecutionReport, row.entry().record).report)
            for report in ({own.exec_id: own} | first).values():
                names.add(report.exec_id)
                if report.exec_id in searched:
                    names.add(report.refers_to or order_key(report))
        return tuple(first.values())

    def _quotes(self, rows: list[Row], state: State) -> dict[str, PastQuote]:
        """Returns the quotes of those rows, as the state once had them."""
        quotes = {}
        for row in rows:
            quoted = cast(Quoted, row.entry().record)
            changes = [cast(QuoteChanged, each.entry().record) for each in self._rows(["changed"], [quoted.rfo], "rfo")]
            face = quoted.face + sum(each.face for each in changes if state.changes_may_refill)
            worst = (max if quoted.side is Side.BID else min)([quoted.price, *(each.price for each in changes)])
            max_face = 0 if quoted.shadow else face
            quotes[quoted.quote_id] = PastQuote(quoted.rfo, quoted.bond, quoted.side, max_face, worst)
        return quotes

    def _folded_moves(self, booked: list[Booked], positions: Positions) -> dict[str, list[PositionChange]]:
        """Returns a bond's moves from its last positions file up to the horizon, if the bookings are among them."""
        found = dict[str, list[PositionChange]]()
        for bond, move in (leg for booking in booked for leg in moves_of(booking)):
            as_of, horizon = positions.bonds.get(bond, positions).as_of, positions.horizon
            if horizon and move.time <= horizon and (as_of is None or as_of < move.time) and bond not in found:
                since = time_text(as_of - EARLIEST_BOOKING) if as_of else ""
                rows = self._rows(["booked", "entered"], [bond], "payload", since)
                legs = (leg for row in rows for leg in moves_of(cast(Booked | TradeImported, row.entry().record)))
                found[bond] = [each for its_bond, each in legs if its_bond == bond and each.time <= horizon]
        return found

    def _require_archives_from(self, moment: datetime | None) -> None:
        """Fails if an archive from that moment on could not be read. With no moment, any archive may have the order."""
        for latest, failure in sorted(self._unreadable.items(), reverse=True):
            if moment is None or latest >= time_text(moment - QUOTE_LIFE):
                raise failure

    def _is_own(self, row: Row) -> bool:
        return cast(ExecutionReport, row.entry().record).fix == self._execution.fix

    def _rows(self, kinds: Collection[str], names: Iterable[str], column: str, since: str = "") -> list[Row]:
        return naming(self._trail, kinds, set(names), column, self._unreadable, since)


def _standing(booked: Iterable[Booked]) -> tuple[Trade, ...]:
    """Returns the trades that are left after the bookings, which must be in order."""
    latest = {booking.legs[0][0].trade_id: booking.trade for booking in booked}
    return tuple(filter(None, latest.values()))
