"""Promise 4 for the limits of `[[limits.group]]`."""

from pathlib import Path

import pytest
from msgspec.structs import replace

from bot.config.file import parse_settings
from bot.config.settings import Settings
from bot.core.context import Context
from bot.core.risk.usage import limit_usage
from bot.live.process import Bot
from bot.model.errors import UsageError
from bot.plugins.reload import _refuse_vanished_limits
from bot.tools.known_names import group_faults
from tests.support.bench import BONDS, SETTINGS, merged
from tests.support.peer import toml
from tests.support.script import ACME, ACME_LONG, BID, NOTE, OFFER, TOWN


def limited(make_bench, *tables, **limits):
    return make_bench(limits={"group": list(tables), **limits})


@pytest.mark.parametrize(
    ("table", "fits", "group"),
    [
        ({"by": "issuer"}, 120, "issuer acme"),
        ({"by": "issuer", "only": ["ACME", "Other"]}, 120, "issuer acme"),
        ({"by": "rating", "only": "bbb"}, 150, "rating BBB"),
        ({"by": "sector"}, 80, "sector none"),
        ({"by": "sector", "only": "Energy"}, 150, "sector none (not Treasuries)"),
        ({"by": "state"}, 50, "state none"),
        ({"by": "maturity"}, 80, "maturity 5-10"),
        ({"by": "maturity", "only": ["0-5", "5+"]}, 50, "maturity 5+"),
    ],
)
def test_a_quote_may_fill_its_group_and_no_more_with_shorts_and_live_quotes_counted(make_bench, table, fits, group):
    bench = limited(make_bench, table | {"max_face": 300_000})
    bench.hold({ACME: 100_000, ACME_LONG: 30_000, NOTE: -70_000})
    bench.fill(bench.live(BID, 50), 20)
    refused = bench.story(bench.request(BID, fits + 1))
    assert (refused.reason, refused.limit, refused.value) == (f"group.{table['by']}.max_face", 300_000, 301_000)
    assert f"{group}: 301,000 is over the limit of 300,000" in str(refused)
    assert bench.reason(BID, fits) is None


def test_a_table_for_some_states_limits_those_and_municipals_with_no_state_and_nothing_else(make_bench):
    bench = limited(make_bench, {"by": "state", "only": ["IL", "NJ"], "max_face": 50_000})
    assert [bench.reason(BID, 100, bond) for bond in (ACME, NOTE)] == [None, None]
    for state, reason in (("IL", "group.state.max_face"), (None, "group.state.max_face"), ("NY", None)):
        bench.load(bonds=[replace(BONDS[TOWN], state=state)])
        assert bench.reason(BID, 100, TOWN) == reason


def test_a_position_whose_terms_are_missing_counts_among_the_bonds_with_no_value(make_bench):
    bench = limited(make_bench, {"by": "sector", "max_face": 100_000})
    bench.hold({"US0378331005": 100_000})
    assert (bench.reason(BID, 1), bench.reason(BID, 1, ACME_LONG)) == ("group.sector.max_face", None)


def test_the_tightest_of_several_tables_holds(make_bench):
    tables = ({"by": "state", "max_face": 200_000}, {"by": "state", "only": "NY", "max_face": 50_000})
    bench = limited(make_bench, *tables, {"by": "state", "only": "NY", "max_face": "off"})
    assert [bench.reason(BID, 55, TOWN), bench.reason(BID, 50, TOWN)] == ["group.state.max_face", None]


def test_dv01_is_net_in_either_direction(make_bench):
    bench = limited(make_bench, {"by": "maturity", "max_dv01": 60}, max_short_face=1_000_000)
    assert bench.reason(BID, 150) == "group.maturity.max_dv01"  # 100,000 of either bond has a DV01 of about $47.
    assert bench.reason(OFFER, 150) == "group.maturity.max_dv01"
    bench.hold({NOTE: -100_000})
    assert (bench.reason(OFFER, 50), bench.reason(BID, 200)) == ("group.maturity.max_dv01", None)


@pytest.mark.parametrize(("held", "back", "further"), [(200_000, OFFER, BID), (-200_000, BID, OFFER)])
def test_a_trade_that_reduces_a_group_fits_however_far_past_its_limits_it_is(make_bench, held, back, further):
    bench = limited(make_bench, {"by": "issuer", "max_face": 0, "max_dv01": 0}, max_short_face=1_000_000)
    bench.hold({ACME: held})
    assert (bench.reason(further, 1), bench.reason(back, 200)) == ("group.issuer.max_face", None)


