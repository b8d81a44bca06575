from datetime import date
from decimal import Decimal

import pytest
from msgspec.structs import replace

from bot.accounts.risk import risk_now
from bot.bonds.curve import Curve
from bot.bonds.terms import Redemption
from bot.model.reference import Mark
from tests.support.bench import BONDS, START
from tests.support.script import ACME, ACME_LONG, NOTE, TOWN

STRANGER = "US99003AAA43"


def risk(bench, by="product"):
    bench.engine.commit()
    return risk_now(bench.settings, bench.clock(), by)


def par_dv01(coupon, years):
    """The dollars that a million of a bond at par loses for a basis point, by the formula for an annuity."""
    return 100 * (1 - (1 + coupon / 200) ** (-2 * years)) / (coupon / 100)


def test_face_and_dv01_are_summed_by_group_with_shorts_set_off_in_the_net_alone(bench):
    bench.hold({ACME: 1_000_000, ACME_LONG: -500_000, TOWN: 100_000})
    found = risk(bench)
    corporate, municipal = found.groups
    assert (corporate.key, corporate.face, corporate.gross, corporate.bonds) == ("corporate", 500_000, 1_500_000, 2)
    assert corporate.dv01 == pytest.approx(par_dv01(5, 5.383) - par_dv01(5, 20.383) / 2, abs=0.5)
    assert municipal.dv01 == pytest.approx(par_dv01(4, 8.467) / 10, abs=0.1)
    assert found.dv01 == pytest.approx(corporate.dv01 + municipal.dv01, abs=0.011)
    assert sum(key.dv01 for key in found.key_maturities) == pytest.approx(found.dv01, abs=0.03)
    assert {line.key: line.face for line in risk(bench, "state").groups} == {"none": 500_000, "NY": 100_000}
    assert [line.key for line in risk(bench, "maturity").groups] == ["5-10", "20+"]


def test_a_called_bond_is_in_the_maturity_bucket_of_its_redemption_as_it_is_for_the_limits(bench):
    bench.load(bonds=[replace(BONDS[ACME_LONG], redemption=Redemption(date(2028, 6, 1), 100.0))])
    bench.hold({ACME_LONG: 100_000})
    assert [line.key for line in risk(bench, "maturity").groups] == ["0-2"]


def test_the_hedge_offsets_each_key_maturity_with_a_treasury_near_it_or_else_with_a_new_one(bench):
    bench.load(curves=[Curve("treasury", START, (1.0, 30.0), (4.0, 4.0))])
    bench.hold({ACME: 1_000_000, ACME_LONG: -500_000})
    keys = {key.years: key for key in risk(bench).key_maturities}
    assert list(keys) == [5, 7, 20, 30]
    assert keys[5].dv01 / (keys[5].dv01 + keys[7].dv01) == pytest.approx((7 - 5.38) / 2, abs=0.005)
    assert (keys[5].hedge.id, keys[5].hedge.name) == (NOTE, "Treasury 4% 2032-05-15")
    assert keys[5].hedge.face == pytest.approx(-1e6 * keys[5].dv01 / par_dv01(4, 5.337), abs=1500)
    assert keys[20].hedge.id is None
    assert keys[20].hedge.face == pytest.approx(-1e6 * keys[20].dv01 / par_dv01(4, 20), abs=1000)
    assert bench.sent == []


def test_limits_count_live_quotes_and_the_groups_do_not(make_bench):
    bench = make_bench(limits={"group": [{"by": "state", "only": ["NY"], "max_face": 500_000}]})
    bench.hold({TOWN: 100_000})
    bench.live(bond=TOWN, size=50)
    found = risk(bench)
    assert found.gross == 100_000
    assert {(use.rule, use.where): use.value for use in found.limits}["group.state.max_face", "NY"] == 150_000


def test_what_has_no_fair_value_is_listed_and_what_has_matured_is_not(bench):
    unmarked = replace(BONDS[ACME], id="US99000AAC36", cusip=None)
    bench.load(bonds=[unmarked, replace(BONDS[TOWN], maturity=date(2027, 1, 1))])
    bench.hold({unmarked.id: 1_000_000, STRANGER: 5000, TOWN: 5000})
    found = risk(bench, "sector")
    assert [each.id for each in found.unvalued] == [unmarked.id, STRANGER]
    assert found.dv01 == pytest.approx(par_dv01(5, 5.383), abs=0.5)
    assert "No bond that we hold has a sector" in found.notes[0]


def test_marks_that_a_stopped_bot_has_not_seen_yet_count_and_a_factor_lowers_face_and_dv01(bench):
    bench.hold({ACME: 1_000_000})
    whole = risk(bench).dv01
    bench.reference.load(bench.now(), bonds=[replace(BONDS[ACME], factor=0.5, sinks=())])
    assert (risk(bench).face, risk(bench).dv01) == (500_000, pytest.approx(whole / 2, abs=0.01))
    bench.reference.load(bench.now(), marks=[Mark(ACME, bench.now(), Decimal(80))])
    assert risk(bench).dv01 < 0.41 * whole
