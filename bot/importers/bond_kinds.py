"""A bond's product and kind, from whatever a row says about it: its types, its names, its ticker and its CUSIP."""

import re
from collections.abc import Iterable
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
_ANY_PRODUCT = re.compile(r"(us)?gov(t|ernment)?(bonds?)?|bonds?|notes?|bill|fixedincome|debt")
"""Matches what may stand in a column of products, and leaves the product open."""
TREASURY_CUSIPS = ("91279", "91280", "91281", "91282", "91283")
_AGENCY_CUSIPS = ("3130", "3133", "3134", "3135", "3136", "3137", "880591")
BILL_CUSIPS = "91279"
_STRIPS_CUSIPS = ("912803", "912820", "912821", "912833", "912834")

_KINDS = {
    "fixed": "fixed fixedrate fixedcoupon fix note notes bond bonds bullet oid fxpv plainvanillafixedcoupon",
    "zero": "zero zerocoupon zerocpn strip strips",
    "bill": "bill bills tbill treasurybill",
    "floater": "floater floating floatingrate float frn frns variable variablerate adjustable",
    "tips": "tips tip tii inflationlinked inflationindexed",
    "step-up": "step stepup stepdown stepped stepcpn stepcoupon",
    "sinking": "sinking sinker sinkable sinkingfund",
}
_KIND_OF = {word: kind for kind, words in _KINDS.items() for word in words.split()}
KNOWN_KINDS = frozenset(_KINDS)

# Each pattern is a word or a phrase in a type or a description that suggests a kind.
_WORDS = {
    "tips": r"TIPS|TII|INFL|INFLATION\w*|LINKER|I/L|CPI(?=\)| NOTE| BOND)",
    "floater": r"FRNS?|VRN|FLTG?|FLOAT(?:ER|ERS|ING)?|VARIABLE|(?:VAR|ADJ) RA?TE?|ADJUSTABLE|VRD[NO]|SOFR|LIBOR",
    "step-up": r"STEP(?:UP|DOWN|CPN|COUPON|PED)?|MULTI.COUPON",
    "sinking": r"SINK(?:S|ER|ING|ABLE)?",
    "preferred": r"PFD|PREFERRED",
    "convertible": r"CONVERT(?:IBLES?)?|CONV(?=/)|EXCHANGEABLE",
    "perpetual": r"PERP|PERPETUAL",
    "putable": r"PUTT?ABLE|PUT(?!.IN.BAY)|MAND(?:ATORY)? TENDER",
    "extendible": r"EXTEND[AI]BLE",
    "pik": r"PIK|PAY.IN.KIND",
    "mbs": r"[CRU]?MBS|CMO|REMIC",
    "abs": r"ABS",
    "bill": r"T?BILLS?",
    "zero": r"STRIPS?|STRIPPED|ZERO|(?<![.,])0(?:\.0+)?(?= ?%)",
    "coupons": r"NOTES?|NTS|BONDS?|BDS",
}
# In a municipal's name VAR is "various", CONV is "convention", and "asset backed" says only what secures it.
# A company may be called TIP or TF, and a Mexican one's name ends in DE CV.
_CREDIT_WORDS = {
    "floater": r"(?<=[\d%] )VAR|VAR(?= ?[\d%]|$)|V/R|F2F|(?<=[A-Z] )(?:V\d[\d. /]*|F)(?= \d\d/\d\d/\d\d)",
    "convertible": r"(?<= )(?:CONV|CNV|CVT)(?! CTR| CENT)|CV(?<! DE CV)(?= ?[\d.]+ ?%)",
    "mbs": r"MORTGAGE.BACKED|(?:MAE|MAE II?|MAC|GOLD) POOL",
    "abs": r"ASSET.BACKED",
    "pass-through": r"PASS.?THR(?:OUGH|U)|PTT(?<= PTT)",
}
_PRODUCT_WORDS: dict[Product, dict[str, str]] = {
    "treasury": {"tips": r"TIP|SII|IDX|IX|INDEXED|CPI", "floater": r"^TF"},
    "agency": _CREDIT_WORDS,
    "corporate": _CREDIT_WORDS,
    "municipal": {"floater": r"VAR$"},
}
_PRICEABLE = ("bill", "zero", "coupons")
_WORD_BREAK = re.compile(r"_|(?<=[a-z])(?=[A-Z])")

