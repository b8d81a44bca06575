"""Whatever reads the trail or the marks gets the same answer before and after archiving."""

import json
import re
import shutil
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from random import Random

import pytest
import sqlalchemy as sa
from msgspec.structs import replace

from bot.audit.booking_file import BookingFile
from bot.audit.own_trades import OwnTrades
from bot.bonds.terms import Bond
from bot.core.state.state import RunState
from bot.engine.follower import restore
from bot.model.commands import Resume
from bot.model.errors import Failure
from bot.model.estimates import Fit, FittedYield, Print
from bot.model.reference import Mark
from bot.store.reference.stand_ins import StandInReader
from bot.store.reference.store import ReferenceStore
from bot.store.reference.versions import ReferenceVersions
from bot.store.trail import search
from bot.store.trail.rows import FIRST_LINK
from bot.store.trail.store import TrailStore
from bot.tools.archive import archive
from bot.tools.backup import back_up
from tests.store.cluster import Place, open_to_others
from tests.store.test_trail import tamper
from tests.support.bench import START
from tests.support.script import ACME, NOTE

FEBRUARY, LATER = datetime(2027, 2, 1, tzinfo=UTC), datetime(2028, 1, 1, tzinfo=UTC)
MANUAL = Path(__file__).parents[3] / "docs/archives.md"


def archive_all(bench, before=LATER):
    """Small frames give a trail of a hundred rows as many edges between frames as a real one has."""
    bench.engine.commit()
    bench.trail.close()
    return archive(bench.settings, before, bench.now(), frame_rows=16)


def answers(trail):
    rows = list(trail.rows())
    numbers, times = range(20, len(rows) - 5), sorted({datetime.fromisoformat(row.time) for row in rows})
    names = sorted({name for row in rows for name in (row.rfo, row.ref) if name})
    return {
        "rows": (rows, list(trail.rows(33)), trail.head(), trail.verify(rows[9].hash)),
        "kinds": [list(trail.rows(25, kinds=kinds)) for kinds in (["booked", "halted"], ["request", "booked"], ["x"])],
        "period": [list(trail.rows(since=times[2], until=until)) for until in (times[4], times[-1], None)],
        "about": [trail.about(name) for name in names[::2]],
        "last": [trail.last(kind, before) for kind in ("adopted", "quoted") for before in (3, 50, len(rows))],
        "first": [search.first_row_from(trail, time, len(rows)) for time in (*times, FEBRUARY, LATER)],
        "scan": list(search.scan(trail, numbers, ["request", "sent"])),
        "latest": search.latest(trail, numbers, ["request", "booked"], 4),
        "count": search.count_requests(trail, numbers),
        "rfos": (search.about_all(trail, numbers, names), search.known_rfos(trail, [*names, "NONE"])),
        "state": replace(restore(trail), run=RunState()),
    }


def test_every_reader_gets_the_same_rows_as_more_is_archived_under_it(place, bench_at, trade):
    trade(bench := bench_at(place))
    with TrailStore(*place) as trail:
        expected = answers(trail)
        for before in (FEBRUARY, LATER):
            assert len(archive_all(bench, before).archives) == 1
            assert answers(trail) == expected
    assert archive_all(bench).archives == []
    assert place.sql("trail", "SELECT number FROM trail") == [(trail.head()[0],)]
    assert open_to_others(place.data_dir) == []
    own = "TRUNCATE archives" if place.url else "REPLACE INTO archives SELECT * FROM archives"
    for statement in ("DELETE FROM trail", "DELETE FROM archives", "UPDATE archives SET seal = ''", own):
        with pytest.raises(sa.exc.DBAPIError, match="append-only"):
            place.sql("trail", statement)


