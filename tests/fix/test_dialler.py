"""Hours, restarts of the sequence numbers and refused logons. The bench starts on a Tuesday at 10:00 in New York."""

from datetime import datetime

import pytest

from bot.bonds.calendar import NEW_YORK
from bot.config.file import parse_settings
from bot.config.hours import WEEKDAYS, Hours
from bot.model.errors import UsageError
from tests.support.bench import SETTINGS, merged
from tests.support.peer import toml

HOUR, WORKDAYS = 3600, ["mon", "tue", "wed", "thu", "fri"]


def in_new_york(text):
    return datetime.fromisoformat(text).replace(tzinfo=NEW_YORK)


@pytest.mark.parametrize(
    ("hours", "now", "is_open", "next_change"),
    [
        ("07:00-17:30", "2027-01-12 07:00", True, "2027-01-12 17:30"),
        ("07:00-17:30:15", "2027-01-15 17:30:15", False, "2027-01-18 07:00"),
        ("18:00-02:00", "2027-01-16 01:00", True, "2027-01-16 02:00"),
        ("18:00-02:00", "2027-01-18 01:00", False, "2027-01-18 18:00"),
        ("07:00-17:30", "2027-03-13 12:00", False, "2027-03-15 07:00"),
        (None, "2027-01-16 12:00", False, "2027-01-18 00:00"),
    ],
)
def test_hours_open_on_their_days_in_new_york_time(hours, now, is_open, next_change):
    timetable, now = Hours(hours, WORKDAYS), in_new_york(now)
    assert (timetable.is_open(now), timetable.next_change(now)) == (is_open, in_new_york(next_change))


@pytest.mark.parametrize(
    ("days", "first"), [(WORKDAYS, "2027-01-11"), (WEEKDAYS, "2027-01-11"), (["sun", *WORKDAYS], "2027-01-10")]
)
def test_a_weekly_restart_comes_at_the_first_opening_of_the_week(days, first):
    assert Hours("07:00-17:30", days).last_reset(in_new_york("2027-01-14 12:00"), "weekly") == in_new_york(
        f"{first} 07"
    )


@pytest.mark.parametrize("venue", [{"hours": "7am-5pm"}, {"hours": "07:00-25:00"}, {"days": []}, {"days": ["monday"]}])
def test_wrong_hours_are_refused_by_name(tmp_path, venue):
    with pytest.raises(UsageError, match=f"venue.{next(iter(venue))}"):
        parse_settings(toml(merged(SETTINGS, {"venue": venue})).encode(), tmp_path / "config.toml")


def test_at_the_close_it_withdraws_then_logs_out_and_stays_out_in_silence_until_the_opening(make_bench):
    bench = make_bench(venue={"hours": "07:00-10:00:10"})
    quote = bench.live()
    bench.wait(10.1)
    assert (len(bench.withdrawals(quote)), bench.up, bench.reason()) == (1, {"rq", "tr"}, "outside hours")
    bench.cancel(quote)
    bench.wait(21 * HOUR - 11)
    assert (bench.up, bench.kept_out, bench.alerts) == (set(), {"rq", "tr"}, [])
    assert [str(obstacle) for obstacle in bench.state.obstacles()] == [
        "outside hours: they open Wed 07:00:00 in New York"
    ]
    bench.wait(1)
    assert bench.kept_out == set()
    bench.wait(60)
    assert "Not logged on: RQ, TR" in bench.alerts[0].text


def test_a_withdrawal_that_is_unconfirmed_at_the_close_raises_an_alert(make_bench):
    bench = make_bench(venue={"hours": "07:00-10:00:10"})
    bench.live()
    bench.wait(10.1)
    bench.tell("rq", "j", [(45, bench.withdrawals()[0][34])])
    bench.wait(2.5)
    assert len(bench.withdrawals()) == 2
    bench.wait(1)
    assert (bench.up, [alert.topic for alert in bench.alerts]) == (set(), ["reject", "withdrawal"])


@pytest.mark.parametrize(("reset", "days"), [("never", []), ("daily", [1, 2, 3, 6, 7]), ("weekly", [6])])
def test_numbers_restart_at_the_opening_and_not_when_the_bot_restarts_within_the_day(make_bench, reset, days):
    bench, restarted = make_bench(venue={"hours": "07:00-17:30", "days": WORKDAYS, "sequence_reset": reset}), []
    for day in range(1, 8):
        bench.wait(24 * HOUR)
        if bench.numbers["rq"] == bench.state.numbers["rq"] == 0:
            restarted.append(day)
        if not bench.kept_out:
            bench.log_in("rq", "tr")
            bench.engine.commit()
            number = bench.numbers["rq"]
            bench.restart()
            assert bench.numbers["rq"] > number
    assert (restarted, bench.state.halt) == (days, None)


def test_refused_logons_are_explained_once_and_tried_less_and_less_often(bench):
    bench.drop("rq")
    pauses = []
    for _ in range(8):
        bench.deliver("rq", "5", [(58, "Unknown CompID")])
        bench.wire.on_logout("rq")
        bench.step()
        pauses.append(0)
        while "rq" in bench.kept_out:
            bench.wait(1)
            pauses[-1] += 1
    assert pauses == [0, 2, 4, 8, 16, 32, 60, 60]
    assert [alert.text for alert in bench.alerts].count("RQ's logon was refused: Unknown CompID.") == 1
    assert "RQ is not logged on (Unknown CompID)" in str(bench.state.obstacles()[0])
    bench.log_in("rq")
    bench.drop("rq")
    assert bench.kept_out == set()


def test_a_session_whose_numbers_disagree_stays_out_when_the_others_come_back_from_a_trail_failure(bench):
    bench.deliver("rq", "5", [(58, "MsgSeqNum too low, expecting 90 but received 7")])
    bench.drop("rq")
    bench.wire.log_out("tr", stay_out=True)
    bench.step()
    bench.wire.log_on()
    bench.wait(1)
    assert bench.kept_out == {"rq"}


def test_a_logon_that_gets_no_answer_says_what_to_check(bench):
    bench.drop("rq")
    bench.wire.on_logout("rq")
    bench.step()
    assert "no answer to our Logon; check venue.comp_id" in bench.alerts[-1].text
