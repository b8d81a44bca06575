"""Stores that earlier releases wrote with tests/releases/make_store.py, opened by today's code on both databases."""

import csv
import json
import tarfile
import tomllib
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import psycopg
import pytest

from bot.audit.booking_file import COLUMNS, BookingFile
from bot.config.file import load_settings
from bot.control.status import running_status
from bot.live.standby import Standby
from bot.model.commands import Resume
from bot.plugins.sources import read_strategies
from bot.store.formats import outdated_branches
from bot.store.opening import write_trail
from bot.store.trail.store import TrailStore
from bot.system import locks
from tests.releases.make_store import CORPORATE, MUNICIPAL, SCHEMA, ask
from tests.support.bench import Bench, merged
from tests.support.peer import toml

RELEASES = Path(__file__).parents[1] / "releases"
VERSIONS = sorted(path.name.removesuffix("-sqlite.tar.xz") for path in RELEASES.glob("*-sqlite.tar.xz"))


@pytest.fixture(params=VERSIONS)
def folder(request, place):
    """The folder of a release's settings, which name its store."""
    folder = place.data_dir.parent
    with tarfile.open(RELEASES / f"{request.param}-{'postgres' if place.url else 'sqlite'}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    if place.url:
        with psycopg.connect(place.url.replace("+psycopg", "")) as connection:
            connection.execute((folder / "dump.sql").read_text().replace(f"{SCHEMA}.", ""))
    (folder / "config.toml").write_text(toml(merged(tables_in(folder), place.tables)))
    return folder


def tables_in(folder):
    return tomllib.loads((folder / "config.toml").read_text())


def expected_in(folder):
    return json.loads((folder / "expected.json").read_text())


def assert_extends(new, old, where):
    """Checks that two JSON values are the same, except that an object may have gained keys after its old ones."""
    if isinstance(old, dict):
        assert list(new)[: len(old)] == list(old), where
        for key in old:
            assert_extends(new[key], old[key], f"{where}: {key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for index, pair in enumerate(zip(new, old, strict=True)):
            assert_extends(*pair, f"{where}: {index}")
    else:
        assert new == (pytest.approx(old, rel=1e-12) if isinstance(old, float) else old), where


def lines_of(path):
    with path.open(newline="") as file:
        return list(csv.reader(file))


def test_there_is_a_store_to_open():
    assert "0.1.0" in VERSIONS


@pytest.mark.slow
def test_todays_commands_give_the_answers_that_the_release_gave(folder):
    for command, answer in expected_in(folder)["answers"].items():
        if command.startswith(f"bond {MUNICIPAL}"):  # Release 0.1.0 could not find its curve, "Muni  AAA".
            answer |= {"analytics": {"settle": "2026-01-14", "price": 107.62655675675283}, "unpriced": None}
        assert_extends(ask(folder, command), answer, command)
    status = ask(folder, "status")
    assert not status["quoting"]
    assert any("the upgrade" in reason for reason in status["reasons"])
    assert ask(folder, "audit replay")["ok"]
    assert ask(folder, "backtest")["quoted"] >= 7


def test_a_bot_that_starts_on_it_stays_halted_withdraws_what_was_live_and_carries_on(folder):
    expected, booking_file = expected_in(folder), folder / "var" / "bookings.csv"
    booked = lines_of(booking_file)
    start = datetime.fromisoformat(expected["ended"]) + timedelta(seconds=2)
    write_trail(load_settings(folder / "config.toml")).close()  # A bot upgrades the store as it starts.
    with closing(Bench(folder, start, **tables_in(folder))) as bench:
        assert sorted(withdrawal[117] for withdrawal in bench.withdrawals()) == sorted(expected["live"])
        assert bench.positions() == {line["id"]: line["face"] for line in expected["answers"]["positions"]}
        assert bench.reason() == "halted"
        for withdrawal in bench.withdrawals():
            bench.cancel(withdrawal)
        bench.command(Resume("the upgrade is done"))
        assert bench.story(bench.request(bond=CORPORATE)).fair.price == 103.25
        assert bench.story(bench.request(bond=MUNICIPAL)).fair.price == pytest.approx(107.6266, abs=1e-4)
        for bond, bid in expected.get("bids", {}).items():  # They rest on schedules, estimates, an axe and a widening.
            assert float(bench.quote(bond=bond)[132]) == pytest.approx(bid, abs=0.002), bond
        bench.fill(bench.live(), tags={17: "AFTER-THE-UPGRADE"})
        bench.engine.commit()
        BookingFile(bench.settings.data_dir, bench.trail).catch_up()
    *lines, last = lines_of(booking_file)
    assert [line[: len(booked[0])] for line in lines] == booked
    assert ({len(line) for line in (*lines, last)}, last[3]) == ({len(COLUMNS)}, "AFTER-THE-UPGRADE")


@pytest.mark.slow
def test_it_can_be_archived_and_then_verifies_and_gives_the_same_answers(folder):
    earlier = max((json.loads(path.read_text())["last_row"] for path in folder.rglob("manifest.json")), default=0)
    answers, archived = expected_in(folder)["answers"], ask(folder, "audit archive --before 2999-01-01")
    assert (earlier + archived["rows"], archived["marks"] > 0) == (answers["audit verify"]["rows"], True)
    for command in ("audit verify", "positions", "trades"):
        assert_extends(ask(folder, command), answers[command], command)


@pytest.mark.parametrize("make_place", ["postgres"], indirect=True)
@pytest.mark.parametrize("folder", ["0.1.0"], indirect=True)
def test_a_standby_follows_an_older_releases_bot_and_upgrades_the_store_only_when_it_takes_over(folder, place):
    settings, problems = load_settings(folder / "config.toml"), []
    loaded = SimpleNamespace(settings=settings, configured=read_strategies(settings, folder), pending=())
    where = *place, settings.venue.environment
    with (
        TrailStore(*place) as old_bot,
        locks.lock(settings.data_dir, locks.RUNNING),
        locks.lock(settings.data_dir, locks.WRITING),
        closing(Standby(SimpleNamespace(edited=lambda: False), loaded)) as standby,
    ):
        old_bot.lock()

        def stop_the_old_bot_once_it_is_followed():
            if standby.follower:
                assert (standby.follower.row, bool(outdated_branches(*where))) == (old_bot.head()[0], True)
                assert "has no sequence numbers" in running_status(settings.data_dir).warnings[-1]
                old_bot.unlock()
            return bool(problems)

        with standby.wait_to_lead(stop_the_old_bot_once_it_is_followed, problems.append) as trail:
            assert (outdated_branches(*where), trail.last_written) == ({}, standby.follower.row)
