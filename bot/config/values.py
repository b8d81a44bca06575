"""The kinds of value that settings are made of."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, TypeVar
from unicodedata import normalize

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

T = TypeVar("T")

_SECONDS_IN = {"s": 1, "m": 60, "h": 3600, "d": 86400}


class Section(BaseModel):
    """The base class of every table in the settings file, which makes it frozen and refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _reject_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    return value


def _seconds(value: Any) -> Any:
    return seconds_in(value) if isinstance(value, str) else _reject_bool(value)


def seconds_in(span: str) -> float:
    if not (match := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhd])", span.strip())):
        raise ValueError('write a number of seconds, or a span such as "90s", "15m", "2h" or "3d"')
    return float(match[1]) * _SECONDS_IN[match[2]]


def _address(value: str) -> str:
    host, _, port = value.rpartition(":")
    if not re.fullmatch(r"[\w.-]+", host) or not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError('write a host and a port, such as "127.0.0.1:9001"')
    return value


def _wire_text(value: str) -> str:
    if not re.fullmatch(r"[!-~]([ -~]*[!-~])?", value):
        raise ValueError("it goes on the wire, so it must be printable ASCII with no space at either end")
    return value


def checked_by(parse: Callable[[str], object]) -> AfterValidator:
    """Returns a validator that refuses what `parse` refuses, and keeps the text as it was written."""

    def check(text: str) -> str:
        parse(text)
        return text

    return AfterValidator(check)


@lru_cache(maxsize=8192)
def folded(name: str) -> str:
    """Returns a name in a form that ignores case, and whether an accent is saved with its letter or after it."""
    return normalize("NFC", name.strip()).casefold()


def host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host, int(port)


Number = Annotated[float, BeforeValidator(_reject_bool)]
Amount = Annotated[float, Field(ge=0), BeforeValidator(_reject_bool)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_reject_bool)]
Seconds = Annotated[float, Field(gt=0), BeforeValidator(_seconds)]
Address = Annotated[str, AfterValidator(_address)]
WireText = Annotated[str, AfterValidator(_wire_text)]

OrOff = Annotated[
    T | None,
    BeforeValidator(lambda value: None if value == "off" else value),
    PlainSerializer(lambda value: "off" if value is None else value),
]
"""A value, or the word "off", which is read as None."""
Names = Annotated[
    frozenset[str],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    AfterValidator(lambda names: frozenset(map(folded, names))),
    PlainSerializer(sorted),
]
"""One name or a list of them, matched without regard to case."""
OneOrMore = Annotated[tuple[T, ...], BeforeValidator(lambda value: (value,) if isinstance(value, str) else value)]
