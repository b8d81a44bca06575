"""ISINs, CUSIPs and FIGIs.

Check digits are summed by table, because an import checks millions and python-stdnum is too slow for that.
"""

import re
from functools import cache
from string import ascii_uppercase, digits
from typing import Literal

Source = Literal["isin", "cusip", "figi"]

_ALPHABET = digits + ascii_uppercase
_CUSIP = re.compile("[0-9A-Z]{8}[0-9]")
_ISIN = re.compile("[A-Z]{2}[0-9A-Z]{9}[0-9]")
_FIGI = re.compile("[B-DF-HJ-NP-TV-Z]{2}G[0-9B-DF-HJ-NP-TV-Z]{8}[0-9]")


def _digit_sums(weight: int) -> bytes:
    sums = bytes(sum(divmod(weight * value, 10)) for value in range(len(_ALPHABET)))
    return bytes.maketrans(_ALPHABET.encode(), sums)


_PLAIN, _DOUBLED = _digit_sums(1), _digit_sums(2)
_AS_DIGITS = {ord(character): str(value) for value, character in enumerate(_ALPHABET)}


def source_of(identifier: str) -> Source | None:
    """Returns the kind of identifier, or None if it is malformed or its check digit is wrong."""
    if len(identifier) == 9:
        return "cusip" if _CUSIP.fullmatch(identifier) and _check_digit(identifier[:8]) == identifier[8] else None
    if not _ISIN.fullmatch(identifier):
        return None
    # An ISIN and a FIGI can look alike, and then one in ten passes the other's check: BB is Barbados,
    # and many a Cayman ISIN starts with KYG. So the prefix decides which check applies.
    if _is_country(identifier[:2]) and not identifier.startswith("BBG"):
        return "isin" if _isin_check_digit(identifier[:11]) == identifier[11] else None
    return "figi" if _FIGI.fullmatch(identifier) and _check_digit(identifier[:11]) == identifier[11] else None


def isin_of(cusip: str) -> str:
    return f"US{cusip}{_isin_check_digit('US' + cusip)}"


def key_of(identifier: str) -> str:
    """Returns the key under which an identifier is stored. For a CUSIP that is the US ISIN which it gives."""
    is_cusip = len(identifier) == 9 and identifier.isascii() and identifier.isalnum()
    return isin_of(identifier) if is_cusip and identifier == identifier.upper() else identifier


def cusip_of(isin: str) -> str | None:
    """Returns the CUSIP inside a US or Canadian ISIN, or None for any other identifier."""
    cusip = isin[2:11]
    return cusip if isin.startswith(("US", "CA")) and source_of(cusip) else None


def cusip_with_check(first_eight: str) -> str:
    return first_eight + _check_digit(first_eight)


def figi_with_check(first_eleven: str) -> str:
    return first_eleven + _check_digit(first_eleven)


def _check_digit(body: str) -> str:
    raw = body.encode()
    return digits[-sum(raw[::2].translate(_PLAIN) + raw[1::2].translate(_DOUBLED)) % 10]


def _isin_check_digit(body: str) -> str:
    # Letters become two digits first, and the doubling starts from the right.
    return _check_digit("0" + body.translate(_AS_DIGITS)[::-1])


@cache
def _is_country(prefix: str) -> bool:
    from stdnum import isin

    return isin.is_valid(isin.from_natid(prefix, "0"))