def test_a_bot_starts_with_no_snapshot_and_no_archive_and_books_a_late_correction(place, bench_at, trade):
    fills = trade(bench := bench_at(place))
    place.data_dir.mkdir(exist_ok=True)
    BookingFile(place.data_dir, bench.trail).catch_up()
    bench.kernel.save_snapshot(least_rows=0)
    state, live = replace(bench.state, run=RunState()), bench.priced()[-1]
    assert len(archive_all(bench).archives) == 2
    place.sql("trail", "DELETE FROM snapshots")
    away = (place.data_dir / "archive").rename(bench.folder / "away")
    assert (restore(bench.trail), len(state.adjustments)) == (state, 1)
    bench.restart()
    assert (bench.reason(), len(bench.withdrawals(live))) == ("halted", 2)
    bench.tell("dc", "8", fills[1])
    bench.correct(fills[1], 70, "99.25")
    bench.command(Resume("the test is over"))
    assert (bench.priced(bench.request())[0][132], bench.positions()) == ("100.400", {ACME: 120_000, NOTE: 500_000})
    own_trades, sold = OwnTrades(bench.trail), Print(ACME, START, 99.75, 100_000, None)
    assert not own_trades.includes(replace(sold, time=LATER))
    BookingFile(place.data_dir, bench.trail).catch_up()
    assert len((place.data_dir / "bookings.csv").read_text().splitlines()) == 7
    with pytest.raises(Failure, match=r"archive .*00001-2027-01-12-to-2027-01-12 is missing"):
        bench.story(dict(fills[1])[17])
    away.rename(place.data_dir / "archive")
    assert own_trades.includes(sold)
    assert [fill.face for fill in bench.story(dict(fills[1])[17]).fills] == [70_000]
    assert [trade["face"] for trade in bench.trades()] == [50_000, 70_000]


def test_a_changed_missing_or_reordered_archive_is_named(bench, trade):
    def problem():
        with TrailStore(bench.settings.data_dir) as trail, pytest.raises(Failure) as failure:
            trail.verify()
        return str(failure.value)

    trade(bench)
    first, second = map(Path, archive_all(bench).archives)
    for path in first.iterdir():
        content = path.read_bytes()
        path.write_bytes(content[:9] + bytes([content[9] ^ 1]) + content[10:])
        assert f"{path} was changed" in problem()
        path.unlink()
        assert f"{path} is missing" in problem()
        path.write_bytes(content)
    aside = first.rename(bench.folder / "aside")
    assert f"{first} is missing" in problem()
    second.rename(first)
    aside.rename(second)
    assert f"out of order: {first} holds the files of {second.name}" in problem()
    second.rename(aside)
    first.rename(second)
    aside.rename(first)


@pytest.mark.parametrize(
    ("change", "says"),
    [
        (
            "INSERT INTO trail SELECT 5, time, steady, kind, version, rfo, ref, payload, hash FROM trail LIMIT 1",
            "Row 5 in the database differs from its archive",
        ),
        ("UPDATE trail SET rfo = 'x' WHERE number = (SELECT last_row FROM archives)", "differs from its archive"),
        ("INSERT INTO archives SELECT last_row + 1, name, seal, manifest FROM archives", "entry for the archive 00001"),
    ],
)
def test_a_row_among_the_archived_ones_or_a_false_entry_for_an_archive_is_named(bench, change, says):
    archive_all(bench)
    shutil.copytree(bench.settings.data_dir, copy := bench.folder / "copy")
    tamper(Place(copy, None), change)
    with TrailStore(copy) as trail, pytest.raises(Failure, match=says):
        trail.verify()


def test_a_damaged_checkpoint_is_named_and_the_archives_stand_in_until_the_next_one(bench, trade):
    trade(bench)
    archive_all(bench, FEBRUARY)
    with bench.trail.engine.begin() as connection:
        connection.exec_driver_sql("UPDATE checkpoints SET state = x'00'")
    with pytest.raises(Failure, match="or the checkpoint"):
        bench.trail.verify()
    assert bench.positions() == {ACME: 150_000, NOTE: 500_000}
    archive_all(bench)
    assert restore(bench.trail) == replace(bench.state, run=RunState())


def test_marks_of_any_batch_read_the_same_with_holds_late_history_and_a_bond_that_is_renamed(bench):
    def every_answer():
        with ReferenceStore(*place) as store, ReferenceVersions(*place, batch) as versions:
            found = [store.find_all([figi, isin, ACME], number) for number in range(1, batch + 1)]
            found += versions.bonds([figi, isin, ACME]), store.held_marks(ACME, batch)
        with ReferenceVersions(*place, since=bench.now() - timedelta(minutes=14)) as versions:
            return found, versions.bonds([isin, ACME])

    place, random, figi, isin = Place(bench.settings.data_dir, None), Random(5), "BBG000BLNNH6", "US023135CF19"
    bond = Bond(figi, "corporate", 5, date(2032, 6, 1), figi=figi)
    bench.load(bonds=[bond])
    for step in range(20):
        bench.wait(60)
        marks = [
            Mark(name, bench.now() - timedelta(minutes=random.choice([0, 0, 9])), Decimal(step + 90), source=source)
            for name, source in random.sample([(ACME, "a"), (ACME, "b"), (figi, "a")], 2)
        ]
        with bench.reference.writing("marks.csv", bench.now) as writer:
            writer.add_bonds([replace(bond, id=isin)] if step == 12 else [])
            writer.add_marks(marks, lambda *_: random.random() < 0.3)
            writer.accept_marks([ACME] if step % 7 == 0 else [])
        bench.load()
        if step % 10 == 9:
            batch = writer.number
            expected = every_answer()
            assert archive_all(bench, bench.now() - timedelta(minutes=2)).marks > 0
            assert every_answer() == expected
    archive_all(bench)
    assert every_answer() == expected
    assert place.sql("reference", "SELECT count(*) <= 3 * (SELECT count(*) FROM mark_chains) FROM marks") == [(True,)]
    away = (second := next(place.data_dir.glob("archive/00002-*"))).rename(bench.folder / "away")
    with pytest.raises(Failure, match=r"Older marks of \w+ are in an archive that is missing"):
        every_answer()
    away.rename(second)


