from contextlib import closing

import pytest

from bot.engine.clock import VirtualClock
from bot.live.webhook import FOLD_SECONDS, KEPT_ALERTS, RETRY_SECONDS, Webhook, webhook_for
from bot.model.errors import UsageError
from bot.model.facts import Alerted
from bot.model.settings import Settings
from tests.bench import SETTINGS, START
from tests.hook import SECRET, Hook

DROPPED = Alerted("session", "RQ is logged out.")


@pytest.fixture
def hook():
    with closing(Hook()) as hook:
        yield hook


@pytest.fixture
def clock():
    return VirtualClock(START)


@pytest.fixture
def webhook(hook, clock):
    return Webhook(hook.url, "SHERWOOD", clock)


def test_an_alert_goes_out_at_once_as_json(webhook, hook):
    webhook.send([Alerted("bust", "A fill was busted.", "RFO-1")])
    text = "rfobot SHERWOOD: A fill was busted."
    assert hook.alerts == [{"text": text, "topic": "bust", "time": "2027-01-12T15:00:00Z", "rfo": "RFO-1", "folded": 0}]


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


def test_an_alert_that_is_refused_as_bad_holds_up_no_other(webhook, hook):
    hook.status = 400
    webhook.send([DROPPED])
    hook.status = 200
    webhook.send([Alerted("halt", "Halted.")])
    assert hook.texts() == ["rfobot SHERWOOD: Halted."]


def test_a_dead_webhook_is_logged_once_without_its_url_and_memory_stays_bounded(webhook, hook, clock, caplog):
    hook.close()
    for minute in range(KEPT_ALERTS + 20):
        clock.advance_to(minute * FOLD_SECONDS)
        webhook.send([DROPPED])
    assert caplog.messages == ["The webhook takes no alerts (ConnectionRefusedError). They are kept, and tried again."]
    assert webhook.undelivered == KEPT_ALERTS


@pytest.mark.parametrize(
    "start", ["", "file:///", "http://me:pw@localhost/", "http://localhost:x/", "http://localhost/ "]
)
def test_an_unusable_url_is_refused_without_being_shown(start, clock):
    with pytest.raises(UsageError, match=r"monitor\.webhook is wrong") as refusal:
        webhook_for(Settings.model_validate(SETTINGS | {"monitor": {"webhook": start + SECRET}}), clock)
    assert SECRET not in str(refusal.value)