KindWords = tuple[str, ...]
"""The keys of `_WORDS` whose patterns are in a text, in its order."""


def product_named(text: str) -> Product | None:
    """Parses a cell in a column of products. It gives None for a word such as Govt, which may be more than one."""
    product = _product_in(text, by_hints=False) or _product_in(text, by_hints=True)
    if product is None and not _ANY_PRODUCT.fullmatch(word_of(text)):
        raise Unreadable("is not treasury, agency, corporate or municipal")
    return product


def product_of(cusip: str, types: tuple[str, ...], sector: str, default: Product | None) -> Product | None:
    """Infers the product of a row that names none. `default` is the value of `--product`."""
    if cusip.startswith(TREASURY_CUSIPS):
        return "treasury"
    by_cusip: Product | None = "agency" if cusip.startswith(_AGENCY_CUSIPS) else None
    if by_cusip and "Corp" in types:  # Bloomberg files agencies under Corp.
        return by_cusip
    return (
        next(filter(None, (_product_in(text, by_hints=False) for text in types)), None)
        or default
        or _product_in(sector, by_hints=False)
        or by_cusip
        or _product_in(" ".join([*types, sector]), by_hints=True)
    )


def kind_named(text: str) -> str:
    return _KIND_OF.get(word_of(text), text.lower())


def kind_words_in(texts: Iterable[str], product: Product) -> KindWords:
    """Returns what the words of the texts suggest of a bond's kind."""
    any_word, by_kind, kinds = _patterns_of(product)
    found = [by_kind.match(word.string, word.start()) for text in texts for word in any_word.finditer(text.upper())]
    return tuple([kinds[(match.lastindex or 0) - 1] for match in found if match]) if found else ()


@lru_cache(maxsize=4096)
def kind_words_in_types(product: Product, types: tuple[str, ...], *others: str | None) -> KindWords:
    """Does as `kind_words_in` does for labels, of which a file has few, and which may be written as inflationLinked."""
    return kind_words_in((_WORD_BREAK.sub(" ", text) for text in (*types, *others) if text), product)


def kind_of(kind_words: KindWords, product: Product, cusip: str, coupon: float | None) -> str:
    """Infers the kind of a row that names none."""
    for word in kind_words:
        if word not in _PRICEABLE:
            return word
    if product == "treasury":
        if "bill" in kind_words and not (coupon and "coupons" in kind_words):
            return "bill"
        if not coupon and cusip.startswith(BILL_CUSIPS):
            return "bill"
        if not coupon and cusip.startswith(_STRIPS_CUSIPS):
            return "zero"
    return "zero" if coupon == 0 or (coupon is None and "zero" in kind_words) else "fixed"


def kind_by_figures(cusip: str, coupon: float | None, factor: float, frequency: int) -> str | None:
    """Returns the kind that a Treasury's figures give away, since a note has no factor and its coupon is in eighths."""
    is_real = cusip.startswith(TREASURY_CUSIPS)
    if 1 < factor < 10 or (is_real and 0.9 < factor < 1):
        return "tips"
    if is_real and coupon and not cusip.startswith(BILL_CUSIPS):
        return "floater" if frequency == 4 or (coupon % 0.125 and round(coupon, 2) != coupon) else None
    return None


@lru_cache
def _patterns_of(product: Product) -> tuple[re.Pattern[str], re.Pattern[str], list[str]]:
    """Returns a pattern for any of the product's words, one with a group for each kind, and the groups' kinds.

    The first is for searching, since groups make a search several times slower.
    """
    pairs = [*_WORDS.items(), *_PRODUCT_WORDS[product].items()]
    any_word = re.compile(rf"\b(?=\w)(?:{'|'.join(words for _, words in pairs)})\b")
    groups = "|".join(f"({words})" for _, words in pairs)
    return any_word, re.compile(rf"(?<!\bNO[NT][- ])(?:{groups})\b"), [kind for kind, _ in pairs]


@lru_cache(maxsize=1024)
def _product_in(text: str, by_hints: bool) -> Product | None:
    patterns = _PRODUCT_HINTS if by_hints else _PRODUCTS
    named = [product for product, words in patterns.items() if re.search(rf"(?i)\b({words})\b", plain(text))]
    return named[0] if len(named) == 1 else None
