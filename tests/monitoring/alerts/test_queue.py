from contextlib import closing

import pytest

from bot.config.settings import Monitor
from bot.model.errors import UsageError
from bot.model.facts import Alerted
from bot.monitoring.alerts.dispatch import destinations, sending
from bot.monitoring.alerts.queue import FOLD_SECONDS, GIVE_UP_SECONDS, KEPT_ALERTS, RETRY_SECONDS, AlertQueue
from bot.monitoring.alerts.webhook import Webhook
from tests.support.webhook import SECRET, Hook

DROPPED = Alerted("session", "RQ is logged out.")


@pytest.fixture
def webhook(hook, clock):
    return AlertQueue(Webhook(hook.url), "SHERWOOD", clock)


def test_an_alert_goes_out_at_once_as_json(webhook, hook):
    webhook.send([Alerted("bust", "A fill was busted.", "RFO-1")])
    text = "rfobot SHERWOOD: A fill was busted."
    expected = {"text": text, "topic": "bust", "time": "2027-01-12T15:00:00Z", "rfo": "RFO-1", "folded": 0}
    assert hook.alerts == [expected | {"severity": "failure"}]


def test_the_proxy_in_the_environment_is_used_unless_the_host_is_exempt(hook, clock, monkeypatch):
    with closing(Hook()) as proxy:
        monkeypatch.setenv("http_proxy", f"me:p%40ss@127.0.0.1:{proxy.server_port}")
        for exempt in ("", "127.0.0.1"):
            monkeypatch.setenv("no_proxy", exempt)
            AlertQueue(Webhook(hook.url), "SHERWOOD", clock).send([Alerted("job", f"Exempt: {exempt}.")])
    assert proxy.texts() + hook.texts() == ["rfobot SHERWOOD: Exempt: .", "rfobot SHERWOOD: Exempt: 127.0.0.1."]
    assert (proxy.tries, hook.tries) == (1, 1)


def test_no_library_logs_the_webhooks_url(hook, clock, caplog):
    caplog.set_level("DEBUG")
    (destination,) = destinations(Monitor(webhook=hook.url))
    AlertQueue(destination, "SHERWOOD", clock).send([DROPPED])
    assert (len(hook.alerts), caplog.text) == (1, "")


def test_repeats_within_a_minute_go_out_as_one_when_it_ends(webhook, hook, clock):
    webhook.send([DROPPED] * 30)
    clock.advance_to(FOLD_SECONDS - 1)
    webhook.send([DROPPED])
    assert len(hook.alerts) == 1
    clock.advance_to(FOLD_SECONDS)
    webhook.send([])
    assert [alert["folded"] for alert in hook.alerts] == [0, 30]


def test_a_flood_on_one_topic_is_folded_and_hides_no_other_topic(webhook, hook):
    webhook.send([*(Alerted("withdrawal", f"Quote {n} is stuck.") for n in range(5000)), Alerted("halt", "Halted.")])
    assert [alert["topic"] for alert in hook.alerts] == ["withdrawal"] * 5 + ["halt"]
    webhook.flush()
    assert hook.alerts[-1]["folded"] == 4995
    assert "Quote 4999" in hook.alerts[-1]["text"]


@pytest.mark.parametrize("status", [500, 429, 404, 302])
def test_alerts_that_are_not_taken_are_kept_in_order_and_tried_again(webhook, hook, clock, caplog, status):
    hook.status = status
    webhook.send([DROPPED])
    webhook.send([Alerted("halt", "Halted.")])
    assert (hook.tries, webhook.undelivered) == (1, 2)
    hook.status = 200
    clock.advance_to(RETRY_SECONDS)
    webhook.send([])
    assert [alert["topic"] for alert in hook.alerts] == ["session", "halt"]
    assert f"HTTP {status}" in caplog.text
    assert SECRET not in caplog.text


@pytest.mark.parametrize("status", [400, 413])
def test_an_alert_that_is_refused_holds_up_no_other_and_is_tried_again(webhook, hook, clock, status):
    hook.status = status
    webhook.send([DROPPED])
    hook.status = 200
    webhook.send([Alerted("halt", "Halted.")])
    assert (hook.texts(), webhook.undelivered) == (["rfobot SHERWOOD: Halted."], 1)
    assert f"not reaching monitor.webhook (HTTP {status}); 1 waiting" in webhook.warning()
    clock.advance_to(RETRY_SECONDS)
    webhook.send([])
    assert ([alert["topic"] for alert in hook.alerts], webhook.warning()) == (["halt", "session"], None)


def test_an_alert_that_is_refused_for_its_length_arrives_shortened(webhook, hook):
    hook.refuses = lambda body: len(body["text"]) > 1000
    webhook.send([Alerted("inbox", "A row is wrong. " * 1000, "bad byte \udcff")])
    assert [text.endswith("(The log has the rest.)") for text in hook.texts("inbox")] == [True]


def test_an_alert_that_is_always_refused_starves_no_retry_and_is_dropped_aloud(webhook, hook, clock, caplog):
    hook.status = 400
    webhook.send([DROPPED, Alerted("halt", "Halted.")])
    hook.status, hook.refuses = 200, lambda body: body["topic"] == "session"
    clock.advance_to(RETRY_SECONDS)
    webhook.send([])
    assert (hook.texts(), webhook.undelivered) == (["rfobot SHERWOOD: Halted."], 1)
    clock.advance_to(GIVE_UP_SECONDS + 1)
    webhook.send([])
    assert (webhook.undelivered, caplog.records[-1].levelname) == (0, "ERROR")
    assert caplog.messages[-1].endswith(DROPPED.text)


def test_an_alert_is_kept_for_as_long_as_the_webhook_refuses_everything(webhook, hook, clock):
    webhook.send([Alerted("job", "It works so far.")])
    clock.advance_to(1)
    hook.status = 400
    webhook.send([DROPPED])
    clock.advance_to(2 * GIVE_UP_SECONDS)
    webhook.send([])
    assert webhook.undelivered == 1


def test_a_bot_that_stops_makes_a_last_attempt_and_logs_what_is_left(webhook, hook, caplog):
    hook.refuses = lambda body: body["topic"] == "halt"
    with sending([webhook]) as put:
        for alert in (DROPPED, DROPPED, Alerted("halt", "Halted.")):
            put(alert)
    assert [alert["folded"] for alert in hook.alerts] == [0, 1]
    assert caplog.messages[-1] == "The bot is stopping with alerts undelivered to monitor.webhook: 1."


def test_a_dead_webhook_is_logged_once_without_its_url_and_memory_stays_bounded(webhook, hook, clock, caplog):
    hook.close()
    for minute in range(KEPT_ALERTS + 20):
        clock.advance_to(minute * FOLD_SECONDS)
        webhook.send([DROPPED])
    first, *dropped = caplog.messages
    assert first.startswith("An alert did not reach monitor.webhook (ConnectionRefusedError).")
    assert ["will never reach" in message for message in dropped] == [True] * 20
    assert webhook.undelivered == KEPT_ALERTS


@pytest.mark.parametrize(
    "start", ["", "file:///", "http://me:pw@localhost/", "http://localhost:x/", "http://localhost/ "]
)
def test_an_unusable_url_is_refused_without_being_shown(start):
    with pytest.raises(UsageError, match=r"monitor\.webhook is wrong") as refusal:
        destinations(Monitor(webhook=start + SECRET))
    assert SECRET not in str(refusal.value)
