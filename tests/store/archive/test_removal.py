"""Nothing is lost when `audit archive` is killed, runs out of disk, or finds something wrong."""

import gzip
import os
import resource
import shutil
import signal
import sys
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import pytest
import sqlalchemy as sa

from bot.engine.follower import restore
from bot.model.errors import Failure
from bot.store.archive.removal import only_archiver
from bot.store.trail import handover
from bot.store.trail.store import TrailStore
from bot.tools.archive import archive
from bot.tools.backup import back_up
from tests.store.cluster import Place
from tests.store.test_trail import tamper
from tests.support.peer import eventually
from tests.support.script import ACME

JANUARY, LATER = datetime(2027, 1, 20, tzinfo=UTC), datetime(2999, 1, 1, tzinfo=UTC)
WRITES = ("INSERT", "DELETE", "VACUUM")


def in_another_process(bench, prepare):
    """Archives January, and returns the exit status: 0 when done, 3 after a Failure, or minus a signal's number."""

    def run():
        prepare()
        try:
            archive(bench.settings, JANUARY, bench.now())
        except Failure as failure:
            os.write(writer, str(failure).encode())
            os._exit(3)

    bench.trail.close()
    bench.reference.close()
    reader, writer = os.pipe()
    (child := get_context("fork").Process(target=run)).start()
    os.close(writer)
    with os.fdopen(reader) as pipe:
        text = pipe.read()
    child.join()
    return child.exitcode, text


def die_before_a_new_step(folder, steps):
    """Has this process killed before any change to a file or a database that no earlier process was killed before."""
    done, record = set(steps.read_text().splitlines()), os.open(steps, os.O_WRONLY | os.O_APPEND)

    def step(name):
        if name not in done:
            os.write(record, f"{name}\n".encode())
            os.kill(os.getpid(), signal.SIGKILL)

    def on_event(event, arguments):
        if event in ("open", "os.rename", "os.remove") and str(path := arguments[0]).startswith(str(folder)):
            verb = event if event != "open" else "write" if arguments[2] & os.O_WRONLY else "read"
            if verb != "read" or Path(path).name == "SHA256SUMS":
                step(f"{verb} {Path(path).relative_to(folder)}")

    def on_statement(connection, cursor, statement, *_):
        if statement.startswith(WRITES):
            step(name := " ".join(statement.split()[:3]))
            connection.info["last"] = name

    sys.addaudithook(on_event)
    sa.event.listen(sa.Engine, "before_cursor_execute", on_statement)
    sa.event.listen(sa.Engine, "commit", lambda connection: step(f"commit {connection.info.get('last')}"))


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def records(bench):
    marks = [bench.reference.find(ACME, batch).marks for batch in range(1, bench.reference.latest() + 1)]
    with TrailStore(bench.settings.data_dir, bench.settings.database_url) as trail:
        return trail.verify(), marks, restore(trail).positions


@pytest.mark.slow
def test_it_can_be_killed_before_each_step_and_run_again(place, bench_at, trade):
    trade(bench := bench_at(place))
    (log := place.data_dir / "fix/log/rq.messages.20270101-000000-000000.log").parent.mkdir(parents=True)
    log.write_text("a line\n")
    os.utime(log, (0, 0))
    (steps := bench.folder / "steps").touch()
    folder = bench.folder / "none" if place.url else place.data_dir  # The files are written alike for both databases.
    expected = records(bench)
    while (status := in_another_process(bench, lambda: die_before_a_new_step(folder, steps))) != (0, ""):
        assert status == (-signal.SIGKILL, "")
        assert records(bench) == expected, steps.read_text()
    assert {"INSERT INTO checkpoints", "commit DELETE FROM trail", "commit DELETE FROM marks"} < {
        *steps.read_text().splitlines()
    }
    assert place.url or "os.rename archive/.unfinished" in steps.read_text().splitlines()
    assert (names_in(place.data_dir / "archive")) == ["00001-2027-01-12-to-2027-01-12", "fix-logs"]
    assert place.sql("trail", "SELECT min(number) FROM trail") == [(bench.trail.archives().last_row,)]
    assert not log.exists()
    assert gzip.decompress((place.data_dir / f"archive/fix-logs/{log.name}.gz").read_bytes()) == b"a line\n"
    assert records(bench) == expected


