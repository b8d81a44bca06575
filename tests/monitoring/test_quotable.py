from decimal import Decimal

import pytest
from msgspec.structs import replace
from stdnum.cusip import calc_check_digit

from bot.bonds.identifiers import isin_of
from bot.model.reference import Mark, Restriction
from bot.monitoring.quotable import FIRST_BONDS, QuotableCheck
from bot.store.reference.store import ReferenceStore
from tests.support.bench import BONDS
from tests.support.script import ACME

DAY = 86400


def checker(bench, reference=None):
    check = QuotableCheck(reference or bench.reference, lambda: bench.settings, dict, bench.clock)
    return lambda: check.run() or check.warning


def test_the_warning_comes_when_the_last_mark_goes_stale_and_goes_with_an_import(bench):
    warning = checker(bench)
    assert warning() is None
    bench.pause(DAY)
    assert warning() is None
    bench.pause(DAY)
    assert "no bond is quotable, because every mark is stale or missing" in warning()
    bench.mark(ACME, 100)
    assert warning() is None


def test_the_warning_follows_the_settings_and_the_longest_age_that_any_product_allows(bench):
    warning = checker(bench)
    bench.edit(limits={"max_mark_age": "1h"})
    bench.pause(3601)
    assert warning()
    bench.edit(limits={"municipal": {"max_mark_age": "2h"}})
    assert warning() is None


def test_bonds_without_marks_are_a_warning_but_an_empty_store_is_left_to_its_own(bench, tmp_path):
    with ReferenceStore(tmp_path / "other") as reference:
        warning = checker(bench, reference)
        assert warning() is None
        reference.load(bench.now(), bonds=BONDS.values())
        assert "stale or missing" in warning()


def test_marks_that_are_all_held_back_are_named(bench):
    warning = checker(bench)
    bench.pause(1)
    with bench.reference.writing("jump.csv", bench.now) as batch:
        batch.add_marks([Mark(bond, bench.now(), Decimal(50)) for bond in BONDS], lambda *_: True)
    assert '4 as "held mark"' in warning()


@pytest.mark.parametrize("quotable", [False, True])
def test_one_quotable_bond_is_found_behind_many_that_are_not(bench, quotable):
    ids = [isin_of(f"000{n:05}{calc_check_digit(f'000{n:05}')}") for n in range(3 * FIRST_BONDS)]
    bench.load(
        bonds=[replace(BONDS[ACME], id=each, cusip=None, status="defaulted") for each in ids],
        marks=[Mark(each, bench.now(), Decimal(100)) for each in ids],
        restrictions=[Restriction(id=each) for each in BONDS if not (quotable and each == ACME)],
    )
    warning = checker(bench)()
    assert warning is None if quotable else '60 as "defaulted", 4 as "restricted"' in warning
