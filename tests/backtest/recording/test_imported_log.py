import gzip
from datetime import timedelta
from decimal import Decimal

import pytest

from bot.audit.period import period
from bot.backtest.recording.log_import import import_log
from bot.model.commands import SetPositions
from bot.model.errors import Failure
from bot.model.reference import Mark
from bot.model.trades import Holding
from tests.backtest.lab import backtested, bounds, spread
from tests.importers.logs import message
from tests.support.bench import START
from tests.support.script import ACME, stamp

THEN = START - timedelta(days=7)


def at(seconds):
    return THEN + timedelta(seconds=seconds)


def request(rfo, seconds, side=1):
    fields = {131: rfo, 146: 1, 55: ACME, 48: ACME, 22: 4, 54: side, 38: 100}
    return message("R", at(seconds), fields | {62: stamp(at(seconds + 5)), 126: stamp(at(seconds + 30))})


def ioi(name, seconds, price, whose="H"):
    return message("6", at(seconds), {23: name, 25: whose, 27: 100, 28: "N", 44: price, 48: ACME, 54: 1}, "OB")


def trade(seconds, price):
    return message("X", at(seconds), {268: 1, 279: 0, 269: 2, 48: ACME, 270: price, 271: 100}, "MD")


def load(bench, *messages, **options):
    (path := bench.folder / "fix.log.gz").write_bytes(gzip.compress("\n".join(messages).encode()))
    return import_log(bench.settings, path, **options)


@pytest.fixture
def marked(bench):
    """A bench with last week's mark, loaded today."""
    bench.load(marks=[Mark(ACME, at(-60), Decimal(100))])
    return bench


def test_a_log_loaded_twice_or_overlapping_another_adds_nothing(bench):
    first, second, third = (request(f"R{number}", 60 * number) for number in range(3))
    assert load(bench, first, second, dry_run=True).loaded == 2
    once = load(bench, first, second, first, second[:-9], message("0", THEN, {}))
    assert (once.loaded, once.rfos, once.repeated, once.ignored, once.skipped) == (2, 2, 1, 1, 1)
    assert [(skip.line, skip.cause) for skip in once.skips] == [(4, "the message is cut off before its checksum")]
    assert load(bench, "later : " + second.replace("\x01", "|"), third).loaded == 1
    assert load(bench, first, second, third).loaded == 0
    assert list(backtested(bench)[1]) == ["R0", "R1", "R2"]


def test_a_file_with_no_message_is_refused(bench):
    with pytest.raises(Failure, match="holds no sound FIX message"):
        load(bench, "id,price")


def test_logs_of_separate_sessions_join_into_books_and_prints(marked):
    load(marked, request("won", 0), request("lost", 60), request("blind", 120))
    load(marked, message("A", at(-5), {554: "secret"}, "MD"), trade(5, 99.7))
    load(marked, ioi("a", 1, 99.7), ioi("b", 61, 99.9), message("A", at(100), {}, "OB"), ioi("c", 121, 99.9, "L"))
    found, rows = backtested(marked)
    assert [bounds(row) for row in rows.values()] == [(100_000, 100_000), (0, 0), (0, 100_000)]
    assert {row["late_data"] for row in rows.values()} == {"1"}
    assert found["margin"] == 250
    assert not any(b"secret" in file.read_bytes() for file in (marked.folder / "var").glob("history.db*"))


def test_the_other_engines_fill_counts_once_and_never_reaches_our_positions(marked):
    quote = message("S", at(-0.01), {117: "Q", 131: "R", 54: 1, 132: 99.6, 134: 100}, outgoing=True)
    common = {11: "Q", 37: "O", 48: ACME, 22: 4, 54: 1, 31: 99.6, 32: 40, 14: 40, 150: "F"}
    fill, ticket = common | {17: "E1", 39: 1, 60: stamp(at(5))}, common | {17: "E2", 39: 4, 150: 4}
    reports = [message("8", at(5), fill), message("8", at(5), fill, "DC"), message("8", at(30), ticket)]
    marked.engine.commit()
    head = marked.trail.head()
    load(marked, request("R", 0), quote, *reports)
    assert bounds(backtested(marked)[1]["R"]) == (40_000, 100_000)
    assert bounds(backtested(marked, strategy=spread(0.5))[1]["R"]) == (0, 40_000)
    assert (marked.trail.head(), marked.positions()) == (head, {})


def test_a_logs_rfos_see_the_markets_state_and_positions_from_their_own_time(marked):
    marked.command(SetPositions((Holding(ACME, 100_000),), at(30), False, "positions.csv"))
    halt = message("h", at(100), {340: 1}, "TR")
    load(marked, request("R1", 0, side=2), request("R2", 60, side=2), halt, request("R3", 120))
    assert [row["reason"] for row in backtested(marked)[1].values()] == ["max_short_face", "", "market not open"]


def test_a_period_that_starts_during_a_halt_knows_of_it_however_far_off_its_end(marked):
    load(marked, message("h", at(-20), {340: 2}, "TR"), message("h", at(-10), {340: 1}, "TR"), request("R", 60))
    rows = backtested(marked, *period(THEN.isoformat(), "9999-12-31T23:59"))[1]
    assert rows["R"]["reason"] == "market not open"


def test_history_that_jumps_is_held_by_name_and_counts_once_it_is_accepted(marked):
    def outcomes():
        return [row["price"] or row["reason"] for row in backtested(marked)[1].values()]

    prices = {30: 110, 90: 100, 150: 103, 210: 104}
    marks = [Mark(ACME, at(seconds), Decimal(price), source="vendor") for seconds, price in prices.items()]
    with marked.reference.writing("marks.csv", marked.now) as batch:
        batch.add_marks(marks, lambda bond, old, new: abs(new.price - old.price) > 2)
    load(marked, *(request(f"R{number}", 60 * number) for number in range(5)))
    assert outcomes() == ["99.750", "held mark", "99.750", "held mark", "held mark"]
    with marked.reference.writing("", marked.now) as batch:
        batch.accept_marks([ACME])
    assert outcomes() == ["99.750", "held mark", "99.750", "102.750", "103.750"]


def test_an_rfo_that_the_trail_has_too_is_left_to_the_trail(bench):
    bench.wait(1)
    rfo = bench.request(size=50)
    load(bench, request(rfo, 7 * 86_400 + 0.5))
    found, rows = backtested(bench)
    assert (found["rfos"], rows[rfo]["face"]) == (1, "50000")
