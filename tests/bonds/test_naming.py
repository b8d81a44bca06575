from datetime import date

import pytest

from bot.bonds.naming import trader_name
from bot.bonds.terms import Bond


@pytest.mark.parametrize(
    ("product", "terms", "name"),
    [
        ("corporate", {"issuer": " Acme\nCorp", "description": "Other"}, "Acme Corp 4.125%"),
        ("corporate", {"description": "3M CO 4 1/8 06/01/32"}, "3M CO 4.125%"),
        ("municipal", {}, "Municipal 4.125%"),
        ("municipal", {"issuer": "x" * 99}, "x" * 28 + " 4.125%"),
        ("treasury", {"issuer": "United States"}, "Treasury 4.125%"),
        ("treasury", {"kind": "bill"}, "Treasury bill"),
    ],
)
def test_a_bond_is_named_by_its_issuer_coupon_and_maturity(product, terms, name):
    assert trader_name(Bond("", product, 4.125, date(2032, 6, 1), **terms)) == f"{name} 2032-06-01"
