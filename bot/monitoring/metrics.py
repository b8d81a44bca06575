"""Prometheus metrics and the health endpoint. Both only read: nothing can be changed through the port."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from threading import Thread
from typing import get_args
from wsgiref.simple_server import WSGIRequestHandler, make_server
from wsgiref.types import StartResponse, WSGIEnvironment

import msgspec
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.exposition import ThreadingWSGIServer, make_wsgi_app

from bot.audit.blotter import BookingKind, booking_kind
from bot.config.groups import MEASURES
from bot.config.limits import Limits
from bot.config.values import host_and_port
from bot.control.status import Status
from bot.model import facts, inputs
from bot.model.adjustments import AdjustmentKind
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.reasons import Reason
from bot.model.trades import Side
from bot.monitoring.alerts.topics import TOPICS
from bot.system.text import printable_json

LABELLED_REASONS = frozenset(map(str, Reason)) | {
    name for name in (*Limits.model_fields, *MEASURES) if name.startswith(("max_", "min_"))
}
"""The pass reasons that get a label. Any other comes from a strategy or a file, and could make labels without end."""
RESPONSE_BUCKETS_SECONDS = (0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 4)


class Metrics:
    """The bot's Prometheus metrics: counters that follow the trail, and gauges that show the status.

    Each counter exists at zero from the start, with all its labels, so that its first increase can be seen.
    """

    def __init__(self, status: Callable[[], Status], undelivered: Callable[[], int]) -> None:
        self.status, self._undelivered = status, undelivered
        self.registry = registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        disable_created_metrics()  # type: ignore[no-untyped-call]

        def counter(name: str, meaning: str, **labels: Iterable[str]) -> Counter:
            made = Counter(f"rfobot_{name}", meaning, list(labels), registry=registry)
            for label, values in labels.items():
                for value in sorted(values):
                    made.labels(**{label: value})
            return made

        self._rfos = counter("rfos", "Requests received")
        actions = get_args(inputs.Action)
        self._sent = counter("sent", "Quotes, changes and withdrawals sent, in shadow mode too", action=actions)
        self._passes = counter("passes", "RFOs passed", reason={*LABELLED_REASONS, "other"})
        self._bookings = counter("bookings", "Fills, corrections and busts", kind=get_args(BookingKind))
        self._filled = counter("filled_face", "Face filled, before corrections and busts", side=Side)
        self._rejects = counter("rejects", "Unexpected rejects")
        self._alerts = counter("alerts", "Alerts raised", topic=TOPICS)
        meaning = "From receiving a request to sending its quote"
        self._response = Histogram(
            "rfobot_response_seconds", meaning, buckets=RESPONSE_BUCKETS_SECONDS, registry=registry
        )
        meaning = "Our clock less the venue's, transit included"
        self._drift = Gauge("rfobot_clock_drift_seconds", meaning, registry=registry)
        self._received_at: dict[str, float] = {}

    def read(self, entries: Iterable[Entry]) -> None:
        rfos, sent = 0, dict.fromkeys(get_args(inputs.Action), 0)  # Each `inc` takes a lock, so sum first.
        for entry in entries:
            record = entry.record
            if type(record) is inputs.QuoteRequest or type(record) is inputs.BadQuoteRequest:
                rfos += 1
                self._received_at.setdefault(record.rfo, record.fix.received.steady)
            elif type(record) is inputs.Sent:
                sent[record.action] += 1
                if (received := self._received_at.pop(record.rfo or "", None)) is not None and record.action == "quote":
                    self._response.observe(entry.at.steady - received)
            elif type(record) in _COUNTED_SINGLY:
                self._count(record)
        self._rfos.inc(rfos)
        for action, count in sent.items():
            if count:
                self._sent.labels(action).inc(count)

    def _count(self, record: inputs.Record) -> None:
        match record:
            case facts.Passed():
                rule = record.reason.rpartition(".")[
                    2
                ]  # The limit of a product or a group counts with the general one.
                self._passes.labels(rule if rule in LABELLED_REASONS else "other").inc()
                self._received_at.pop(record.rfo, None)
            case facts.Booked():
                self._bookings.labels(booking_kind(record)).inc()
                if record.trade and not record.replaces:
                    self._filled.labels(record.trade.side).inc(record.trade.face)
            case facts.RejectCounted():
                self._rejects.inc()
            case facts.Alerted():
                self._alerts.labels(record.topic).inc()
            case inputs.ClockChecked():
                self._drift.set(record.drift)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """Yields the gauges that show the status. The registry calls it for each scrape."""
        status = self.status()
        for name, meaning, value in (
            ("quoting", "1 if nothing stops quoting", status.quoting),
            ("halted", "1 if halted or reduce-only", status.halt is not None),
            ("live_quotes", "Quotes on the book", status.live_quotes),
            ("settings_version", "The version of the settings in force", status.settings_version),
            ("undelivered_alerts", "Alerts waiting to be delivered, over all destinations", self._undelivered()),
            ("market_open", "1 if the venue says that the market is open", status.market == "open"),
            (
                "in_hours",
                "0 outside venue.hours",
                all(not why.startswith(Reason.OUTSIDE_HOURS) for why in status.reasons),
            ),
            ("leader", "1 unless this bot is standing by", status.role != "standby"),
            ("standbys", "Standbys that this bot knows of, itself included", len(status.standbys)),
            ("standby_missing", "1 if this bot leads and lacks its standby", bool(status.role and not status.standbys)),
        ):
            yield GaugeMetricFamily(f"rfobot_{name}", meaning, value)
        sessions = GaugeMetricFamily("rfobot_session_up", "1 if logged on and caught up", labels=["session"])
        for session, state in status.sessions.items():
            sessions.add_metric([session], state == "up")
        yield sessions
        adjustments = GaugeMetricFamily("rfobot_adjustments", "Adjustments in force", labels=["kind"])
        for kind in get_args(AdjustmentKind):
            adjustments.add_metric([kind], sum(each.kind == kind for each in status.adjustments))
        yield adjustments


_COUNTED_SINGLY = frozenset({facts.Passed, facts.Booked, facts.RejectCounted, facts.Alerted, inputs.ClockChecked})


class _QuietServer(ThreadingWSGIServer):
    def handle_error(self, *_: object) -> None:
        """A client that hangs up or times out is not worth a traceback on standard error."""


class _QuietHandler(WSGIRequestHandler):
    timeout = 5

    def log_message(self, *_: object) -> None:
        """Requests are not logged."""


@contextmanager
def serving(metrics: Metrics, address: str) -> Iterator[None]:
    """Serves /metrics and /health on a thread of their own."""
    prometheus_app: Callable[..., list[bytes]] = make_wsgi_app(metrics.registry)

    def app(environ: WSGIEnvironment, start_response: StartResponse) -> list[bytes]:
        if environ["PATH_INFO"] == "/metrics" or environ["REQUEST_METHOD"] != "GET":  # Prometheus refuses a POST.
            return prometheus_app(environ, start_response)
        if environ["PATH_INFO"] != "/health":
            start_response("404 Not Found", [("Content-Type", "text/plain")])
            return [b"There are /metrics and /health.\n"]
        code = "200 OK" if (status := metrics.status()).quoting else "503 Service Unavailable"
        start_response(code, [("Content-Type", "application/json")])
        return [printable_json(msgspec.json.encode(status)).encode()]

    try:
        server = make_server(*host_and_port(address), app, _QuietServer, _QuietHandler)
    except OSError as error:
        raise Failure(f"monitor.metrics cannot listen on {address}: {error.strerror}. Name another port.") from None
    with server:
        Thread(target=server.serve_forever, name="metrics", daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
