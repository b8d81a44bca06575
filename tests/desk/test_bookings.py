import csv

import pytest

from bot.desk.bookings import BOOKMARK, BookingFile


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
