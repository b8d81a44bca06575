"""A bond's product and kind, from whatever a file says about it."""

import re
from functools import lru_cache

from bot.bonds.terms import Product
from bot.importers.tabular.cells import Unreadable, plain, word_of

_PRODUCTS: dict[Product, str] = {
    "treasury": r"treasury|treasuries|ust|tsy",
    "agency": r"agency|agencies|agcy|gse",
    "corporate": r"corporates?|corps?",
    "municipal": r"municipals?|munis?",
}
# Weaker signs, from the types and sectors of well-known layouts.
_USUALLY: dict[Product, str] = {
    "treasury": r"bills|notesbonds|tips|frns|strips|market based",
    "agency": r"c?mbs",
    "corporate": r"industrials?|financials?|financial institutions",
}
_TREASURY_CUSIPS = ("91279", "91280", "91281", "91282", "91283")
_AGENCY_CUSIPS = ("3130", "3133", "3134", "3135", "3136", "3137", "880591")
_BILL_CUSIPS = "91279"

_KINDS = {
    "fixed": "fixed fixedrate fixedcoupon note notes bond bonds bullet",
    "zero": "zero zerocoupon zerocpn strip strips",
    "bill": "bill bills tbill treasurybill",
    "floater": "floater floating floatingrate float frn frns variable",
}
_KIND_OF = {word: kind for kind, words in _KINDS.items() for word in words.split()}

# In a municipal's name VAR is "various" and CONV is "convention", so those say nothing by themselves.
_SIGNS = re.compile(
    r"\b(?:(?P<tips>TIPS|TII|INFL|INFLATION|LINKER|I/L|CPI(?=\)| NOTE| BOND))"
    r"|(?P<floater>FRNS?|VRN|FLTG?|FLOAT(?:ER|ERS|ING)?|VARIABLE|VAR RA?TE?|VRD[NO])"
    r"|(?P<step>STEP(?:UP|DOWN|CPN|COUPON)?)|(?P<sinking>SINKING|SINKABLE)|(?P<preferred>PFD|PREFERRED)"
    r"|(?P<convertible>CONVERTIBLE)|(?P<perpetual>PERP|PERPETUAL)|(?P<pik>PIK)|(?P<mbs>C?MBS|CMO)|(?P<abs>ABS)"
    r"|(?P<bill>T?BILLS?)|(?P<zero>STRIPS?|STRIPPED|ZERO)|(?P<coupons>NOTES?|NTS|BONDS?|BDS))\b"
)
_PRICED_SIGNS = ("bill", "zero", "coupons")

Signs = tuple[str | None, ...]


def product_named(text: str) -> Product:
    if (product := _product_in(text, weakly=False)) is None:
        raise Unreadable("is not treasury, agency, corporate or municipal")
    return product


def product_of(cusip: str, type_: str, sector: str, told: Product | None) -> Product | None:
    """For a row that has no product of its own. `told` is `--product`."""
    if cusip.startswith(_TREASURY_CUSIPS):
        return "treasury"
    return (
        _product_in(type_, weakly=False)
        or told
        or _product_in(sector, weakly=False)
        or ("agency" if cusip.startswith(_AGENCY_CUSIPS) else None)
        or _product_in(f"{type_} {sector}", weakly=True)
    )


def kind_named(text: str) -> str:
    return _KIND_OF.get(word_of(text), text.lower())


def signs_in(text: str) -> Signs:
    """What its words suggest of a bond's kind."""
    return tuple(match.lastgroup for match in _SIGNS.finditer(text.upper()))


@lru_cache(maxsize=1024)
def signs_in_labels(*labels: str) -> Signs:
    return signs_in(" ".join(labels))


def kind_of(signs: Signs, product: Product, cusip: str, coupon: float | None) -> str:
    """For a row that has no kind of its own."""
    for sign in signs:
        if sign and sign not in _PRICED_SIGNS:
            return "step-up" if sign == "step" else sign
    if product == "treasury":
        if "bill" in signs and not (coupon and "coupons" in signs):
            return "bill"
        if not coupon and cusip.startswith(_BILL_CUSIPS):
            return "bill"
    return "zero" if coupon == 0 or (coupon is None and "zero" in signs) else "fixed"


@lru_cache(maxsize=1024)
def _product_in(text: str, weakly: bool) -> Product | None:
    patterns = _USUALLY if weakly else _PRODUCTS
    named = [product for product, words in patterns.items() if re.search(rf"(?i)\b({words})\b", plain(text))]
    return named[0] if len(named) == 1 else None
