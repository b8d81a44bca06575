import random
from string import ascii_uppercase, digits

import pytest
from stdnum import cusip, figi, isin

from bot.bonds.identifiers import cusip_of, cusip_with_check, figi_with_check, isin_of, source_of


def bodies(length, alphabet=digits + ascii_uppercase):
    rng = random.Random(length)
    return ["".join(rng.choices(alphabet, k=length)) for _ in range(1000)]


def accepted(body):
    return {body + digit: source for digit in digits if (source := source_of(body + digit))}


def test_cusips_and_their_isins_agree_with_stdnum():
    for body in bodies(8):
        right = body + cusip.calc_check_digit(body)
        assert accepted(body) == {right: "cusip"}
        assert cusip_with_check(body) == right
        assert isin_of(right) == cusip.to_isin(right)
        assert cusip_of(isin_of(right)) == right


@pytest.mark.parametrize("prefix", ["US0", "XS1", "KYG", "USG"])
def test_isins_agree_with_stdnum_even_where_they_look_like_figis(prefix):
    for body in bodies(8):
        assert accepted(prefix + body) == {prefix + body + isin.calc_check_digit(prefix + body): "isin"}


@pytest.mark.parametrize("prefix", ["BBG", "KKG"])
def test_figis_agree_with_stdnum_and_never_pass_as_isins(prefix):
    for body in bodies(8, digits + "BCDFGHJKLMNPQRSTVWXYZ"):
        right = figi_with_check(prefix + body)
        assert figi.is_valid(right)
        assert accepted(prefix + body) == {right: "figi"}


@pytest.mark.parametrize(
    "text",
    [
        "",
        "37833100",
        "912797tb3",
        "912797TB3\n",
        " 912797TB3",
        "91279\N{FULLWIDTH DIGIT SEVEN}TB3",
        "91279\udc80TB3",
        "3.45E+71",
        "USZ00000ZZ0X",
        "QQ000000000" + isin.calc_check_digit("QQ000000000"),
        figi_with_check("BBG000AAAA1"),
    ],
)
def test_malformed_text_has_no_source(text):
    assert source_of(text) is None


@pytest.mark.parametrize(
    ("identifier", "inside"),
    [("CA135087K379", "135087K37"), ("XS0378331005", None), ("US0378331015", None), ("BBG000BLNQ16", None)],
)
def test_only_a_north_american_isin_holds_a_cusip(identifier, inside):
    assert cusip_of(identifier) == inside
