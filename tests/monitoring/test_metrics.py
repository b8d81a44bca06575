import socket

import pytest
import urllib3
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from bot.control.status import status_of
from bot.model.commands import Halt
from bot.model.errors import Failure
from bot.monitoring.alerts.topics import TOPICS
from bot.monitoring.metrics import Metrics, serving


def scrape(bench):
    metrics = Metrics(lambda: status_of(bench.state, bench.settings), lambda: 3)
    bench.engine.commit()
    metrics.read(entry for _, entry in bench.trail.entries())
    return {
        (sample.name.removeprefix("rfobot_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(generate_latest(metrics.registry).decode())
        for sample in family.samples
    }


def test_metrics_count_what_the_trail_holds_and_show_the_status(bench):
    bench.bust(bench.fill(bench.live()))
    bench.live()
    bench.request(size=900)
    bench.command(Halt("lunch"))
    expected = {
        ("rfos_total",): 3,
        ("sent_total", "quote"): 2,
        ("sent_total", "withdrawal"): 1,
        ("passes_total", "max_quote_face"): 1,
        ("bookings_total", "fill"): 1,
        ("bookings_total", "bust"): 1,
        ("filled_face_total", "bid"): 100_000,
        ("alerts_total", "bust"): 1,
        ("response_seconds_count",): 2,
        ("quoting",): 0,
        ("halted",): 1,
        ("live_quotes",): 1,
        ("session_up", "rq"): 1,
        ("undelivered_alerts",): 3,
    }
    found = scrape(bench)
    assert {key: found[key] for key in expected} == expected


def test_a_strategys_own_reasons_share_one_label(bench):
    bench.use("return Pass(rfo.id)")
    for _ in range(5):
        bench.request()
    assert {key: value for key, value in scrape(bench).items() if key[0] == "passes_total" and value} == {
        ("passes_total", "other"): 5
    }


def test_every_counter_exists_at_zero_before_its_first_event(bench):
    before = scrape(bench)
    bench.bust(bench.fill(bench.live()))
    bench.live()
    bench.request(size=900)
    bench.command(Halt("lunch"))
    assert set(scrape(bench)) == set(before)
    rarer = [("filled_face_total", "offer"), ("passes_total", "other"), ("sent_total", "change"), ("rejects_total",)]
    assert {before[key] for key in [*rarer, *(("alerts_total", topic) for topic in TOPICS)]} == {0}


@pytest.mark.slow
def test_the_port_serves_metrics_and_health_and_nothing_else(bench, capfd):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"

    def request(path, method="GET"):
        return urllib3.request(method, f"http://{address}{path}")

    with serving(Metrics(lambda: status_of(bench.state, bench.settings), lambda: 0), address):
        assert b"rfobot_quoting 1.0" in request("/metrics").data
        assert request("/metrics").headers["Content-Type"] == "text/plain; version=0.0.4; charset=utf-8"
        assert [request(*each).status for each in (["/health?a"], ["/"], ["/health", "POST"])] == [200, 404, 405]
        bench.command(Halt("lunch"))
        assert (request("/health").status, request("/health").json()["quoting"]) == (503, False)
    assert capfd.readouterr() == ("", "")


def test_a_port_that_is_taken_is_a_failure_that_names_the_setting():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(Failure, match=r"monitor\.metrics cannot"):
        serving(Metrics(None, lambda: 0), f"127.0.0.1:{taken.getsockname()[1]}").__enter__()
