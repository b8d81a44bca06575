"""The words in which vendors write a bond's frequency, day count, calls and status."""

import re
from functools import lru_cache

from bot.importers.tabular.cells import Unreadable, keyword, word_of, yes_or_no

_FREQUENCIES = {
    0: "0 none zero atmaturity maturity",
    1: "1 a annual annually yearly",
    2: "2 s sa semi semiannual semiannually",
    4: "4 q quarterly",
    12: "12 m monthly",
}
DAY_COUNTS = {
    "30/360": "30360 30360us 30u360 us30360 30360sia 30360nasd 30360bondbasis",
    "act/act": "actact actualactual actacticma actualactualicma actactisma aa",
}
_MONTH_END_RULE = re.compile("(.*?)(noneom|eom)?")
_CALL_STYLES = {
    "continuous": "continuous continuously continuouslycallable american anytime",
    "discrete": "discrete bermudan bermuda coupondates",
    "once": "once european onetime",
    "make-whole": "makewhole makewholecall mw mwc",
}
_STATUSES = {
    None: "active actv outstanding normal current live issued ok none performing trading open",
    "called": "called call calld",
    "defaulted": "defaulted default dflt indefault",
    "matured": "matured mtrd",
    "pre-refunded": "prerefunded preref prere prerefd prerfd escrowedtocall",
}
_OTHER_STATUSES = ("flat", "whenissued", "wi", "redeemed", "retired", "tendered", "exchanged", "inactive", "suspended")
_STATUS_IN_NAME = re.compile(
    r"\b(?<!NOT )(?<!NON-)(PRE[- ]?(?:RE(?:F|FD|FUNDED)?|RFD)|ESCROWED TO CALL|CALLED|DEFAULTED|IN DEFAULT)\b"
)
NO = ("none", "no", "n", "nc", "noncallable", "notcallable")
SOME_CALLS = ("yes", "y", "callable", "makewhole")
_BULLETS = ("atmaturity", "normal", "bullet")


def frequency(text: str) -> int:
    return keyword(re.sub(r"[.,]0+$", "", text), _FREQUENCIES, "is not 1, 2, 4 or 12 coupons a year")


def day_count(text: str) -> tuple[str, bool | None]:
    """Returns the day count, and the end-of-month rule if it is stated too, as in `30/360 NON-EOM`."""
    word, rule = match.groups() if (match := _MONTH_END_RULE.fullmatch(word_of(text))) else ("", None)
    name = next((name for name, words in DAY_COUNTS.items() if word in words.split()), text.lower())
    return name, None if rule is None else rule == "eom"


def call_style(text: str) -> str:
    return keyword(text, _CALL_STYLES, "is not continuous, discrete, once or make-whole")


def status(text: str) -> str | None:
    """Returns None for a bond in good standing."""
    return next((name for name, words in _STATUSES.items() if word_of(text) in words.split()), text.lower())


def status_in(description: str) -> str | None:
    """Returns the status that a broker has put in a bond's name, as in `NEW YORK GO PREREFUNDED 08/01/29`."""
    text = description.upper()
    is_possible = "PRE" in text or "CALL" in text or "DEFAULT" in text  # This is far quicker than the pattern.
    return status(match[1]) if is_possible and (match := _STATUS_IN_NAME.search(text)) else None


@lru_cache(maxsize=4096)
def status_in_labels(labels: tuple[str, ...], sector: str) -> str | None:
    """Does as `status_in` does for labels, of which a file has few. Funds have a sector called Prerefunded/Escrow."""
    return status_in(", ".join([*labels, sector]))


def is_known_status(name: str) -> bool:
    return name in _STATUSES or word_of(name) in _OTHER_STATUSES


def is_callable(text: str) -> bool:
    return (word := word_of(text)) not in NO and (word in SOME_CALLS or yes_or_no(text))


def is_callable_by_maturity_type(text: str) -> bool | None:
    """Reads a word such as AT MATURITY or CALL/SINK. It gives None for one that does not speak of calls."""
    return False if (word := word_of(text)) in _BULLETS or word in NO else True if "call" in word else None


def is_set(text: str) -> bool:
    """Reads a column that is a sign of something, by a yes or by any value other than a no or a zero."""
    return (word := word_of(unless_an_error(text))) not in (*NO, "false", "f", "notapplicable") and bool(
        word.strip("0")
    )


def unless_an_error(text: str) -> str:
    if text.startswith("#"):
        raise Unreadable("is a spreadsheet's error")
    return text
