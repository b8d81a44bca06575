"""Prometheus metrics and the health endpoint. Both only read: nothing can be changed through the port."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from threading import Thread
from typing import get_args

import msgspec
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)

from bot.audit.blotter import Booking, booking_kind
from bot.config.limits import Limits
from bot.config.values import host_and_port
from bot.control.status import Status
from bot.model import facts, inputs
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.reasons import Reason
from bot.model.trades import Side
from bot.monitoring.alerts.topics import TOPICS

LABELLED_REASONS = frozenset(map(str, Reason)) | {
    name for name in Limits.model_fields if name.startswith(("max_", "min_"))
}
"""Any other comes from a strategy or a file, and could make labels without end."""
BUCKETS = (0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 4)
PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"


class Metrics:
    """Each counter exists at zero from the start, with all its labels, so that its first increase can be seen."""

    def __init__(self, status: Callable[[], Status], undelivered: Callable[[], int]) -> None:
        self.status = status
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        disable_created_metrics()  # type: ignore[no-untyped-call]

        def counter(name: str, meaning: str, **labels: Iterable[str]) -> Counter:
            made = Counter(f"rfobot_{name}", meaning, list(labels), registry=registry)
            for label, values in labels.items():
                for value in sorted(values):
                    made.labels(**{label: value})
            return made

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"rfobot_{name}", meaning, labels, registry=registry)

        self._rfos = counter("rfos", "Requests received")
        self._sent = counter(
            "sent", "Quotes, changes and withdrawals sent, in shadow mode too", action=get_args(inputs.Action)
        )
        self._passes = counter("passes", "RFOs passed", reason={*LABELLED_REASONS, "other"})
        self._bookings = counter("bookings", "Fills, corrections and busts", kind=get_args(Booking))
        self._filled = counter("filled_face", "Face filled, before corrections and busts", side=Side)
        self._rejects = counter("rejects", "Unexpected rejects")
        self._alerts = counter("alerts", "Alerts raised", topic=TOPICS)
        self._response = Histogram(
            "rfobot_response_seconds",
            "From receiving a request to sending its quote",
            buckets=BUCKETS,
            registry=registry,
        )
        self._drift = gauge("clock_drift_seconds", "Our clock less the venue's, transit included")
        self._quoting = gauge("quoting", "1 if nothing stops quoting")
        self._halted = gauge("halted", "1 if halted or reduce-only")
        self._live = gauge("live_quotes", "Quotes on the book")
        self._sessions = gauge("session_up", "1 if logged on and caught up", "session")
        self._version = gauge("settings_version", "The version of the settings in force")
        gauge("undelivered_alerts", "Alerts waiting to be delivered, over all destinations").set_function(undelivered)
        self._received: dict[str, float] = {}

    def read(self, entries: Iterable[Entry]) -> None:
        rfos, sent = 0, dict.fromkeys(get_args(inputs.Action), 0)  # Summed first, as each `inc` takes a lock.
        for entry in entries:
            record = entry.record
            if type(record) is inputs.QuoteRequest or type(record) is inputs.BadQuoteRequest:
                rfos += 1
                self._received.setdefault(record.rfo, record.fix.received.steady)
            elif type(record) is inputs.Sent:
                sent[record.action] += 1
                if (received := self._received.pop(record.rfo or "", None)) is not None and record.action == "quote":
                    self._response.observe(entry.at.steady - received)
            elif type(record) in _RARER:
                self._count(record)
        self._rfos.inc(rfos)
        for action, count in sent.items():
            if count:
                self._sent.labels(action).inc(count)

    def _count(self, record: inputs.Record) -> None:
        match record:
            case facts.Passed():
                rule = record.reason.rpartition(".")[2]  # A product's limit counts with the general one.
                self._passes.labels(rule if rule in LABELLED_REASONS else "other").inc()
                self._received.pop(record.rfo, None)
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

    def text(self) -> bytes:
        status = self.status()
        self._quoting.set(status.quoting)
        self._halted.set(status.halt is not None)
        self._live.set(status.live_quotes)
        self._version.set(status.settings_version)
        for session, state in status.sessions.items():
            self._sessions.labels(session).set(state == "up")
        return generate_latest(self._registry)


_RARER = frozenset({facts.Passed, facts.Booked, facts.RejectCounted, facts.Alerted, inputs.ClockChecked})


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    metrics: Metrics

    def handle_error(self, *_: object) -> None:
        """A client that hangs up is no news."""


class _Page(BaseHTTPRequestHandler):
    server: _Server
    timeout = 5

    def do_GET(self) -> None:
        path, metrics = self.path.partition("?")[0], self.server.metrics
        if path == "/metrics":
            self._answer(HTTPStatus.OK, PROMETHEUS_TEXT, metrics.text())
        elif path == "/health":
            status = metrics.status()
            code = HTTPStatus.OK if status.quoting else HTTPStatus.SERVICE_UNAVAILABLE
            self._answer(code, "application/json", msgspec.json.encode(status))
        else:
            self._answer(HTTPStatus.NOT_FOUND, "text/plain", b"There are /metrics and /health.\n")

    def _answer(self, code: HTTPStatus, content_type: str, body: bytes) -> None:
        self.send_response(code)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        pass


@contextmanager
def serving(metrics: Metrics, address: str) -> Iterator[None]:
    try:
        server = _Server(host_and_port(address), _Page)
    except OSError as error:
        raise Failure(f"monitor.metrics cannot listen on {address}: {error.strerror}. Name another port.") from None
    with server:
        server.metrics = metrics
        Thread(target=server.serve_forever, name="metrics", daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
