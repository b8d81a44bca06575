"""Estimates from prints, through the importer and the kernel."""

from datetime import UTC, datetime

import pytest
from msgspec.structs import replace

from bot.bonds.identifiers import cusip_with_check, isin_of
from bot.live.venue_prints import VenuePrints
from bot.model.errors import Failure
from bot.model.inputs import TradePrinted
from tests.backtest.lab import command
from tests.support.estimates import TERMS, UNMARKED, fair_of, import_flat_curve, imported, on
from tests.support.peer import toml
from tests.support.script import ACME

HEADER = "id,time,price,face,side"
DAY = 86_400


@pytest.fixture
def bench(make_bench):
    bench = make_bench(**on("prints"))
    bench.load(bonds=[TERMS])
    import_flat_curve(bench, 4)
    return bench


def printed(bench, price, face="1MM", side="inter-dealer", bond=UNMARKED):
    bench.wait(1)
    return imported(bench, "prints", HEADER, f"{bond},{bench.now().isoformat()},{price},{face},{side}")


def test_a_print_stands_in_only_for_a_missing_mark_and_only_when_asked(bench):
    assert bench.reason(bond=UNMARKED) == "no mark"
    printed(bench, 100)
    printed(bench, 90, bond=ACME)
    fair = fair_of(bench)
    assert (fair.basis, fair.price, fair.band_bp) == ("prints", pytest.approx(100), 2.9)
    assert [(each.id, each.yield_, each.age, each.weight) for each in fair.evidence] == [(UNMARKED, 5, 1, 1)]
    marked = fair_of(bench, ACME)
    assert (marked.basis, marked.price, marked.band_bp, marked.evidence) == ("mark", 100, None, ())
    bench.edit(**on())
    assert bench.reason(bond=UNMARKED) == "no mark"


def test_a_customer_trades_further_from_the_mid_the_smaller_the_lot(bench):
    for number, (face, side, mid) in enumerate(
        [("100M", "customer bought", 99.813), ("100M", "Purchase from customer", 100.187), ("10M", "P", 100.333)]
    ):
        bench.load(bonds=[bond := replace(TERMS, id=isin_of(cusip_with_check(f"99004AA{number}")))])
        printed(bench, 100, face, side, bond.id)
        assert fair_of(bench, bond.id).price == pytest.approx(mid, abs=0.002)


def test_prints_move_with_the_curve_and_grow_unsure_and_then_stale(bench):
    printed(bench, 100)
    first = fair_of(bench)
    bench.pause(2 * DAY)
    import_flat_curve(bench, 4.1)
    later = fair_of(bench)
    assert later.yield_ == pytest.approx(5.1)
    assert later.band_bp > first.band_bp + 1
    printed(bench, later.price)
    assert fair_of(bench).yield_ == pytest.approx(5.1, abs=0.001)
    bench.pause(11 * DAY)
    assert bench.reason(bond=UNMARKED) == "stale prints"


def test_prints_that_disagree_give_a_band_that_the_gate_passes(bench):
    for price in (100, 100.02, 96):
        printed(bench, price)
    story = bench.story(bench.request(bond=UNMARKED))
    assert (story.reason, story.limit) == ("max_band_bp", 15)
    assert story.value > 60


def test_a_print_far_from_the_stale_mark_is_not_quoted_on_until_another_bears_it_out(bench):
    bench.mark(UNMARKED, 100)
    bench.pause(7 * DAY)
    import_flat_curve(bench, 4)
    printed(bench, 104)
    assert bench.reason(bond=UNMARKED) == "max_band_bp"
    printed(bench, 104.01)
    assert fair_of(bench).price == pytest.approx(104, abs=0.01)


def test_prints_do_not_outweigh_a_later_mark_that_has_gone_stale(bench):
    printed(bench, 100)
    printed(bench, 100)
    bench.pause(DAY)
    bench.mark(UNMARKED, 90)
    bench.pause(6 * DAY)
    import_flat_curve(bench, 4)
    assert bench.reason(bond=UNMARKED) == "max_band_bp"


def test_a_print_from_before_the_first_curve_may_have_missed_a_move_in_rates(make_bench):
    bench = make_bench(**on("prints"))
    bench.load(bonds=[TERMS])
    printed(bench, 100)
    bench.pause(7 * DAY)
    without_curve = bench.story(bench.request(bond=UNMARKED)).value
    import_flat_curve(bench, 4)
    assert bench.story(bench.request(bond=UNMARKED)).value == without_curve > 15


