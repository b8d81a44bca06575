import hashlib
import subprocess
from datetime import UTC, datetime
from decimal import Decimal
from random import Random

import pytest
import sqlalchemy as sa

from bot.engine.follower import encode_snapshot, restore
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.inputs import Incident
from bot.store.trail import tables
from bot.store.trail.rows import time_text
from bot.store.trail.store import TrailStore
from bot.system.clock import system_clock
from tests.support.script import ACME


@pytest.fixture
def trail(busy):
    with TrailStore(*busy) as trail:
        yield trail


def tamper(place, statements):
    triggers = ["append_only ON trail", "no_delete ON trail"] if place.url else ["no_update", "no_delete", "no_replace"]
    place.sql("trail", *(f"DROP TRIGGER trail_{name}" for name in triggers), *statements.split(";"))


def test_the_database_itself_refuses_to_change_the_trail(busy):
    own = "TRUNCATE trail" if busy.url else "REPLACE INTO trail SELECT * FROM trail WHERE number = 3"
    for statement in ("UPDATE trail SET rfo = 'x'", "DELETE FROM trail", own):
        with pytest.raises(sa.exc.DBAPIError, match="append-only"):
            busy.sql("trail", statement)


@pytest.mark.parametrize(
    ("statements", "says"),
    [
        *(
            (f"UPDATE trail SET {column} = {value} WHERE number IN (12, 20)", "Row 12 was changed")
            for column, value in [
                ("payload", "payload || ' '"),
                ("time", "'2020'"),
                ("steady", 7),
                ("kind", "'x'"),
                ("version", 0),
                ("rfo", "'x'"),
                ("ref", "'x'"),
                ("hash", "'x'"),
            ]
        ),
        ("DELETE FROM trail WHERE number = 12", "Row 12 was removed"),
        ("DELETE FROM trail WHERE number = 1", "Row 1 was removed"),
        (
            "INSERT INTO trail SELECT 0, time, steady, kind, version, rfo, ref, payload, hash FROM trail LIMIT 1",
            "Row 0 was inserted",
        ),
        (
            "UPDATE trail SET number = -number WHERE number IN (12, 13);"
            "UPDATE trail SET number = 25 + number WHERE number < 0",
            "Row 12 was changed, inserted or moved",
        ),
    ],
)
def test_verify_names_the_first_row_that_was_tampered_with(trail, busy, statements, says):
    tamper(busy, statements)
    with pytest.raises(Failure, match=says):
        trail.verify()


def test_start_up_names_a_row_that_refers_to_one_that_was_removed(trail, busy):
    tamper(busy, "DELETE FROM trail WHERE kind = 'opened'")
    with pytest.raises(Failure, match=r"Row \d+ of the trail refers to '.+', which the rows before it lack. Run"):
        restore(trail)


def test_a_cut_off_tail_shows_against_a_hash_noted_earlier(trail, busy):
    rows, head = trail.verify()
    assert trail.verify(head) == (rows, head)
    tamper(busy, f"DELETE FROM trail WHERE number = {rows}")
    with pytest.raises(Failure, match=f"cut off after row {rows - 1}"):
        trail.verify(head)


def test_the_chain_can_be_checked_by_the_manuals_recipe(busy):
    link = "0" * 64
    for *columns, stored in busy.sql("trail", "SELECT * FROM trail ORDER BY number"):
        lines = [link, *("" if value is None else str(value) for value in columns)]
        link = hashlib.sha256("\n".join(lines).encode()).hexdigest()
        assert link == stored


def test_the_views_give_rfos_quotes_and_the_trades_that_stand(busy):
    rfos = busy.sql("trail", "SELECT security, side, face, pass_reason FROM rfos ORDER BY number")
    assert rfos == [(ACME, "bid", 100_000, None)] * 2 + [(ACME, "bid", 999_000, "max_quote_face")]
    assert busy.sql("trail", "SELECT price, face, shadow FROM quotes") == [(Decimal("99.75"), 100_000, False)] * 2
    assert busy.sql("trail", "SELECT id, face, price, contra FROM trades") == [(ACME, 80_000, 99.5, "BAST")]


def test_staged_rows_count_only_once_they_are_appended_and_are_written_once(trail, busy):
    entries, before = [Entry(system_clock(), Incident("test", str(number))) for number in range(200)], trail.head()[0]
    trail.stage(entries[:2])
    trail.close()
    trail.stage(entries[:3])
    trail.stage(entries[:70])
    assert trail.head()[0] == before
    trail.append(entries)
    assert [entry for _, entry in trail.entries(before)] == entries
    assert trail.verify()[0] == before + len(entries)


def test_a_checkpoint_empties_the_log_into_the_file_and_writing_goes_on(tmp_path, entries):
    with TrailStore(tmp_path / "var") as trail:
        trail.append(entries)
        trail.checkpoint()
        (tmp_path / "copy").mkdir()
        subprocess.run(["cp", tmp_path / "var/trail.db", tmp_path / "copy"], check=True)  # It keeps our locks.
        trail.append(entries)
        with TrailStore(tmp_path / "copy") as copy:
            assert (copy.verify()[0], trail.verify()[0]) == (len(entries), 2 * len(entries))


@pytest.mark.parametrize("text", ["2027-01-12T15:00:00.000000+00:00", "2027-01-12T23:59:59.000100-05:00"])
def test_times_are_stored_in_utc_at_one_width(text):
    time = datetime.fromisoformat(text)
    assert time_text(time) == time.astimezone(UTC).isoformat(timespec="microseconds")


def test_rare_kinds_and_the_trades_are_found_by_index(trail, busy):
    rare = sa.select(tables.trail).where(tables.of_kinds("booked")).compile(compile_kwargs={"literal_binds": True})
    explain = "EXPLAIN" if busy.url else "EXPLAIN QUERY PLAN"
    for query in (rare, "SELECT * FROM trades"):
        assert "trail_by_kind" in str(busy.sql("trail", f"{explain} {query}"))


def test_a_row_from_a_newer_release_is_refused_by_name(trail, busy):
    tamper(busy, "UPDATE trail SET version = 2 WHERE number = 5")
    with pytest.raises(Failure, match="Row 5 of the trail is from a newer rfobot"):
        list(trail.entries())


def test_any_text_from_the_venue_or_a_strategy_can_be_stored_and_queried(place, bench_at):
    bench, long = bench_at(place), Random(0).randbytes(5000).hex()
    bench.use(r"return Pass('nul \0, \\u0000, é, 100%')")
    assert bench.story(bench.request(tags={131: long})).reason is not None
    assert [rfo for rfo, _ in place.sql("trail", "SELECT rfo, pass_reason FROM rfos")] == [long]


def test_start_up_reads_only_the_rows_after_the_last_snapshot(place, bench_at):
    bench = bench_at(place)
    bench.fill(bench.live())
    bench.engine.commit()
    bench.trail.save_snapshot(encode_snapshot(bench.state))
    covered = bench.trail.head()[0]
    bench.fill(bench.live(), 40)
    bench.engine.commit()

    class Counting(TrailStore):
        def rows(self, *arguments, **options):
            for row in super().rows(*arguments, **options):
                read.append(row.number)
                yield row

    read = []
    with Counting(*place) as trail:
        assert restore(trail).positions.face(ACME) == 140_000
        assert read == list(range(covered + 1, trail.head()[0] + 1))
        place.sql("trail", "UPDATE snapshots SET seal = 'damaged'")
        read.clear()
        assert (restore(trail).positions.face(ACME), read[0]) == (140_000, 1)
