"""Finding the messages in a FIX log, whatever stands around them and between their fields."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache, partial
from json import detect_encoding
from pathlib import Path
from typing import IO, NamedTuple

from bot.fix.fields import SOH, BadField, Fields
from bot.model.errors import Failure, UsageError

MAX_LINE_CHARS = 1 << 20
MAX_EXPANSION = 200
"""The most that gzip may expand, once past `ALWAYS_ALLOWED_CHARS`. Real logs expand some twenty times."""
ALWAYS_ALLOWED_CHARS = 4 << 20

VENUE = "OPENYIELD"
SESSIONS = {"R": "rq", "S": "rq", "AI": "rq", "8": "tr", "h": "tr", "6": "ob", "W": "md", "X": "md"}
"""The session of each message type that tells a backtest something."""
BOOK_RESETS = ("A", "4", "5")
"""On OB and MD, a logon, a gap or a logout means that the book is no longer known."""

_START = re.compile(r"8=FIX(?:T?\.\d\.\d(\D.{0,7}?)9=(?=\d))?")
_FRAGMENT = re.compile(r"(?:[\x01|]|\^A)(?:10|35|52)=")
_FRAME = re.compile(r"(8=[^\x01]+\x019=(\d{1,9})\x01)(.*\x01)10=(\d{3})\x01", re.DOTALL)


class LoggedMessage(NamedTuple):
    """A FIX message from a log, with its SendingTime, its MsgSeqNum and the bytes that were on the wire."""

    sent: datetime
    number: int
    session: str
    type: str
    text: bytes


class BadLine(NamedTuple):
    """A line of a log that holds a damaged message."""

    line: int
    cause: str


def read_log(path: Path) -> Iterator[LoggedMessage | BadLine | None]:
    """Yields each message or fault, and None for a sound message of no use to a backtest, such as a heartbeat."""
    number = 0
    try:
        with path.open("rb") as file:
            for number, line in enumerate(_lines(file, path), 1):
                for found in messages_in(line):
                    yield BadLine(number, str(found)) if isinstance(found, BadField) else found
    except (EOFError, zlib.error, gzip.BadGzipFile):
        yield BadLine(number + 1, "the gzip data is cut off or damaged from here on")
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}. Check the name.") from None


def messages_in(line: str) -> Iterator[LoggedMessage | BadField | None]:
    starts = list(_START.finditer(line))
    if not starts and _FRAGMENT.search(line):
        yield BadField("the start of a message is missing")
    for start, following in zip(starts, [*starts[1:], None], strict=False):
        try:
            yield _classify(_wire_bytes(line[start.start() : following and following.start()], start[1]))
        except BadField as damage:
            yield damage


def _lines(file: io.BufferedReader, path: Path) -> Iterator[str]:
    """Yields the lines as Latin-1, which keeps each byte for the checksums, unless the file is UTF-16 or UTF-32."""
    packed = file.peek(2).startswith(b"\x1f\x8b")
    stream: IO[bytes] = gzip.GzipFile(fileobj=file) if packed else file  # type: ignore[assignment]
    encoding = detect_encoding(stream.peek(4)[:4])  # type: ignore[attr-defined]
    text = io.TextIOWrapper(stream, "latin-1" if encoding.startswith("utf-8") else encoding, "replace")
    size = 0
    for number, line in enumerate(iter(partial(text.readline, MAX_LINE_CHARS + 1), ""), 1):
        size += len(line)
        if len(line) > MAX_LINE_CHARS:
            raise Failure(f"Line {number:,} of {path} is over {MAX_LINE_CHARS:,} characters. Give each message a line.")
        if packed and size > ALWAYS_ALLOWED_CHARS and (not file.seekable() or size > MAX_EXPANSION * file.tell()):
            raise Failure(f"{path} expands over {MAX_EXPANSION} times. If it really is a FIX log, unpack it first.")
        yield line


def _wire_bytes(text: str, separator: str | None) -> bytes:
    """Returns the bytes that were on the wire, as BodyLength and CheckSum prove them to be."""
    between, closing = _patterns(separator or SOH)
    if not (end := closing.search(text)):
        raise BadField("the message is cut off before its checksum")
    text = text[: end.end()] + SOH
    for wire in _possible_bytes(text if separator == SOH else between.sub(SOH, text)):
        frame = _FRAME.fullmatch(wire.decode("latin-1"))
        if frame and len(frame[3]) == int(frame[2]) and sum(wire[:-7]) % 256 == int(frame[4]):
            return wire
    raise BadField("its length or its checksum is wrong, so it is not as it was sent")


@lru_cache(maxsize=16)
def _patterns(separator: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """Returns the patterns for a separator and for the checksum. A pipe with no tag after it is part of a value."""
    return re.compile(re.escape(separator) + r"(?=[0-9]{1,9}=)"), re.compile(re.escape(separator) + r"10=[0-9]{3}")


def _possible_bytes(text: str) -> Iterator[bytes]:
    """Yields the bytes that the text may have been, since a logger may write accents in an encoding of its own."""
    raw = text.encode("latin-1", "replace")
    yield raw
    if not text.isascii():
        yield text.encode("utf-8", "replace")
        yield raw.decode("utf-8", "replace").encode("latin-1", "replace")


def _classify(wire: bytes) -> LoggedMessage | None:
    fields = Fields(wire.decode("utf-8", "surrogateescape"))
    kind, sender, number = fields.get("35"), fields.get("49").upper(), fields.get("34")
    if kind in BOOK_RESETS and sender.endswith(("-OB", "-MD")) and sender.startswith(VENUE):
        session, wire = sender[-2:].lower(), f"35={kind}{SOH}52={fields.get('52')}{SOH}".encode()  # Drop any password.
    elif kind in SESSIONS and (kind == "S" or not fields.get("56").upper().startswith(VENUE)):
        session = SESSIONS[kind]
    else:
        return None
    resent = fields.get("43") == "Y" or fields.get("97") == "Y"
    if (sent := (resent and fields.time("122")) or fields.time("52")) is None:
        raise BadField("it has no SendingTime")
    return LoggedMessage(sent, int(number) if number.isdecimal() and len(number) < 19 else 0, session, kind, wire)
