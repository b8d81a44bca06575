"""Splits FIX text into fields, and reads their values as numbers, sizes and times."""

import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from typing import TypeVar

from bot.config.settings import Units

T = TypeVar("T")

SOH = "\x01"
FACE_PER_UNIT: dict[Units, int] = {"bonds": 1000, "face": 1}
ID_SOURCES = {"cusip": "1", "isin": "4", "figi": "A"}

_FIELD = re.compile(r"(?<![^\x01])([^\x01=]+)=([^\x01]*)")  # The look-behind keeps the search linear.
_PLAIN_MESSAGE = re.compile(r"(?:\d++=[\x20-\x3c\x3e-\x5b\x5d-\x7b\x7d\x7e]*+\x01)++", re.ASCII)
"""Matches the usual message, in which no value holds an equals sign or anything that the trail must escape."""
_NUMBER = re.compile(r"[-+]?(\d{1,15}(\.\d{0,20})?|\.\d{1,20})", re.ASCII)
_TIME = re.compile(r"\d{8}-\d\d:\d\d:\d\d(\.\d{1,12})?", re.ASCII)
_UNUSUAL = re.compile(r"[^\x01\x20-\x5b\x5d-\x7b\x7d\x7e]")
"""Matches what the trail must escape: a backslash, a bar, and all that is neither SOH nor printable ASCII."""


class BadField(ValueError):
    """A tag that is missing, or whose value cannot be read."""


class Fields:
    """The fields of one FIX message. Where a tag repeats, its first value counts."""

    def __init__(self, text: str) -> None:
        self._text = text
        if _PLAIN_MESSAGE.fullmatch(text):
            parts = text.replace(SOH, "=").split("=")
            self._first = safe = defaultdict(str, zip(parts[-3::-2], parts[-2::-2]))  # noqa: B905
            self.printable = text.replace(SOH, "|")
        else:
            self._first = defaultdict(str, reversed(self.pairs))
            safe = defaultdict(str, {tag: _storable(value) for tag, value in self._first.items()})
            self.printable = printable(text)
        self.get: Callable[[str], str] = safe.__getitem__
        """Returns a tag's value, escaped where the trail needs that, or "" if it has none."""

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """Every tag with its value, in order."""
        return _FIELD.findall(self._text)

    def __contains__(self, tag: str) -> bool:
        return bool(self._first[tag])

    def is_plain(self, tag: str) -> bool:
        """Returns whether the tag has a value that can be sent back to the venue as it is."""
        return bool(value := self._first[tag]) and value == self.get(tag)

    def text(self, tag: str) -> str:
        if not (value := self.get(tag)):
            raise BadField(f"tag {tag} is missing")
        return value

    def number(self, tag: str) -> Decimal | None:
        return to_number(tag, value) if (value := self.get(tag)) else None

    def count(self, tag: str) -> int:
        """Returns a whole number such as a sequence number, or 0 if the tag is missing or holds none."""
        return int(value) if (value := self.get(tag)).isdecimal() and len(value) < 19 else 0

    def face(self, tag: str, units: Units) -> int | None:
        if (value := self.get(tag)).isdecimal() and len(value) <= 15:
            return int(value) * FACE_PER_UNIT[units]
        if (size := self.number(tag)) is None:
            return None
        face = size * FACE_PER_UNIT[units]
        if face < 0 or face % 1:
            raise BadField(f"{tag}={self.get(tag)} is not a size")
        return int(face)

    def time(self, tag: str) -> datetime | None:
        if not (value := self.get(tag)):
            return None
        if (time := _to_time(value)) is None:
            raise BadField(f"{tag}={value} is not a time")
        return time

    def day(self, tag: str) -> date | None:
        try:
            return date.fromisoformat(self.get(tag)) if tag in self else None
        except ValueError:
            raise BadField(f"{tag}={self.get(tag)} is not a date") from None

    def entries(self, opening: str) -> list[dict[str, str]]:
        """Returns the entries of the repeating group whose first tag is `opening`.

        Each runs on to the next entry or to the end of the message, so tags that we do not know cannot cut it short.
        """
        entries: list[dict[str, str]] = []
        for tag, value in self.pairs:
            if tag == opening:
                entries.append({})
            if entries:
                entries[-1].setdefault(tag, _storable(value))
        return entries


def lenient(read: Callable[[str], T | None], tag: str) -> T | None:
    """Reads an optional tag, and returns None if it is malformed. Such a detail is not worth losing the message."""
    try:
        return read(tag)
    except BadField:
        return None


def to_number(tag: str, value: str) -> Decimal:
    if not _NUMBER.fullmatch(value):
        raise BadField(f"{tag}={printable(value)} is not a number")
    return Decimal(value)


@lru_cache(maxsize=64)  # The requests of a list share their times.
def _to_time(value: str) -> datetime | None:
    with suppress(ValueError):
        if _TIME.fullmatch(value) and "1970" <= value < "3000":
            # FIX allows a leap second and Python does not, so it counts as the last instant of the second before.
            clock = "23:59:59.999999" if value[9:17] == "23:59:60" else value[9:]
            return datetime.fromisoformat(f"{value[:8]}T{clock}Z")
    return None


def _storable(value: str) -> str:
    return value if value.isascii() and value.isprintable() else printable(value)


def printable(text: str) -> str:
    """Returns the text with `|` between fields and `\\xNN` for each unusual byte, so that nothing is lost."""
    return _UNUSUAL.sub(_escaped, text).replace(SOH, "|")


def _escaped(match: re.Match[str]) -> str:
    # QuickFIX hands over bytes that are not UTF-8 as surrogates.
    return "".join(f"\\x{byte:02x}" for byte in match[0].encode("utf-8", "surrogateescape"))
