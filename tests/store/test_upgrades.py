"""The next release is a copy of this one with one more revision in each branch, run as a process."""

import hashlib
import os
import shutil
import stat
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
import sqlalchemy as sa

import bot
from bot.config.file import load_settings
from bot.model.errors import Failure, UsageError
from bot.store.formats import MIGRATIONS
from bot.store.opening import open_history, open_reference, read_trail, write_trail
from bot.system import locks
from tests.support.bench import SETTINGS, START, Bench, merged
from tests.support.peer import rfobot, toml
from tests.support.script import ACME

TABLES = {"trail": "snapshots", "reference": "bonds", "history": "logged_messages"}
OPENERS = [open_reference, open_history, read_trail, write_trail]
REVISION = """
import os
import sqlalchemy as sa
from alembic import op

revision, down_revision = "9999", "{last}"

def upgrade():
    with op.batch_alter_table("{table}") as table:
        table.add_column(sa.Column("added", sa.Integer, server_default="7"))
    op.execute(os.environ.get("THEN", "SELECT 1"))
"""
AT_ONCE = """
import gc, multiprocessing, pathlib, sys
gc.disable()
import alembic.command, psycopg, sqlalchemy.dialects.postgresql, sqlalchemy.dialects.sqlite
from bot.store import opening
from bot.config.file import load_settings

def race():
    for opener in (opening.read_trail, opening.open_reference, opening.open_history):
        together.wait(30)
        opener(settings)

forks, settings = multiprocessing.get_context("fork"), load_settings(pathlib.Path(sys.argv[1]))
together, racers = forks.Barrier(4), [forks.Process(target=race) for _ in range(4)]
[racer.start() for racer in racers]
print([racer.join() or racer.exitcode for racer in racers])
"""


@pytest.fixture(scope="session")
def next_release(tmp_path_factory):
    """Gives the environment that runs it."""
    package = shutil.copytree(Path(bot.__file__).parent, tmp_path_factory.mktemp("release") / "bot")
    shutil.copytree(MIGRATIONS, package / "migrations", dirs_exist_ok=True)
    for branch, table in TABLES.items():
        revision = REVISION.format(last=newest(branch), table=table)
        (package / f"migrations/{branch}/9999_add_a_column.py").write_text(revision)
    return os.environ | {"PYTHONPATH": str(package.parent)}


def newest(branch):
    return max(path.name[:4] for path in (MIGRATIONS / branch).glob("[0-9]*.py"))


def config_of(place, environment="production"):
    config = place.data_dir.parent / "config.toml"
    config.write_text(toml(merged(SETTINGS, place.tables | {"venue": {"environment": environment}})))
    return config


@pytest.fixture
def stocked(place):
    """A place with rows in each branch."""
    with closing(Bench(place.data_dir.parent, **place.tables)) as bench:
        bench.fill(bench.live(), 40)
    with open_history(load_settings(config_of(place))) as history:
        list(history.add([(START, 1, "rq", "R", b"35=R")]))
    return place


def formats(place):
    return [place.sql(branch, f"SELECT version_num FROM {branch}_version")[0][0] for branch in TABLES]


def contents(place):
    return {path.name: hashlib.sha256(path.read_bytes()).digest() for path in place.data_dir.glob("*.db")}


@contextmanager
def running(place):
    """The locks of a running bot. On PostgreSQL it is on another host."""
    if place.url:
        with write_trail(load_settings(config_of(place))):
            yield
    else:
        with locks.lock(place.data_dir, locks.RUNNING), locks.lock(place.data_dir, locks.WRITING):
            yield


@pytest.mark.slow
def test_the_next_release_upgrades_once_the_old_bot_has_stopped_and_keeps_every_row(stocked, next_release):
    command, rows = ("bond", ACME, "--config", config_of(stocked)), stocked.sql("trail", "SELECT * FROM trail")
    with running(stocked):
        refusal = rfobot(*command, env=next_release, status=1).stderr
    assert ("has the lock" if stocked.url else "older rfobot is running") in refusal
    assert formats(stocked) == [*map(newest, TABLES)]

    assert ACME in rfobot(*command, env=next_release).stdout
    assert (formats(stocked), stocked.sql("trail", "SELECT * FROM trail")) == (["9999"] * 3, rows)
    assert stocked.sql("reference", "SELECT count(*), min(added) FROM bonds") == [(4, 7)]
    assert stocked.sql("history", "SELECT text, added FROM logged_messages") == [(b"35=R", 7)]
    with pytest.raises(sa.exc.DBAPIError, match="append-only"):
        stocked.sql("trail", "DELETE FROM trail")

    backups = sorted(stocked.data_dir.glob("before-upgrade/*"))
    assert [path.name for path in backups] == sorted(f"{name}-{newest(name)}.db" for name in TABLES if not stocked.url)
    for path in backups:
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        path.replace(stocked.data_dir / f"{path.name.partition('-')[0]}.db")
    if backups:
        with read_trail(load_settings(config_of(stocked))) as trail:
            assert trail.verify() == (len(rows), rows[-1][-1])


@pytest.mark.slow
def test_an_upgrade_that_fails_half_way_leaves_the_old_format_whole(stocked, next_release):
    failing = next_release | {"THEN": "SELECT * FROM nowhere"}
    assert "nowhere" in rfobot("positions", "--config", config_of(stocked), env=failing, status=1).stderr
    assert formats(stocked) == [*map(newest, TABLES)]
    with pytest.raises(sa.exc.DBAPIError, match="added"):
        stocked.sql("trail", "SELECT added FROM snapshots")


@pytest.mark.slow
@pytest.mark.parametrize("make_place", ["sqlite"], indirect=True)
def test_a_store_that_cannot_be_backed_up_is_not_upgraded(stocked, next_release):
    (stocked.data_dir / "before-upgrade").write_text("in the way")
    assert "is not upgraded" in rfobot("run", "--config", config_of(stocked), env=next_release, status=1).stderr
    assert formats(stocked) == [*map(newest, TABLES)]


@pytest.mark.parametrize("branch", TABLES)
def test_a_store_with_any_newer_database_is_refused_untouched(place, branch):
    settings = load_settings(config_of(place))
    place.sql(branch, f"CREATE TABLE {branch}_version AS SELECT '9999' AS version_num")
    before = contents(place)
    for opener in OPENERS:
        with pytest.raises(Failure, match="format 9999, from a newer rfobot"):
            opener(settings)
    assert contents(place) == before
    if place.url:
        tables = place.sql(branch, "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()")
        assert tables == [(f"{branch}_version",)]


@pytest.mark.parametrize("first", OPENERS)
def test_the_first_branch_to_be_opened_settles_the_environment_for_all(place, first):
    with first(load_settings(config_of(place, "test"))):
        pass
    for opener in OPENERS:
        with pytest.raises(UsageError, match='belongs to the "test" environment, not to "production"'):
            opener(load_settings(config_of(place)))


@pytest.mark.slow
def test_commands_that_find_a_new_store_at_the_same_moment_all_succeed(place):
    command = [sys.executable, "-c", AT_ONCE, config_of(place)]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "[0, 0, 0, 0]\n"
    assert formats(place) == [*map(newest, TABLES)]
