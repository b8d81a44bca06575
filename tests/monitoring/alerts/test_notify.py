"""`monitor.notify`, against Apprise's JSON service on loopback."""

import logging
import socket
import threading
from contextlib import closing

import pytest

from bot.config.settings import Monitor
from bot.model.errors import UsageError
from bot.model.facts import Alerted
from bot.monitoring.alerts.dispatch import destinations, sending
from bot.monitoring.alerts.queue import RETRY_SECONDS, AlertQueue
from tests.support.peer import eventually
from tests.support.webhook import SECRET, Hook

HALT = Alerted("halt", "Halted.")


def queues(clock, **monitor):
    return [AlertQueue(each, "SHERWOOD", clock) for each in destinations(Monitor(**monitor))]


def messages(hook):
    return [alert["message"].removeprefix("rfobot SHERWOOD: ") for alert in hook.alerts]


def test_a_halt_is_a_failure_and_the_days_summary_is_only_information(hook, clock):
    (queue,) = queues(clock, notify=hook.apprise_url)
    queue.send([HALT, HALT, Alerted("inbox", "A row was skipped."), Alerted("end of day", "No fills.")])
    assert [alert["type"] for alert in hook.alerts] == ["failure", "warning", "info"]
    assert (hook.alerts[0]["title"], messages(hook)[0]) == ("rfobot: halt, at 2027-01-12 15:00:00 UTC", "Halted.")


def test_alerts_outlast_an_outage_in_order_and_no_library_logs_the_address(hook, clock, caplog):
    caplog.set_level(logging.DEBUG)
    (queue,) = queues(clock, notify=hook.apprise_url)
    hook.status = 503
    queue.send([Alerted("job", text) for text in "abc"])
    for retry in range(1, 4):
        clock.advance_to(retry * RETRY_SECONDS)
        queue.send([])
    assert (queue.undelivered, hook.tries) == (3, 3 + 3 * 2)
    assert queue.warning().startswith("alerts are not reaching address 1 of monitor.notify")
    hook.status = 200
    clock.advance_to(4 * RETRY_SECONDS)
    queue.send([])
    assert (messages(hook), queue.warning()) == (["a", "b", "c"], None)
    assert [record.name for record in caplog.records] == ["bot.monitoring.alerts.queue"] * 2
    assert SECRET not in caplog.text


def test_a_destination_that_hangs_or_fails_delays_and_repeats_nothing_for_the_others(hook, clock):
    with socket.create_server(("127.0.0.1", 0)) as silent, closing(Hook()) as failing:
        failing.status = 500
        hanging = f"json://127.0.0.1:{silent.getsockname()[1]}/?rto=600"
        each = queues(clock, webhook=failing.url, notify=[hanging, hook.apprise_url])
        before = set(threading.enumerate())
        with sending(each) as put:
            put(HALT)
            eventually(lambda: hook.alerts and each[0].warning(), "the first attempts")
            assert all(thread.daemon for thread in set(threading.enumerate()) - before), "It would hold up the exit."
            failing.status = 200
            clock.advance_to(RETRY_SECONDS)
            eventually(lambda: [queue.undelivered for queue in each] == [0, 1, 0], "the retry")
            silent.close()
        assert (messages(hook), failing.texts()) == (["Halted."], ["rfobot SHERWOOD: Halted."])


@pytest.mark.parametrize(
    "wrong",
    ["", SECRET, f"pigeon://{SECRET}", f"pagerduty://{SECRET}", f"json://127.0.0.1/a, json://127.0.0.1/{SECRET}"],
)
def test_a_wrong_address_is_refused_by_its_number_without_being_shown(wrong, caplog):
    with pytest.raises(UsageError, match=r"monitor\.notify is wrong: address 2 ") as refusal:
        destinations(Monitor(notify=["json://127.0.0.1:1/", wrong]))
    assert SECRET not in f"{refusal.value} {refusal.value.__context__} {caplog.text}"
