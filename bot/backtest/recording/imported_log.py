"""Turns the FIX log of another engine into the records that our own trail would have held."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from msgspec.structs import replace

from bot.backtest.recording.bounded_dict import BoundedDict
from bot.backtest.recording.events import AnyRecord, Recorded
from bot.bonds.identifiers import cusip_of, isin_of, source_of
from bot.config.settings import Settings
from bot.core.state.ledger import Ledger
from bot.fix.decode import SIDES, decode, envelope
from bot.fix.fields import BadField, Fields
from bot.fix.market_data import MarketData
from bot.model import facts, inputs
from bot.model.inputs import order_key
from bot.model.moment import Moment
from bot.model.trades import Side, Trade

REPORTS_KEPT = timedelta(days=2)
_NO_TIME = Moment(datetime.fromtimestamp(0, UTC), 0.0)
_ANY_ADDRESS = "log:1"


class LogReader:
    """Reads an imported FIX log, page by page, into the events of a recording.

    A message counts from its SendingTime, because the time zone of a log's own stamps is unknown.
    """

    def __init__(
        self, settings: Settings, until: datetime | None, in_trail: Callable[[Collection[str]], set[str]]
    ) -> None:
        self._venue, self._until, self._in_trail = settings.venue, until, in_trail
        self._benchmarks = {name for each in settings.fair_value.benchmarks for name in _spellings(each)}
        self._market = MarketData(self._venue.model_copy(update={"ob": None}))
        self._has_ob = False
        self._requests = BoundedDict[inputs.QuoteRequest]()
        """The latest request in each bond."""
        self._quoted_rfos = BoundedDict[str]()
        """The ID of the RFO that each recent QuoteID answered."""
        self._ledger, self._sweep_due = Ledger(), _NO_TIME.wall
        self._rfos_in_trail: set[str] = set()

    def read(self, page: list[tuple[str, bytes]]) -> Iterator[Recorded]:
        """Yields the events in a page of (session, message) pairs. An RFO that our own trail has is left out."""
        texts = [(session, raw.decode("utf-8", "surrogateescape")) for session, raw in page]
        messages = [(session, text, Fields(text)) for session, text in texts]
        self._rfos_in_trail = self._in_trail({fields.get("131") for _, _, fields in messages if "131" in fields})
        for session, text, fields in messages:
            fix = envelope(session, fields, _NO_TIME)  # type: ignore[arg-type]
            fix = replace(fix, text="", received=Moment(fix.sent, at := fix.sent.timestamp()))
            records = self._market_data(fix, text, fields) if session in ("ob", "md") else self._trading(fix, fields)
            for record in records:
                yield Recorded(at, record, imported=True)

    def _market_data(self, fix: inputs.Envelope, text: str, fields: Fields) -> Iterator[AnyRecord]:
        if fix.session == "ob" and not self._has_ob:
            self._has_ob, sessions = True, self._market.logged_on
            self._market = MarketData(self._venue.model_copy(update={"ob": _ANY_ADDRESS}))
            self._market.logged_on = sessions
        if fields.get("35") in ("A", "5"):
            self._market.on_logout(fix.session)
        if fields.get("35") != "5" and fix.session not in self._market.logged_on:
            self._market.on_logon(fix.session)
        self._market.on_message(fix.session, text)
        news = self._market.take_update()
        yield from (notice for notice in news.notices if isinstance(notice, inputs.FeedStatus))
        yield from (each for each in news.prints if self._open_request(each.security, fix.sent))
        for security in [*self._requests, *self._benchmarks] if news.emptied else news.changed:
            if self._open_request(security, fix.sent) or security in self._benchmarks:
                yield inputs.BookChanged(security, self._market.book(security))

    def _trading(self, fix: inputs.Envelope, fields: Fields) -> Iterator[AnyRecord]:
        if (rfo := fields.get("131")) in self._rfos_in_trail:
            return
        if fields.get("35") == "S":
            with suppress(BadField):
                yield from self._quote(fields) if rfo and not fix.resent else ()
            return
        match message := decode(fix, fields, self._venue):
            case inputs.QuoteRequest() | inputs.BadQuoteRequest() if self._until and fix.sent >= self._until:
                pass
            case inputs.QuoteRequest():
                self._requests.put(message.security.id, message)
                yield replace(message, book=self._market.book(message.security.id))
            case inputs.BadQuoteRequest():
                yield message
            case inputs.MarketStatus():
                if message.state == "halted":
                    self._market.clear()
                yield message
            case inputs.QuoteStatusReport() if message.status != "accepted":
                if ended := self._quoted_rfos.get(message.quote_id.removesuffix("-CANCEL")):
                    yield facts.Withdrawn(ended, message.status)
            case inputs.ExecutionReport():
                yield from self._bookings(message.report)

    def _quote(self, fields: Fields) -> Iterator[AnyRecord]:
        """Turns a 35=S into a quote, a change or a withdrawal. A log gives no fair value, so that is zero."""
        rfo, quote_id, side = fields.get("131"), fields.get("117"), SIDES.get(fields.get("54"))
        price_tag, size_tag = ("132", "134") if side is Side.BID else ("133", "135")
        price, face = fields.number(price_tag), fields.face(size_tag, self._venue.quote_units)
        if not (side and price and face):
            yield facts.Withdrawn(rfo, "withdrawn")
        elif self._quoted_rfos.get(quote_id) == rfo:
            yield facts.QuoteChanged(rfo, price, face, 0.0, 0, 0)
        else:
            self._quoted_rfos.put(quote_id, rfo)
            yield facts.Quoted(rfo, quote_id, "", side, price, face, 0.0, "", 0, 0, fields.get("695") == "A")

    def _bookings(self, report: inputs.TradeReport) -> Iterator[facts.Booked]:
        """Yields the bookings for a report. The core's own ledger tells fills from tickets and copies."""
        if report.sent >= self._sweep_due:
            self._ledger.forget_before(report.sent - REPORTS_KEPT)
            self._sweep_due = report.sent + REPORTS_KEPT
        self._ledger.add(report)
        origin = self._ledger.origin(report)
        if origin is None or (key := order_key(origin)) not in self._ledger.orders:
            return
        request = self._open_request(origin.security.id, report.sent)
        open_rfo = request.rfo if request and request.side is origin.side else None
        rfo = self._quoted_rfos.get(origin.quote_id) or open_rfo
        for booking in self._ledger.bookings(key, report.exec_id, report.sent, rfo, _as_trade):
            self._ledger.book(booking)
            if rfo:
                yield booking

    def _open_request(self, security: str, now: datetime) -> inputs.QuoteRequest | None:
        if (request := self._requests.get(security)) is None:
            return None
        life = timedelta(seconds=self._venue.collection_seconds + self._venue.firm_seconds)
        return request if now <= (request.expire_time or request.fix.sent + life) else None


def _as_trade(fill: inputs.TradeReport) -> Trade:
    """Returns the trade without its cash amounts, so that a correction of those alone is no event in a backtest."""
    return Trade(fill.exec_id, fill.security.id, fill.side, fill.face, fill.price, fill.time)


def _spellings(identifier: str) -> set[str]:
    """Returns the identifier both as a CUSIP and as an ISIN, where it has both forms."""
    return {identifier, isin_of(identifier) if source_of(identifier) == "cusip" else cusip_of(identifier) or identifier}
