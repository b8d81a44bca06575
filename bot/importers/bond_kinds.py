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
# These are weaker evidence, from the types and sectors of well-known layouts.
_PRODUCT_HINTS: dict[Product, str] = {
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
_KIND_WORDS = re.compile(
    r"\b(?:(?P<tips>TIPS|TII|INFL|INFLATION|LINKER|I/L|CPI(?=\)| NOTE| BOND))"
    r"|(?P<floater>FRNS?|VRN|FLTG?|FLOAT(?:ER|ERS|ING)?|VARIABLE|VAR RA?TE?|VRD[NO])"
    r"|(?P<step>STEP(?:UP|DOWN|CPN|COUPON)?)|(?P<sinking>SINKING|SINKABLE)|(?P<preferred>PFD|PREFERRED)"
    r"|(?P<convertible>CONVERTIBLE)|(?P<perpetual>PERP|PERPETUAL)|(?P<pik>PIK)|(?P<mbs>C?MBS|CMO)|(?P<abs>ABS)"
    r"|(?P<bill>T?BILLS?)|(?P<zero>STRIPS?|STRIPPED|ZERO)|(?P<coupons>NOTES?|NTS|BONDS?|BDS))\b"
)
_PRICEABLE = ("bill", "zero", "coupons")

KindWords = tuple[str | None, ...]
"""The names of the groups of `_KIND_WORDS` that a text matches, in order."""


def product_named(text: str) -> Product:
    if (product := _product_in(text, by_hints=False)) is None:
        raise Unreadable("is not treasury, agency, corporate or municipal")
    return product


def product_of(cusip: str, type_: str, sector: str, default: Product | None) -> Product | None:
    """Infers the product of a row that names none. `default` is the value of `--product`."""
    if cusip.startswith(_TREASURY_CUSIPS):
        return "treasury"
    return (
        _product_in(type_, by_hints=False)
        or default
        or _product_in(sector, by_hints=False)
        or ("agency" if cusip.startswith(_AGENCY_CUSIPS) else None)
        or _product_in(f"{type_} {sector}", by_hints=True)
    )


def kind_named(text: str) -> str:
    return _KIND_OF.get(word_of(text), text.lower())


def kind_words_in(text: str) -> KindWords:
    """Returns what the text's words suggest of a bond's kind."""
    return tuple(match.lastgroup for match in _KIND_WORDS.finditer(text.upper()))


@lru_cache(maxsize=1024)
def kind_words_in_labels(*labels: str) -> KindWords:
    return kind_words_in(" ".join(labels))


def kind_of(kind_words: KindWords, product: Product, cusip: str, coupon: float | None) -> str:
    """Infers the kind of a row that names none."""
    for word in kind_words:
        if word and word not in _PRICEABLE:
            return "step-up" if word == "step" else word
    if product == "treasury":
        if "bill" in kind_words and not (coupon and "coupons" in kind_words):
            return "bill"
        if not coupon and cusip.startswith(_BILL_CUSIPS):
            return "bill"
    return "zero" if coupon == 0 or (coupon is None and "zero" in kind_words) else "fixed"


@lru_cache(maxsize=1024)
def _product_in(text: str, by_hints: bool) -> Product | None:
    patterns = _PRODUCT_HINTS if by_hints else _PRODUCTS
    named = [product for product, words in patterns.items() if re.search(rf"(?i)\b({words})\b", plain(text))]
    return named[0] if len(named) == 1 else None
