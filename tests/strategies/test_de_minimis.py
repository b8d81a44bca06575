from datetime import date

import pytest

from bot.api import Bond, Pass, Quote, make_rfo, make_view, near_de_minimis
from bot.bonds.tax import de_minimis_range
from bot.strategies.compete import Compete
from bot.strategies.inventory import Inventory
from bot.strategies.spread import Spread

SETTLE = date(2026, 1, 15)


def muni(**terms):
    usual = {"product": "municipal", "coupon": 3, "maturity": date(2036, 1, 15), "tax_status": "exempt"}
    return Bond("US99002AAA51", **{**usual, "issue_price": 100, **terms})


@pytest.mark.parametrize(
    ("terms", "threshold"),
    [
        ({}, 97.5),
        ({"issue_price": 108}, 97.5),
        ({"maturity": date(2036, 1, 14)}, 97.75),
        ({"maturity": date(2026, 12, 1)}, 100),
    ],
)
def test_the_threshold_is_a_quarter_point_below_par_for_each_full_year(terms, threshold):
    assert de_minimis_range(muni(**terms), SETTLE) == (threshold, threshold)


def test_an_original_discount_accretes_at_a_constant_yield():
    """Half way through its life, a zero issued at 64 has accreted to 80."""
    zero = muni(kind="zero", coupon=0, issue_price=64, dated=date(2016, 1, 15))
    assert de_minimis_range(zero, SETTLE) == pytest.approx((77.5, 77.5))


def test_an_original_discount_with_no_dated_date_gives_the_whole_range():
    assert de_minimis_range(muni(issue_price=90), SETTLE) == (87.5, 97.5)


@pytest.mark.parametrize("status", ["Tax-Exempt", "AMT", "non-taxable", "FED TAX-EXEMPT/ST TAXABLE", "tax free"])
def test_each_spelling_of_exempt_has_a_threshold(status):
    assert de_minimis_range(muni(tax_status=status), SETTLE) == (97.5, 97.5)


@pytest.mark.parametrize(
    "terms",
    [
        *({"tax_status": status} for status in (None, "Taxable", "Fed taxable/St tax-exempt", "non-exempt")),
        {"issue_price": None},
        {"product": "corporate"},
    ],
)
def test_a_bond_not_shown_to_be_an_exempt_municipal_has_no_threshold(terms):
    assert de_minimis_range(muni(**terms), SETTLE) is None


@pytest.mark.parametrize(("price", "near"), [(96.2, False), (96.4, True), (97.5, True), (98.7, True), (98.8, False)])
def test_near_is_within_so_many_basis_points_above_or_below(price, near):
    assert near_de_minimis(make_view(price, bond=muni()), 15) is near


@pytest.mark.parametrize("strategy", [Spread, Inventory, Compete])
@pytest.mark.parametrize("side", ["bid", "offer"])
def test_each_strategy_passes_near_the_threshold_unless_told_not_to(strategy, side):
    rfo, view = make_rfo(side), make_view(97.5, bond=muni(issue_price=99))
    assert strategy().price(rfo, view) == Pass("near de minimis")
    assert isinstance(strategy(de_minimis_bp=0).price(rfo, view), Quote)
