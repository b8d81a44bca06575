from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from bot.bonds.terms import Bond
from bot.control.command_folder import CommandFolder
from bot.importers.options import ImportOptions
from bot.model.commands import Halt
from bot.model.errors import Failure
from bot.model.inputs import BookChanged
from bot.model.reference import Mark
from bot.model.view import Book, Level
from bot.system.locks import RUNNING, lock
from bot.tools.preview import preview
from tests.support.bench import strategy_source
from tests.support.peer import toml
from tests.support.script import ACME, ACME_LONG, NOTE


@pytest.fixture
def stopped(make_bench):
    """A bot that ran today, and holds 100,000 of one bond."""
    bench = make_bench(start=datetime.now(UTC).replace(microsecond=0))
    bench.hold({ACME_LONG: 100_000})
    return bench


def previewed(bench, *rows, **tables):
    """`tables` are in the settings file, and the bot has never seen them."""
    bench.engine.commit()
    (config := bench.folder / "config.toml").write_text(toml(bench.tables | tables))
    (file := bench.folder / "list.csv").write_text("\n".join(["id,side,face", *rows]))
    before = bench.trail.head()
    result = preview(config, file, ImportOptions())
    assert bench.trail.head() == before
    return result


def outcomes(result):
    return [line.reason or float(line.price) for line in result.rfos]


def test_every_row_gets_a_price_or_a_reason_and_the_rows_share_the_limits(stopped):
    result = previewed(
        stopped,
        f"{ACME_LONG[2:11]},BWIC,100k",
        f"{ACME_LONG},sell,60000",
        f"{ACME_LONG},OWIC,60000",
        f"{ACME_LONG},offer,40000",
        f"{ACME_LONG},sideways,5000",
        f"{ACME_LONG},buy,-5000",
        f"{ACME_LONG},buy,300000",
        "US99000AAC36,bid,5000",
    )
    unreadable = ["unreadable row"] * 2
    assert outcomes(result) == [99.75, 100.25, "max_short_face", 100.25, *unreadable, "max_quote_face", "unknown bond"]
    first = result.rfos[0]
    assert (first.line, first.id, first.side, first.face, first.strategy) == (2, ACME_LONG, "bid", 100_000, "default")
    assert first.why == "mark 100.0000, margin -0.2500"
    assert '"sideways" is none of bid' in result.rfos[4].why
    assert (result.halted, result.notes) == (None, [])


def test_it_uses_settings_and_marks_that_the_bot_has_not_seen(stopped):
    stopped.reference.load(stopped.now(), marks=[Mark(ACME_LONG, stopped.now(), Decimal(101))])
    (stopped.folder / "own.py").write_text(strategy_source("return Quote(view.fair.price - 0.5004, 20_500, True)"))
    route = {"name": "own", "use": "own.py:Own", "when": {"side": "bid"}}
    result = previewed(stopped, f"{ACME_LONG},bid,50000", f"{ACME_LONG},offer,50000", strategy=[route])
    assert outcomes(result) == [100.499, "no strategy"]
    assert result.rfos[0].why == "mark 101.0000, margin -0.5004, rounding -0.0006; for 20,000 only; all or none"


def test_a_halt_is_told_and_the_prices_are_those_after_a_resume(stopped):
    stopped.command(Halt("lunch"))
    result = previewed(stopped, f"{ACME_LONG},bid,5000")
    assert (outcomes(result), result.halted) == ([99.75], "lunch")
    assert result.notes == ["The bot is halted: lunch. This is what it would do after `rfobot resume`."]


def test_a_reduce_only_halt_that_still_waits_in_the_mailbox_binds_and_stays_there(stopped):
    command_folder = CommandFolder(stopped.settings.data_dir)
    command_folder.post(Halt("too long", reduce_only=True))
    result = previewed(stopped, f"{ACME_LONG},bid,5000", f"{ACME_LONG},offer,5000")
    assert (outcomes(result), result.halted) == (["reduce only", 100.25], "too long")
    assert len(list(command_folder.pending())) == 1


def test_a_strategy_that_spins_or_exits_costs_its_own_rows(stopped):
    body = "while rfo.face == 1000: pass\n        return os._exit(0) if rfo.face == 2000 else Quote(99.5)"
    (stopped.folder / "own.py").write_text(strategy_source(body))
    rows = (f"{ACME_LONG},bid,{face}" for face in (1000, 2000, 3000))
    result = previewed(stopped, *rows, strategy=[{"name": "own", "use": "own.py:Own"}], timing={"strategy_ms": 1000})
    assert outcomes(result) == ["strategy timed out", "strategy failed", 99.5]


def test_the_live_curve_of_a_running_bot_moves_the_price(stopped):
    stopped.load(bonds=[Bond(NOTE, "treasury", 4, date(stopped.now().year + 5, 5, 15))])
    stopped.edit(venue={"ob": "127.0.0.1:3"}, fair_value={"benchmarks": [NOTE]})
    stopped.step(BookChanged(NOTE, Book((Level(99.79, 500_000),), (Level(99.81, 500_000),))))
    live = stopped.story(stopped.quote(bond=ACME_LONG)[131])
    with lock(stopped.settings.data_dir, RUNNING):
        result = previewed(stopped, f"{ACME_LONG},bid,5000")
    assert result.rfos[0].price == live.price < 99.5
    assert result.notes == ["A preview has no order book, so the strategies saw no rivals."]


def test_a_list_with_no_rows_is_refused(stopped):
    with pytest.raises(Failure, match="no rows under its header"):
        previewed(stopped)


def test_beside_a_running_bot_its_live_quotes_count_and_nothing_is_sent(make_desk):
    desk = make_desk(limits={"max_position_face": 150_000}).start()
    live = desk.live(bond=ACME, size=100)
    (file := desk.folder / "list.csv").write_text(f"id,side,face\n{ACME},bid,100000\n{NOTE},bid,100000\n")
    rows = desk.ask("preview", file)["rfos"]
    assert [(row["outcome"], row["price"], row["reason"]) for row in rows] == [
        ("passed", None, "max_position_face"),
        ("quoted", 99.75, None),
    ]
    assert desk.priced() == [live]
