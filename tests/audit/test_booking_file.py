import csv
import json
import os
import shutil
import sys
from contextlib import suppress
from decimal import Decimal
from itertools import count

import pytest
from msgspec.structs import replace

from bot.audit.booking_file import BOOKMARK, LINK, BookingFile
from bot.model.reference import Mark
from tests.support.bench import BONDS
from tests.support.in_process import run_command
from tests.support.peer import toml
from tests.support.script import ACME


@pytest.fixture
def folder(bench):
    return bench.settings.data_dir


def restart(bench):
    bench.engine.commit()
    BookingFile(bench.settings.data_dir, bench.trail).catch_up()


def fill(bench, **options):
    return dict(bench.fill(bench.live(), **options))[17]


def read(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def ids(*paths):
    return [line["exec_id"] for path in paths for line in read(path)]


def crash_before_the_bookmark(bench, folder):
    """Books one more fill, whose line is written but not noted."""
    before = (folder / BOOKMARK).read_bytes()
    exec_id = fill(bench)
    restart(bench)
    (folder / BOOKMARK).write_bytes(before)
    return exec_id


def test_a_fill_its_correction_and_its_bust_get_a_line_each_and_a_ticket_none(bench, folder):
    report = bench.fill(quote := bench.live())
    bench.ticket(quote, 100)
    bench.correct(report, 60, "99.5")
    bench.bust(report)
    restart(bench)
    restart(bench)
    lines = read(folder / "bookings.csv")
    assert [(line["kind"], line["face"], line["price"]) for line in lines] == [
        ("fill", "100000", "99.750"),
        ("correction", "60000", "99.5"),
        ("bust", "60000", "99.5"),
    ]
    assert {line["trade_id"] for line in lines} == {dict(report)[17]}
    first = [lines[0][column] for column in ("rfo_id", "id", "side", "time", "settles", "contra")]
    assert first == ["RFO-1", "US99000AAA79", "bid", "2027-01-12T15:00:00+00:00", "2027-01-13", "BAST"]
    assert (folder / "bookings.csv").stat().st_mode & 0o777 == 0o600


def test_text_from_the_venue_carries_no_formula(bench, folder):
    fill(bench, tags={17: "=1+1"})
    restart(bench)
    assert ids(folder / "bookings.csv") == ["'=1+1"]


@pytest.mark.parametrize("move", [False, True])
def test_a_line_written_just_before_a_crash_is_not_repeated_even_if_the_file_has_moved(bench, folder, move):
    first = fill(bench)
    restart(bench)
    second = crash_before_the_bookmark(bench, folder)
    files = [folder / "bookings.csv"]
    if move:
        files.insert(0, files[0].rename(bench.folder / "taken.csv"))
    third = fill(bench)
    restart(bench)
    restart(bench)
    assert ids(*files) == [first, second, third]


@pytest.mark.parametrize("lost", [1, 2, 30, 150])
@pytest.mark.parametrize("noted", [False, True])
def test_a_torn_last_line_is_finished(bench, folder, lost, noted):
    fill(bench)
    restart(bench)
    crash_before_the_bookmark(bench, folder)
    if noted:
        restart(bench)
    whole = (folder / "bookings.csv").read_bytes()
    (folder / "bookings.csv").write_bytes(whole[:-lost])
    restart(bench)
    assert (folder / "bookings.csv").read_bytes() == whole


def test_a_torn_line_in_a_file_that_was_taken_away_is_written_whole_in_the_next(bench, folder):
    fill(bench)
    restart(bench)
    second = crash_before_the_bookmark(bench, folder)
    taken = (folder / "bookings.csv").rename(bench.folder / "taken.csv")
    taken.write_bytes(taken.read_bytes()[:-30])
    restart(bench)
    assert ids(folder / "bookings.csv") == [second]


@pytest.mark.parametrize("take", [lambda path: path.unlink(), lambda path: path.write_bytes(b"")])
def test_a_file_that_is_deleted_or_emptied_starts_again_with_only_new_lines(bench, folder, take):
    file = BookingFile(folder, bench.trail)
    fill(bench)
    file.catch_up()
    take(folder / "bookings.csv")
    second = fill(bench)
    file.catch_up()
    assert ids(folder / "bookings.csv") == [second]


def test_a_file_that_cannot_be_written_catches_up_when_it_can(bench, folder):
    file, first = BookingFile(folder, bench.trail), fill(bench)
    (folder / "bookings.csv").mkdir()
    with pytest.raises(IsADirectoryError):
        file.catch_up()
    (folder / "bookings.csv").rmdir()
    file.catch_up()
    assert ids(folder / "bookings.csv") == [first]


def test_a_lost_bookmark_repeats_no_line_of_the_present_file(bench, folder):
    booked = [fill(bench), fill(bench)]
    restart(bench)
    (folder / BOOKMARK).unlink()
    restart(bench)
    assert ids(folder / "bookings.csv") == booked


def test_a_bookmark_beyond_a_restored_trail_hides_no_new_fill(bench, folder):
    (folder / BOOKMARK).write_text("1000000")
    restart(bench)
    first = fill(bench)
    restart(bench)
    assert ids(folder / "bookings.csv") == [first]


NEW_COLUMNS = ["cusip", "contra_clearer", "contra_account", "clearing_account", "principal", "yield"]
CLEARERS = [(448, "0443"), (452, 18), (802, 1), (523, "=THEIRS"), (448, "0161"), (452, 4), (802, 1), (523, "OURS-1")]


def ask(bench, command):
    bench.engine.commit()
    (config := bench.folder / "config.toml").write_text(toml(bench.tables))
    return run_command([*command.split(), "--config", str(config)], catch_exceptions=False).stdout


def test_a_line_ends_with_what_the_back_office_needs_to_report_the_trade(bench, folder):
    fill(bench, party=CLEARERS, tags={381: "99750.00", 236: "-0.125"})
    restart(bench)
    (line,) = read(folder / "bookings.csv")
    assert list(line)[15:] == ["contra", *NEW_COLUMNS]
    assert list(line.values())[15:] == ["BAST", "99000AAA7", "0443", "'=THEIRS", "OURS-1", "99750.00", "-0.125"]


def test_trades_and_explain_give_the_same_details_after_their_old_keys(bench):
    exec_id = fill(bench, party=CLEARERS, tags={381: "99750.00", 236: "5.05"})
    details = list(zip(NEW_COLUMNS, ["99000AAA7", "0443", "=THEIRS", "OURS-1", 99750, 5.05], strict=True))
    assert list(json.loads(ask(bench, "trades --json"))[0].items())[-7:] == [("elsewhere", False), *details]
    assert list(json.loads(ask(bench, f"explain {exec_id} --json"))["fills"][0].items())[-5:] == details[1:]
    headings, cells = ask(bench, "trades").splitlines()
    assert headings.split()[-7:] == [*NEW_COLUMNS, "bond"]
    assert "OURS-1 99750.00 5.05" in " ".join(cells.split())


def test_the_cusip_of_a_foreign_isin_comes_from_the_bonds_terms(bench, folder):
    bond = replace(BONDS[ACME], id="XS0104440986", cusip="037833100")
    bench.load(bonds=[bond], marks=[Mark(bond.id, bench.now(), Decimal(100))])
    bench.fill(bench.live(bond=bond.id))
    bench.engine.commit()
    BookingFile(folder, bench.trail, bench.settings).catch_up()
    assert (
        read(folder / "bookings.csv")[0]["cusip"] == json.loads(ask(bench, "trades --json"))[0]["cusip"] == bond.cusip
    )


@pytest.fixture
def old(bench, folder):
    """Three fills as release 0.1.0 left them in a crash: one noted, one only written, and one not written yet.

    Returns the file as it should become.
    """
    fill(bench)
    restart(bench)
    bookmark = (folder / BOOKMARK).read_bytes()
    fill(bench, tags={17: 'with "quotes", and a comma'})
    fill(bench)
    restart(bench)
    right = (file := folder / "bookings.csv").read_bytes()
    with file.open("w", newline="") as out:
        csv.writer(out).writerows(cells[:16] for cells in list(csv.reader(right.decode().splitlines()))[:3])
    (folder / BOOKMARK).write_bytes(bookmark)
    return right


@pytest.mark.parametrize("torn", [0, 1, 2, 30])
def test_a_file_with_the_old_header_gains_the_new_columns_and_keeps_its_permissions(bench, folder, old, torn):
    file = folder / "bookings.csv"
    os.truncate(file, file.stat().st_size - torn)
    file.chmod(0o644)
    restart(bench)
    assert (file.read_bytes(), file.stat().st_mode & 0o777) == (old, 0o640)


def test_an_old_line_that_the_trail_lacks_is_kept_and_padded(bench, folder, old):
    with (folder / "bookings.csv").open("ab") as file:
        file.write(b'999,,fill,"caf\xe9, lost"' + b"," * 12 + b"\r\n")
    restart(bench)
    assert (folder / "bookings.csv").read_bytes().splitlines()[3] == b'999,,fill,"caf\xe9, lost"' + b"," * 18


def interrupted(call, step, event):
    """Runs the call with `event` just before its nth use of a file. Returns whether it got that far."""
    steps = count()

    def watch(frame, kind, function):
        uses_a_file = kind == "c_call" and function.__name__ in (
            "open",
            "write",
            "fsync",
            "rename",
            "replace",
            "unlink",
        )
        if uses_a_file and type(function.__self__) is not str and next(steps) == step:
            event()

    sys.setprofile(watch)
    try:
        with suppress(KeyboardInterrupt):
            call()
    finally:
        sys.setprofile(None)
    return next(steps) > step


@pytest.mark.parametrize("what", ["a crash", "a crash and then a move", "a move"])
@pytest.mark.slow
def test_the_old_file_loses_and_repeats_no_line_whenever_the_bot_dies_or_the_desk_takes_it(bench, folder, old, what):
    right = [line["exec_id"] for line in csv.DictReader(old.decode().splitlines())]
    for step in count():
        (place := bench.folder / str(step)).mkdir()
        file, taken = place / "bookings.csv", place / "taken.csv"
        for name in (file.name, BOOKMARK):
            shutil.copy(folder / name, place)
        (place / LINK).hardlink_to(file)

        def move(file=file, taken=taken):
            with suppress(FileNotFoundError):
                file.rename(taken)

        def crash():
            raise KeyboardInterrupt

        if not interrupted(BookingFile(place, bench.trail).catch_up, step, move if what == "a move" else crash):
            break
        if what == "a crash and then a move":
            move()
        BookingFile(place, bench.trail).catch_up()
        files = [path for path in (taken, file) if path.exists()]
        assert ids(*files) == right, step
        assert all(None not in (*line, *line.values()) for path in files for line in read(path)), step
        assert taken.exists() or file.read_bytes() == old, step
    assert step > 15
