import shutil
from contextlib import closing
from datetime import UTC, datetime

import pytest

from bot.model.errors import Failure
from bot.store.reference.store import ReferenceStore
from bot.store.replacement import GuardedTrail, StoreReplaced, check_of
from bot.store.trail.store import TrailStore
from tests.support.bench import BONDS

MONDAY, TUESDAY = (datetime(2027, 1, day, tzinfo=UTC) for day in (11, 12))
DAMAGE = {
    "deleted": lambda file, other: file.unlink(),
    "renamed over": lambda file, other: other.replace(file),
    "copied over": lambda file, other: shutil.copyfile(other, file),
    "emptied": lambda file, other: file.write_bytes(b""),
}


@pytest.fixture
def var(tmp_path, empty_stores):
    shutil.copytree(empty_stores, tmp_path / "other")
    return shutil.copytree(empty_stores, tmp_path / "var")


@pytest.mark.parametrize("damage", DAMAGE)
def test_the_very_next_commit_fails_once_the_trails_file_is_not_the_same(var, entries, damage):
    with TrailStore(var) as store, closing(check_of(store)):
        trail = GuardedTrail(store)
        trail.append(entries)
        trail.checkpoint()
        trail.save_snapshot(b"state")
        trail.check()
        DAMAGE[damage](var / "trail.db", var.parent / "other/trail.db")
        with pytest.raises(StoreReplaced, match=r"trail\.db was .* while the bot was running"):
            trail.append(entries)


def test_a_trail_whose_log_is_deleted_is_noticed_and_rescued_whole(var, entries):
    with TrailStore(var) as store, closing(check_of(store)) as check:
        store.append(entries)
        check.check()
        (var / "trail.db-wal").unlink()
        with pytest.raises(StoreReplaced, match="-wal was deleted"):
            check.check()
        check.rescue().replace(var.parent / "other/trail.db")
    with TrailStore(var.parent / "other") as rescued:
        assert rescued.verify()[0] == len(entries)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_reference_store_may_be_imported_into_and_not_replaced(var, damage):
    for folder, day in ((var, MONDAY), (var.parent / "other", TUESDAY)):
        with ReferenceStore(folder) as store:
            store.load(day, bonds=BONDS.values())
    with ReferenceStore(var) as store, closing(check_of(store)) as check:
        store.load(TUESDAY, restrictions=[])
        with store.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as importer:
            importer.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
        check.check()
        DAMAGE[damage](var / "reference.db", var.parent / "other/reference.db")
        with pytest.raises(StoreReplaced, match=r"reference\.db was"):
            check.check()
        assert (check.rescue() is not None) == (damage in ("deleted", "renamed over"))


def test_a_trail_in_postgres_that_is_put_back_to_an_earlier_dump_is_noticed(server, entries):
    with TrailStore(*server) as store:
        store.append(entries)
        check = check_of(store)
        store.append(entries)
        check.check()
        server.sql(
            "trail", "ALTER TABLE trail DISABLE TRIGGER USER", f"DELETE FROM trail WHERE number > {len(entries)}"
        )
        store.append(entries)
        with pytest.raises(StoreReplaced, match="The trail was emptied or replaced") as replaced:
            check.check()
        trail = GuardedTrail(store)
        trail.fault = str(replaced.value)
        with pytest.raises(Failure, match="emptied or replaced"):
            trail.append(entries)
