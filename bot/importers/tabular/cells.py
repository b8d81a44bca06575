"""Text and numbers as people type them and spreadsheets save them."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Literal, TypeVar

T = TypeVar("T")
DecimalMark = Literal["point", "comma"]

_BLANKS = frozenset(["", "-", "--", "---", ".", "n/a", "n.a.", "na", "#n/a", "#n/a n/a", "null", "nan"])
_NOT_APPLICABLE = "#N/A Field Not Applicable"
"""Bloomberg's way to write an empty cell. Its other errors, such as an invalid security, do not mean that."""
UNCALCULATED = "#FORMULA with no value: open the workbook and save it"
"""Stands for a formula that a program wrote and no spreadsheet has worked out, which is not an empty cell."""
SHEET_ERRORS = frozenset(["#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", UNCALCULATED])
_WRAPPED = re.compile(r"""="(.*)"|'(.*?)'?""")
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\u200e\u200f\u2060\ufeff]")
_DASHES = str.maketrans("\u2010\u2011\u2012\u2013\u2014\u2212\u2044\u2019", "------/'")
_BEFORE_FRACTION_SIGN = re.compile("(?=[¼-¾⅛-⅞])")

_PLAIN = re.compile(r"(\d+(\.\d*)?|\.\d+)(e[+-]?\d\d?)?", re.ASCII | re.IGNORECASE)
_FRACTION = re.compile(r"(?:(\d{1,3})[ -])?(\d{1,3})/(2|4|8|16|32|64|128|256)", re.ASCII)
_UNIT = re.compile(r"(.*?) ?(%|bps?|mm|mn|mio|m|k|bn)?", re.IGNORECASE)
_GROUPED = {
    "point": re.compile(r"[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?", re.ASCII),
    "comma": re.compile(r"[1-9]\d{0,2}([. ']\d{3})+(,\d*)?", re.ASCII),
}
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


class Unreadable(ValueError):
    """The error raised for a cell or a row that makes no sense, so that the import skips the row.

    The text gives the cause.
    """


def text_of(cell: str) -> str:
    """Returns the cell without the wrapping that guards it from a spreadsheet, or "" if it stands for nothing."""
    if len(cell) > 8 and cell.isalnum() and cell.isascii():  # This is the quick way for identifiers.
        return cell
    text = cell.strip(" ")
    if not (text.isascii() and text.isprintable()) or "  " in text:
        text = " ".join(_INVISIBLE.sub("", _normalize("NFC", text)).split())
    if text[:1] in "='" and (wrapped := _WRAPPED.fullmatch(text)):
        text = (wrapped[1] or wrapped[2] or "").strip()
    return "" if (len(text) < 9 and plain(text).lower() in _BLANKS) or text == _NOT_APPLICABLE else text


def plain(text: str) -> str:
    """Returns the text with ordinary digits, letters and dashes in place of their look-alikes."""
    if text.isascii():
        return text
    return _normalize("NFKC", _BEFORE_FRACTION_SIGN.sub(" ", text)).translate(_DASHES).replace("  ", " ").strip()


def _normalize(form: Literal["NFC", "NFKC"], text: str) -> str:
    """Leaves long text alone: a heap of accents takes quadratic time to sort, and no keyword or number is long."""
    return text if len(text) > 1000 else unicodedata.normalize(form, text)


def word_of(text: str) -> str:
    """Returns a keyword or a heading without its case and punctuation, for comparing."""
    return re.sub(r"[\W_]", "", plain(text).casefold())


def split_number(text: str) -> tuple[int, str, str]:
    """Returns the sign, the digits and the unit."""
    if _PLAIN.fullmatch(text):
        return 1, text, ""
    text = re.sub(r"(?i)US\$|\$|\bUSD\b", "", plain(text)).strip()
    sign = 1
    if text[:1] + text[-1:] == "()":
        sign, text = -1, text[1:-1]
    elif text.endswith("-") and not text.startswith("-"):
        sign, text = -1, text[:-1]
    elif text.startswith(("-", "+")):
        sign, text = -1 if text[0] == "-" else 1, text[1:]
    parts = _UNIT.fullmatch(text.strip())
    return (sign, parts[1], (parts[2] or "").lower()) if parts else (sign, text, "")


def decimal_mark_of(digits: str) -> DecimalMark | None:
    """Returns the decimal mark that the number must be using. 1,234 and 1.234 could be using either."""
    if _AMBIGUOUS.fullmatch(digits) or not ("," in digits or "." in digits):
        return None
    if _PLAIN.fullmatch(digits) or _GROUPED["point"].fullmatch(digits):
        return "point"
    return "comma" if _PLAIN.fullmatch(digits.replace(",", ".")) or _GROUPED["comma"].fullmatch(digits) else None


def decimal_of(digits: str, mark_for: Callable[[str], DecimalMark]) -> Decimal:
    """Parses an unsigned number or fraction. `mark_for` is asked only about a number that could be read both ways."""
    mark = mark_for(digits) if _AMBIGUOUS.fullmatch(digits) else decimal_mark_of(digits) or "point"
    if _GROUPED[mark].fullmatch(digits):
        digits = re.sub("[, ']" if mark == "point" else "[. ']", "", digits)
    if mark == "comma":
        digits = digits.replace(",", ".")
    if _PLAIN.fullmatch(digits):
        return Decimal(digits)
    if fraction := _FRACTION.fullmatch(digits):
        return int(fraction[1] or 0) + Decimal(fraction[2]) / int(fraction[3])
    raise Unreadable("is not a number")


def trimmed(number: Decimal) -> Decimal:
    """Drops trailing zeros, so that 99.50 and 99.5 are stored alike, without making 1E+2 of 100."""
    return Decimal(f"{number.normalize():f}") if number else Decimal(0)


def free_text(text: str) -> str:
    """Parses a field that is kept as written, refusing only a spreadsheet's error."""
    if text in SHEET_ERRORS:
        raise Unreadable("is a spreadsheet's error")
    return text


def yes_or_no(text: str) -> bool:
    return keyword(text, {True: "y yes true 1", False: "n no false 0"}, "is neither yes nor no")


def keyword(text: str, spellings: Mapping[T, str], complaint: str) -> T:
    """Returns the meaning of a cell that must be one of some words. `spellings` lists the words for each meaning."""
    word = word_of(text)
    for meaning, words in spellings.items():
        if word in words.split():
            return meaning
    raise Unreadable(complaint)