def test_a_disk_with_no_room_gets_a_clear_error_and_a_later_run_finishes(bench, trade):
    def fill_disk():
        sys.addaudithook(lambda event, given: event == "os.mkdir" and "unfinished" in str(given[0]) and limit_files())

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    trade(bench)
    expected = records(bench)
    status, text = in_another_process(bench, fill_disk)
    assert (status, "cannot be written: File too large. Nothing is lost" in text) == (3, True)
    assert (names_in(bench.settings.data_dir / "archive"), records(bench)) == ([], expected)
    assert len(archive(bench.settings, LATER, bench.now()).archives) == 2


def test_a_trail_whose_chain_is_broken_is_not_archived(bench):
    place = Place(bench.settings.data_dir, None)
    bench.fill(bench.live())
    bench.engine.commit()
    bench.trail.close()
    tamper(place, "UPDATE trail SET version = 0 WHERE number = 12")
    with pytest.raises(Failure, match="Row 12 was changed"):
        archive(bench.settings, LATER, bench.now())
    assert names_in(place.data_dir / "archive") == []
    place.sql("trail", "UPDATE trail SET version = 1 WHERE number = 12")


def test_an_archive_that_the_trail_does_not_list_is_never_deleted_or_taken_on_trust(make_bench):
    other, bench = make_bench(), make_bench()
    other.reason()
    other.trail.close()
    foreign = Path(archive(other.settings, JANUARY, other.now()).archives[0])
    stray = shutil.copytree(foreign, bench.settings.data_dir / "archive" / foreign.name)
    for says in ("rows that the trail lacks", "rows differ"):
        bench.engine.commit()
        bench.trail.close()
        with pytest.raises(Failure, match=f"{stray} cannot be verified.*{says}"):
            archive(bench.settings, LATER, bench.now())
        assert (len(names_in(stray)), bench.trail.archives().last_row) == (8, 0)
        bench.live(size=50)


def test_rows_stay_if_their_archive_is_damaged_between_two_runs(bench, trade):
    def die_before_deleting(connection, cursor, statement, *_):
        if statement.startswith("DELETE FROM trail"):
            os._exit(9)

    trade(bench)
    listen = partial(sa.event.listen, sa.Engine, "before_cursor_execute", die_before_deleting)
    assert in_another_process(bench, listen) == (9, "")
    content = (path := next(bench.settings.data_dir.glob("archive/0*/trail.jsonl.zst"))).read_bytes()
    path.write_bytes(content[:-1])
    with pytest.raises(Failure, match="was changed"):
        archive(bench.settings, LATER, bench.now())
    assert bench.trail.fetch(sa.select(sa.text("min(number) FROM trail"))) == [(1,)]
    path.write_bytes(content)


def test_the_bot_deletes_nothing_for_a_command_that_has_died(tmp_path):
    with handover.asking(tmp_path, None) as file:
        assert handover.asked(tmp_path) == b""
        os.link(file, tmp_path / "left")
    (tmp_path / "left").rename(file)
    assert handover.asked(tmp_path) is None


def test_a_second_archiver_and_a_backup_are_kept_out(place, bench_at):
    bench = bench_at(place)
    bench.engine.commit()
    elsewhere = bench.settings.model_copy(update={"data_dir": bench.folder / "other"} if place.url else {})
    with only_archiver(bench.settings, bench.trail):
        with pytest.raises(Failure, match="Another `audit archive`"):
            archive(elsewhere, LATER, bench.now())
        with suppress(Failure):
            back_up(bench.settings, bench.folder / "copy")
    assert not (bench.folder / "copy/trail.db").exists()


def test_it_runs_beside_a_quoting_bot_whose_file_shrinks(desk):
    file = desk.start().folder / "var/trail.db"
    fill, live = desk.fill(desk.live()), desk.live(firm=100)
    padded = [desk.request(size=999, tags={58: "x" * 20_000}) for _ in range(25)]
    desk.story(padded[-1])
    eventually(lambda: file.stat().st_size + Path(f"{file}-wal").stat().st_size > 500_000)
    assert desk.ask("audit", "archive", "--before", "2999-01-01")["rfos"] == 27
    eventually(lambda: file.stat().st_size < 200_000, "the shrinking of the file")
    desk.correct(fill, 80, "99.5")
    desk.fill(live)
    assert desk.quote()
    eventually(lambda: desk.ask("positions")[0]["face"] == 180_000, "the correction and the fill")
    assert (desk.status()["quoting"], desk.story(padded[0])["reason"]) == (True, "max_quote_face")
    assert (desk.stop(), desk.ask("audit", "replay")["ok"]) == (0, True)
