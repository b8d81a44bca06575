"""`rfobot store move`, on the SQLite store that release 0.1.0 wrote."""

import json
import socket
import tarfile
from contextlib import closing
from datetime import UTC, datetime

import pytest

from bot.config.file import load_settings
from bot.model.errors import Failure, UsageError
from bot.store.opening import write_trail
from bot.store.reference.store import ReferenceStore
from bot.system import locks
from tests.releases.make_store import CORPORATE, ask
from tests.store.cluster import PASSWORD, Place
from tests.store.test_released import RELEASES, tables_in
from tests.support.bench import BONDS, merged
from tests.support.in_process import run_command
from tests.support.peer import toml


@pytest.fixture
def folder(tmp_path):
    with tarfile.open(RELEASES / "0.1.0-sqlite.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def move(folder, url):
    words = ["store", "move", url, "--json", "--config", str(folder / "config.toml")]
    return json.loads(run_command(words, catch_exceptions=False).stdout)


def test_a_store_of_the_first_release_moves_whole_with_an_archive_and_gives_the_same_answers(folder, server):
    commands = ["positions", "trades", f"bond {CORPORATE} --as-of 2026-01-14", "audit verify", "audit replay"]
    before = [ask(folder, command) for command in commands]
    sqlite = Place(folder / "var", None)
    middle = sqlite.sql("trail", "SELECT time FROM trail WHERE kind = 'booked'")[-1][0]
    assert 0 < ask(folder, f"audit archive --before {middle}")["rows"] < before[-2]["rows"]
    sqlite.sql("reference", "CREATE TABLE the_desks_own (note)")

    moved = move(folder, server.url)

    assert {"ok": True, "rows": moved["rows"], "head": moved["head"]}.items() <= before[-2].items()
    assert all(moved["tables"][table] for table in ("trail", "bonds", "marks", "logged_messages"))
    with pytest.raises(UsageError, match="moved to PostgreSQL, and the settings still name SQLite"):
        write_trail(load_settings(folder / "config.toml"))
    (folder / "restricted.csv").write_text(f"id\n{CORPORATE}\n")
    (folder / "empty.log").write_text("")
    for command in (f"import restricted {folder}/restricted.csv", f"import fix-log {folder}/empty.log"):
        with pytest.raises(UsageError, match="moved to PostgreSQL"):  # No bot would ever see what they load.
            run_command([*command.split(), "--config", f"{folder}/config.toml"], catch_exceptions=False)
    with pytest.raises(Failure, match="not empty"):
        move(folder, server.url)
    (folder / "config.toml").write_text(toml(merged(tables_in(folder), server.tables)))
    assert [ask(folder, command) for command in commands] == before
    with pytest.raises(UsageError, match="in PostgreSQL already"):
        move(folder, server.url)
    with ReferenceStore(*server, load_settings(folder / "config.toml").venue.environment) as store:
        batch = store.load(datetime.now(UTC), bonds=BONDS.values())
        assert [store.find(bond, batch).bond for bond in BONDS] == [*BONDS.values()]


def test_a_move_that_fails_says_why_leaves_no_row_and_can_be_run_again(folder, server):
    def refusal(url=server.url):
        with pytest.raises(Failure) as caught:
            move(folder, url)
        assert PASSWORD not in str(caught.value)
        return str(caught.value)

    head = ask(folder, "audit verify")["head"]
    with closing(socket.socket()) as unheard:
        unheard.bind(("127.0.0.1", 0))
        assert "Connection refused" in refusal(
            f"postgresql://desk:{PASSWORD}@127.0.0.1:{unheard.getsockname()[1]}/desk"
        )
    assert "URL cannot be used" in refusal("sqlite:///other.db")
    with locks.lock(folder / "var", locks.RUNNING):
        assert "The bot is running" in refusal()

    environment = load_settings(folder / "config.toml").venue.environment
    ReferenceStore(*server, environment).close()
    spoil = "CREATE OR REPLACE FUNCTION spoil() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {}; END $$".format
    server.sql("reference", spoil("RAISE disk_full USING MESSAGE = 'No space left on device'"))
    server.sql("reference", "CREATE TRIGGER spoil BEFORE INSERT ON marks FOR EACH ROW EXECUTE FUNCTION spoil()")
    assert "No space left on device" in refusal()
    server.sql("reference", spoil("NEW.price = '1'; RETURN NEW"))
    assert "The table marks did not read back" in refusal()
    assert server.sql("trail", "SELECT count(*) FROM trail") == [(0,)]
    write_trail(load_settings(folder / "config.toml")).close()

    server.sql("reference", "DROP TRIGGER spoil ON marks")
    assert move(folder, server.url)["head"] == head
