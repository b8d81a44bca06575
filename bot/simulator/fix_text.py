"""FIX text for the simulator. It is not the bot's codec, so that a mistake in one shows in the other."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from functools import lru_cache
from typing import Literal

Session = Literal["rq", "tr", "dc", "ob", "md"]
Fields = list[tuple[int, object]]
Message = tuple[Session, str, Fields]
"""A message from the venue, as its session, its type and its body."""
Send = Callable[[Session, str, Fields], None]

PERSISTENT_SESSIONS: tuple[Session, ...] = ("rq", "tr", "dc")
"""The sessions that keep their sequence numbers and resend. The others start afresh at each logon."""

SOH = "\x01"
_NUMBER = re.compile(r"[0-9]{1,12}(\.[0-9]{0,12})?")


def comp_id(stem: str, session: Session) -> str:
    return f"{stem}-{session.upper()}"


def parse_fields(text: str) -> Fields:
    pairs = (field.partition("=") for field in text.split(SOH))
    return [(int(tag), value) for tag, _, value in pairs if tag.isdecimal()]


def parse_decimal(value: object) -> Decimal | None:
    """Returns the value if it is a plain decimal of zero or more, and None otherwise."""
    return Decimal(value) if isinstance(value, str) and _NUMBER.fullmatch(value) else None


def in_tag_order(body: Mapping[int, object]) -> Fields:
    """Returns the fields in the venue's order. A list stands for a group's entries, and None for a tag left out."""
    fields: Fields = []
    for tag, value in sorted(body.items()):
        if isinstance(value, list):
            fields.append((tag, len(value)))
            for entry in value:
                fields += entry
        elif value is not None:
            fields.append((tag, value))
    return fields


def join_fields(fields: Iterable[tuple[int, object]]) -> str:
    return "".join([f"{tag}={value}{SOH}" for tag, value in fields])


def frame_message(body: str) -> str:
    """Adds BeginString, BodyLength and CheckSum to text that starts with tag 35."""
    raw = body.encode(errors="surrogateescape")
    head = f"8=FIX.4.4{SOH}9={len(raw)}{SOH}"
    return f"{head}{body}10={(sum(head.encode()) + sum(raw)) % 256:03}{SOH}"


def timestamp(moment: float, zone: tzinfo = UTC, *, milliseconds: bool = True) -> str:
    second, fraction = divmod(int(moment * 1000 + 0.01), 1000)  # The 0.01 makes up for float error.
    return f"{_format_second(second, zone)}.{fraction:03}" if milliseconds else _format_second(second, zone)


@lru_cache(maxsize=256)
def _format_second(second: int, zone: tzinfo) -> str:
    return datetime.fromtimestamp(second, zone).strftime("%Y%m%d-%H:%M:%S")
