import re
import subprocess
from datetime import timedelta
from threading import Thread

import pytest
from pydantic import SecretStr

from bot.audit import portfolio
from bot.audit.booking_file import BookingFile
from bot.audit.replay import replay
from bot.config.settings import Database
from bot.engine.follower import restore
from bot.model.errors import Failure, UsageError
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore
from bot.tools.archive import archive
from bot.tools.backup import back_up
from tests.support.peer import RFOBOT, toml
from tests.support.script import ACME


def test_copies_taken_under_imports_and_quotes_hold_every_batch_that_they_name_and_replay(bench):
    bench.fill(bench.live())
    copies, settings = [bench.folder / f"copy-{number}" for number in range(6)], bench.settings
    copying = Thread(target=lambda: [back_up(settings, copy) for copy in copies])
    copying.start()
    while copying.is_alive():
        bench.mark(ACME, 100)
        bench.cancel(bench.live())
    for copy in copies:
        with TrailStore(copy) as trail, ReferenceStore(copy) as reference:
            assert 0 < restore(trail).batch <= reference.latest()
            assert [(line.id, line.face) for line in portfolio.positions(trail, reference)] == [(ACME, 100_000)]
            if copy == copies[0]:
                assert replay(trail.entries(), reference).rows == trail.head()[0]


def test_a_copy_is_private_gives_its_head_and_books_no_fill_again(bench):
    bench.fill(bench.live())
    bench.engine.commit()
    BookingFile(bench.settings.data_dir, bench.trail).catch_up()
    made = back_up(bench.settings, copy := bench.folder / "copy")
    assert ((made.rows, made.head), made.files) == (bench.trail.head(), [".bookings.row", "reference.db", "trail.db"])
    assert {path.stat().st_mode & 0o077 for path in (copy, *copy.iterdir())} == {0}
    with TrailStore(copy) as trail:
        BookingFile(copy, trail).catch_up()
    assert len((copy / "bookings.csv").read_text().splitlines()) == 1


def test_a_folder_that_holds_anything_is_refused(bench):
    with pytest.raises(UsageError, match="is not empty"):
        back_up(bench.settings, bench.settings.data_dir)


def test_a_copy_that_fails_leaves_nothing_that_looks_like_a_backup(bench):
    (bench.settings.data_dir / "history.db").write_text("not a database" * 100)
    with pytest.raises(Failure, match="cannot be copied"):
        back_up(bench.settings, bench.folder / "copy")
    assert list((bench.folder / "copy").iterdir()) == []


def test_a_store_in_postgresql_is_referred_to_pg_dump(bench):
    database = Database(url=SecretStr("postgresql+psycopg://me:hunter2@localhost/db"))
    with pytest.raises(UsageError, match="pg_dump") as refusal:
        back_up(bench.settings.model_copy(update={"database": database}), bench.folder / "copy")
    assert "hunter2" not in str(refusal.value)


def test_every_file_and_folder_of_a_backup_is_synced(bench, program):
    bench.engine.commit()
    bench.trail.close()
    archive(bench.settings, bench.now() + timedelta(days=1), bench.now())
    (config := bench.folder / "backup.toml").write_text(toml(bench.tables))
    copy, trace = bench.folder / "copy", bench.folder / "trace"
    strace = program("strace"), "-f", "--seccomp-bpf", "-y", "-o", trace, "-e", "trace=fsync,fdatasync"
    subprocess.run([*strace, RFOBOT, "backup", copy, "--config", config], check=True, capture_output=True)
    synced = set(re.findall(r"<(.*)>\) += 0", trace.read_text().replace("/.unfinished", "")))
    assert {str(path) for path in (copy.parent, copy, *copy.rglob("*"))} - synced == set()
