"""The demo's bonds include each structure, and every command agrees on what each is worth."""

import csv
import io
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from bot.bonds.terms import Bond
from bot.model.reference import Mark
from bot.practice.bonds import load_made_up_bonds
from bot.simulator.universe import FIRST_STRUCTURED
from bot.tools.bond import describe_bond
from tests.backtest.lab import backtested, command, finish
from tests.tools.test_preview import previewed

COLUMNS = Bond.__struct_fields__


@pytest.mark.slow
def test_bond_calc_preview_a_live_quote_and_a_backtest_agree_on_each_structure(make_bench):
    bench = make_bench(start=datetime.now(UTC).replace(microsecond=0) - timedelta(minutes=2))
    made_up = dict(load_made_up_bonds(bench.reference, 1, bench.now())[FIRST_STRUCTURED:])
    assert {bond.call_style for bond in made_up} == {None, "discrete", "once", "make-whole"}
    assert {bond.kind for bond in made_up} == {"fixed", "step-up", "sinking", "tips"}
    assert {bond.status for bond in made_up} == {None, "called", "pre-refunded"}
    assert {bond.factor for bond in made_up} == {1, 0.75}
    assert any(bond.maturity.day == 28 for bond in made_up)
    # A yield has to be turned into a price by each command, where a price could simply be passed on.
    yields = {bond.id: describe_bond(bench.settings, bond.id)["analytics"]["yield"] for bond in made_up}
    bench.wait(1)
    bench.load(marks=[Mark(bond, bench.now(), yield_=Decimal(yield_)) for bond, yield_ in yields.items()])

    shown = [describe_bond(bench.settings, bond) for bond in yields]
    with (bench.folder / "calc.csv").open("w", newline="") as file:
        rows = ([*map(each.get, COLUMNS), each["analytics"]["settle"], yields[each["id"]]] for each in shown)
        csv.writer(file).writerows([[*COLUMNS, "settle", "yield"], *rows])
    calculated = csv.DictReader(io.StringIO(command(bench.folder, "calc", "calc.csv")))
    preview = previewed(bench, *(f"{bond},bid,50000" for bond in yields)).rfos
    live = [bench.story(bench.live(size=50, bond=bond)[131]) for bond in yields]
    finish(bench)
    backtest = backtested(bench)[1].values()

    fair = pytest.approx(list(made_up.values()), abs=1e-8)
    assert [each["analytics"]["price"] for each in shown] == fair
    assert [float(row["price"]) for row in calculated] == fair
    assert [story.fair.price for story in live] == fair
    assert [line.fair.price for line in preview] == pytest.approx([each["fair"]["price"] for each in shown], abs=1e-8)
    assert [line.fair.mark for line in preview] == fair
    assert [line.fair.price - float(line.price) for line in preview] == pytest.approx([0.2505] * len(live), abs=0.00051)
    quoted = [Decimal(quote[132]) for quote in bench.priced()]
    assert [Decimal(row["price"]) for row in backtest] == quoted
    assert [float(price) for price in quoted] == pytest.approx([price - 0.25 for price in made_up.values()], abs=0.001)