def test_prints_and_fits_of_any_batch_read_the_same_and_the_latest_need_no_archive(place, bench_at):
    bench, random, bonds = bench_at(place), Random(1), [ACME, NOTE, "US0000000002"]

    def load(bond, number):
        with bench.reference.writing("prints.csv", bench.now) as batch:
            times = (bench.now() - timedelta(hours=random.randrange(2000)) for _ in range(5))
            batch.stand_ins.add_prints(Print(bond, time, 99 + random.random(), 1000, None) for time in times)
        with bench.reference.writing("fit", bench.now) as batch:
            fit = Fit("corporate" if number else "treasury", 0, bench.now(), False, False, 9, 1.0, 1.0, 0.9)
            batch.stand_ins.add_fit(fit, [(bond, FittedYield(4.0 + number, 5.5, False, ((NOTE, 1, 2, 3),)))])
        bench.load()

    def read(batches):
        reader = bench.reference.stand_ins
        fits = [fit for batch in batches for each in ("corporate", "treasury") if (fit := reader.fit(each, batch))]
        fitted = [reader.fitted(bond, fit) for bond in bonds for fit in fits]
        return fitted, [reader.prints(bond, batch) for bond in bonds for batch in batches]

    for number, bond in enumerate([NOTE, NOTE, ACME, ACME, ACME, bonds[2], ACME, NOTE, ACME]):
        bench.pause(10 * 86400)
        load(bond, number)
    every = range((last := bench.reference.latest()) + 1)
    before, latest, printed = read(every), read([last]), bench.reference.stand_ins.every_print(ACME, last)
    assert archive_all(bench).estimates == (25 - 6) + (15 - 6) + 7
    assert (read(every), bench.reference.stand_ins.every_print(ACME, last)) == (before, printed)
    away = (place.data_dir / "archive").rename(place.data_dir / "away")
    bench.reference.stand_ins = StandInReader(bench.reference._prepare, place.data_dir)
    assert read([last]) == latest
    with pytest.raises(Failure, match="is missing"):
        read([last - 1 - 6])
    away.rename(place.data_dir / "archive")


def test_a_backup_has_the_archives_and_an_examiner_can_follow_the_manual_in_it(bench, trade, program):
    def run(script, **options):
        return subprocess.check_output(script, shell=True, cwd=copy / "archive", text=True, **options)

    trade(bench)
    archive_all(bench)
    rows = list(bench.trail.rows())
    copy = bench.folder / "copy"
    assert back_up(bench.settings, copy).head == rows[-1].hash
    manual, _, _ = MANUAL.read_text().partition("## Handing")[2], program("zstd"), program("jq")
    shown = run("""set -e; RFO='BIG,"payload":'\n""" + re.search(r"```sh\n(.*?)```", manual, re.S)[1])
    assert (shown.count('"replaces"'), shown.count('"kind": "request"')) == (5, 4)
    (copy / "archive/chain.py").write_text(re.search(r"```python\n(.*?)```", manual, re.S)[1])
    hashes = run(f"zstd -dc 0*/trail.jsonl.zst | {sys.executable} -I chain.py {FIRST_LINK}")
    assert hashes.splitlines() == [f"{row.number} {row.hash}" for row in rows]
    reference = [*map(json.loads, run("zstd -dc 0*/reference.jsonl.zst 0*/marks.jsonl.zst").splitlines())]
    assert {(each.get("table"), each.get("price")) for each in reference if each.get("id") == ACME} == {
        ("bonds", None),
        *((None, price) for price in ("100", "100.25", "100.5", "100.75")),
    }