def test_a_tighter_limit_withdraws_the_newest_quotes_and_its_usage_is_shown(make_bench):
    bench = make_bench()
    old, new = bench.live(BID, 100), bench.live(BID, 100, ACME_LONG)
    bench.edit(limits={"group": [{"by": "issuer", "max_face": 150_000}]})
    assert (bool(bench.withdrawals(old)), bool(bench.withdrawals(new))) == (False, True)
    assert bench.state.configured.changes == ("limits.group.issuer.max_face: not set -> 150000",)
    (context := Context(bench.state, bench.reference)).advance(bench.clock())
    use = limit_usage(context)[-1]
    assert (use.rule, use.where, use.value, use.limit) == ("group.issuer.max_face", "acme", 200_000, 150_000)


def test_a_higher_limit_or_a_value_left_out_is_flagged_as_looser(make_bench):
    bench = limited(make_bench, {"by": "state", "only": ["IL", "NJ"], "max_face": 10})
    for only, limit, loosened in (
        (["IL", "NJ", "NY"], 10, ()),
        (["IL"], 10, ("limits.group.state[il,nj,ny].max_face",)),
        (["IL"], 11, ("limits.group.state[il].max_face",)),
    ):
        bench.edit(limits={"group": [{"by": "state", "only": only, "max_face": limit}]})
        assert bench.state.configured.loosened == loosened


def test_a_group_limit_may_be_switched_off_or_changed_but_may_not_vanish():
    def settings(*tables):
        return Settings.model_validate(merged(SETTINGS, {"limits": {"group": tables}}))

    old, config = settings({"by": "state", "only": "IL", "max_face": 10}), Path("config.toml")
    _refuse_vanished_limits(old, settings({"by": "state", "only": "NJ", "max_face": "off"}), config)
    for new in (settings(), settings({"by": "state", "only": "IL", "max_dv01": 10})):
        with pytest.raises(UsageError, match=r"the max_face of a \[\[limits.group\]\] by state has vanished"):
            _refuse_vanished_limits(old, new, config)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('[[limits.group]]\nby = "colour"\nmax_face = 1', "'state', 'sector', 'rating', 'issuer' or 'maturity'"),
        ('[[limits.group]]\nby = "state"', "it limits nothing"),
        ('[[limits.group]]\nby = "state"\nonly = []\nmax_face = 1', "at least 1 item"),
        ('[[limits.group]]\nby = "maturity"\nonly = ["10-5"]\nmax_face = 1', '"10-5" is not a range of years'),
        ('[[limits.group]]\nby = "state"\nmax_fase = 1', "Did you mean max_face"),
        ('[limits.group]\nby = "state"\nmax_face = 1', "two pairs of brackets"),
    ],
)
def test_a_wrong_table_is_refused_with_the_cure(table, message):
    with pytest.raises(UsageError, match=message):
        parse_settings(f"{toml(SETTINGS)}\n{table}\n".encode(), Path("config.toml"))


def test_a_key_that_no_bond_has_is_a_problem_and_such_a_value_is_a_warning(make_bench):
    tables = ({"by": "issuer", "only": ["Acme", "Akme", "Treasury"], "max_face": 1}, {"by": "state", "max_face": 1})
    bench = limited(make_bench, *tables)
    problems, (warning,) = group_faults(bench.reference, bench.settings.limits.group)
    assert (problems, 'has the issuer "akme". Did you mean "Acme"?' in warning) == ([], True)
    bench.load(bonds=[replace(BONDS[TOWN], state=" ")])
    assert (
        "is by state, which no bond in the store has"
        in group_faults(bench.reference, bench.settings.limits.group)[0][0]
    )


def test_a_bot_does_not_start_with_a_new_table_by_a_key_that_no_bond_has(bench):
    bench.load(bonds=[replace(bond, sector=None) for bond in BONDS.values()])
    bench.engine.commit()
    tables = merged(SETTINGS, {"data_dir": "var", "limits": {"group": [{"by": "sector", "max_face": 5}]}})
    (config := bench.folder / "config.toml").write_text(toml(tables))
    with pytest.raises(UsageError, match="by sector, which no bond in the store has"), Bot(config):
        pass