def test_of_many_prints_with_only_a_date_the_largest_count_and_not_the_dearest(bench):
    odd_lots = (f"{UNMARKED},2027-01-11,100.5{number},20000," for number in range(6))
    imported(bench, "prints", HEADER, *odd_lots, f"{UNMARKED},2027-01-11,100,1MM,inter-dealer")
    assert fair_of(bench).evidence[0].detail == "inter-dealer 1,000,000 at 100.000"


def test_a_token_trade_is_not_enough_to_quote_on(bench):
    printed(bench, 103, face=1000)
    assert bench.reason(bond=UNMARKED) == "max_band_bp"


@pytest.mark.slow
def test_a_fill_on_an_estimate_has_a_markout_only_once_the_bond_has_new_evidence(make_bench):
    bench = make_bench(start=datetime(2026, 3, 24, 14, tzinfo=UTC), **on("prints"))
    bench.load(bonds=[TERMS])
    import_flat_curve(bench, 4)
    printed(bench, 100)
    quote = bench.live(bond=UNMARKED)
    bench.fill(quote)
    bench.wait(60)
    import_flat_curve(bench, 4.01)
    bench.wait(600)
    bench.mark(UNMARKED, 99.5)
    bench.wait(3600)
    bench.request()
    bench.engine.commit()
    (bench.folder / "config.toml").write_text(toml(bench.tables))
    rows = {line[:24].strip(): line[24:].split() for line in command(bench.folder, "report").splitlines()}
    assert rows["By basis"] == ["mark", "prints"]
    assert rows["Markout at 5 minutes"] == ["unknown", "unknown"]
    assert rows["Markout at 1 hour"] == ["unknown", f"{99.5 - float(quote[132]):.3f}"]


def test_an_estimate_is_held_to_its_own_size_and_a_tighter_limit_withdraws_it(bench):
    printed(bench, 100)
    quote = bench.live(bond=UNMARKED, size=100)
    bench.edit(limits={"max_estimate_face": 50_000})
    assert bench.withdrawals(quote)
    reasons = [bench.reason(bond=bond, size=size) for bond, size in [(UNMARKED, 51), (UNMARKED, 50), (ACME, 100)]]
    assert reasons == ["max_estimate_face", None, None]


def test_unknown_calls_stay_a_pass(bench):
    imported(bench, "bonds", "id,product,coupon,maturity,calls", f"{UNMARKED},corporate,5,2032-01-13,")
    printed(bench, 100)
    assert bench.reason(bond=UNMARKED) == "unknown calls"


def test_our_own_fill_is_no_evidence_whether_it_comes_in_a_file_or_from_the_venue(bench):
    printed(bench, 100)
    venue = VenuePrints(bench.state, lambda: bench.settings, bench.trail, bench.reference, bench.clock)
    quote = bench.live(bond=UNMARKED)
    ours = TradePrinted(UNMARKED, float(quote[132]), 100_000)
    venue.take([ours])
    bench.fill(quote)
    bench.wait(60)
    venue.take([ours, TradePrinted(UNMARKED, 100.05, 500_000, "customer bought"), TradePrinted("unknown", 99, 1000)])
    result = printed(bench, ours.price, "100M", "customer sold")
    assert (result.loaded, result.skipped) == (0, 1)
    bench.wait(2)
    venue.save()
    bench.load()
    details = {each.detail for each in fair_of(bench).evidence}
    assert details == {"inter-dealer 1,000,000 at 100.000", "customer bought 500,000 at 100.050"}


def test_a_file_is_loaded_once_and_a_side_is_never_guessed(bench):
    rows = [f"{UNMARKED},2027-01-12 09:3{minute},100,5MM+,{side}" for minute, side in enumerate(["S", "P", "D"])]
    for _ in range(2):
        imported(bench, "prints", HEADER, *rows)
    stored = bench.reference.stand_ins.prints(UNMARKED, bench.reference.latest())
    assert [(each.face, each.side) for each in stored] == [
        (5_000_000, side) for side in ("inter-dealer", "customer sold", "customer bought")
    ]
    with pytest.raises(Failure, match="does not say whose side"):
        imported(bench, "prints", HEADER, *(f"{UNMARKED},2027-01-12 09:30,100,5000,{side}" for side in "BS"))


def test_a_strategy_can_be_routed_by_basis(bench):
    wide = {"name": "wide", "use": "spread", "when": {"basis": ["prints", "grid"]}}
    bench.edit(strategy=[wide, {"name": "rest", "use": "spread"}])
    printed(bench, 100)
    assert [bench.story(bench.request(bond=bond)).strategy for bond in (UNMARKED, ACME)] == ["wide", "rest"]
