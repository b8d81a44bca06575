from datetime import date

import pytest
from stdnum import cusip, figi, isin

from bot.bonds.calendar import settlement
from bot.bonds.identifiers import source_of
from bot.bonds.pricing import Pricing
from bot.bonds.quotable import why_unquotable
from bot.simulator.universe import made_up_bonds
from tests.simulator.dealer import DAY


def test_identifiers_are_valid_distinct_and_in_the_private_range():
    bonds = [bond for bond, _ in made_up_bonds(1300, 1, DAY)]
    assert len({name for bond in bonds for name in (bond.id, bond.cusip, bond.figi)}) == 3 * 1300
    for bond in bonds[::7]:
        assert (isin.is_valid(bond.id), cusip.is_valid(bond.cusip), figi.is_valid(bond.figi)) == (True,) * 3
        assert [source_of(name) for name in (bond.id, bond.cusip, bond.figi)] == ["isin", "cusip", "figi"]
        assert bond.cusip.startswith("99")


@pytest.mark.parametrize("day", [DAY, date(2028, 2, 29), date(2027, 12, 31)])
def test_bonds_are_of_every_sort_with_plausible_yields(day):
    listed, settle = list(made_up_bonds(500, 2, day)), settlement(day)
    assert {bond.product for bond, _ in listed} == {"treasury", "agency", "corporate", "municipal"}
    assert {bond.kind for bond, _ in listed} == {"fixed", "bill", "floater", "tips", "step-up", "sinking"}
    assert {why_unquotable(bond, settle) for bond, _ in listed} == {None, "floater", "defaulted", "factored"}
    assert 50 < sum(bool(bond.calls) for bond, _ in listed) < 200
    yields = [
        Pricing(bond, settle).at_price(price).yield_ for bond, price in listed if not why_unquotable(bond, settle)
    ]
    assert len(yields) > 470
    real, *nominal = sorted(yields)
    assert 1.5 < real < 2.5 < min(nominal) < max(nominal) < 8


def test_seed_decides_the_bonds_and_a_longer_run_starts_with_the_shorter():
    assert list(made_up_bonds(40, 3, DAY))[:20] == list(made_up_bonds(20, 3, DAY))
    assert list(made_up_bonds(20, 4, DAY)) != list(made_up_bonds(20, 3, DAY))
