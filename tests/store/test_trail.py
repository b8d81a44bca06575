import hashlib
import sqlite3
from contextlib import closing

import pytest

from bot.model.errors import Failure
from tests.script import ACME


@pytest.fixture
def database(bench):
    """A trail with a corrected fill, a busted fill and a pass, opened as a user would open it."""
    bench.correct(bench.fill(bench.live()), 80, "99.5")
    bench.bust(bench.fill(bench.live()))
    bench.reason(size=999, tags={131: "BIG"})
    bench.reason(tags={131: "BIG"})
    with closing(sqlite3.connect(bench.folder / "var/trail.db", isolation_level=None)) as connection:
        original = connection.serialize()
        yield connection
        connection.deserialize(original[:18] + b"\x01\x01" + original[20:])
        with closing(sqlite3.connect(bench.folder / "var/trail.db")) as file:
            connection.backup(file)


def tamper(database, statements):
    database.executescript("DROP TRIGGER trail_no_update; DROP TRIGGER trail_no_delete; DROP TRIGGER trail_no_replace;")
    database.executescript(statements)


@pytest.mark.parametrize(
    "statement",
    ["UPDATE trail SET rfo = 'x'", "DELETE FROM trail", "REPLACE INTO trail SELECT * FROM trail WHERE number = 3"],
)
def test_the_database_itself_refuses_to_change_the_trail(database, statement):
    with pytest.raises(sqlite3.IntegrityError, match="append-only"):
        database.execute(statement)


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
def test_verify_names_the_first_row_that_was_tampered_with(bench, database, statements, says):
    tamper(database, statements)
    with pytest.raises(Failure, match=says):
        bench.trail.verify()


def test_a_cut_off_tail_shows_against_a_hash_noted_earlier(bench, database):
    rows, head = bench.trail.verify()
    assert bench.trail.verify(head) == (rows, head)
    tamper(database, f"DELETE FROM trail WHERE number = {rows}")
    with pytest.raises(Failure, match=f"cut off after row {rows - 1}"):
        bench.trail.verify(head)


def test_the_chain_can_be_checked_by_the_manuals_recipe(database):
    link = "0" * 64
    for *columns, stored in database.execute("SELECT * FROM trail ORDER BY number"):
        lines = [link, *("" if value is None else str(value) for value in columns)]
        link = hashlib.sha256("\n".join(lines).encode()).hexdigest()
        assert link == stored


def test_the_views_give_rfos_quotes_and_the_trades_that_stand(database):
    rfos = database.execute("SELECT security, side, face, pass_reason FROM rfos ORDER BY number").fetchall()
    assert rfos == [(ACME, "bid", 100_000, None)] * 2 + [(ACME, "bid", 999_000, "max_quote_face")]
    assert database.execute("SELECT price, face, shadow FROM quotes").fetchall() == [(99.75, 100_000, 0)] * 2
    assert database.execute("SELECT id, face, price, contra FROM trades").fetchall() == [(ACME, 80_000, 99.5, "BAST")]


def test_a_row_from_a_newer_release_is_refused_by_name(bench, database):
    tamper(database, "UPDATE trail SET version = 2 WHERE number = 5")
    with pytest.raises(Failure, match="Row 5 of the trail is from a newer rfobot"):
        list(bench.trail.entries())
