"""A row of the trail: how an entry is stored, and how rows are chained."""

from collections.abc import Callable, Iterator
from datetime import datetime
from functools import cache, lru_cache, reduce
from hashlib import sha256
from operator import or_
from typing import Any, NamedTuple

import msgspec

from bot.model import facts, inputs
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.moment import Moment

VERSION = 1
FIRST_LINK = "0" * 64

_encode = msgspec.json.Encoder().encode
_REFS: dict[type, Callable[[Any], str]] = {
    facts.Quoted: lambda quoted: quoted.quote_id,
    inputs.Execution: lambda execution: execution.report.exec_id,
    facts.Booked: lambda booked: (booked.trade or booked.replaces).trade_id,
    facts.Entered: lambda entered: entered.trade.trade_id,
}


class Row(NamedTuple):
    number: int
    time: str
    steady: float
    kind: str
    version: int
    rfo: str | None
    ref: str | None
    """A QuoteID or an ExecID by which the row can be found."""
    payload: str
    hash: str

    def entry(self) -> Entry:
        if self.version != VERSION:
            raise Failure(f"Row {self.number} of the trail is from a newer rfobot. Upgrade rfobot to read it.")
        try:
            return Entry(
                Moment(datetime.fromisoformat(self.time), self.steady), _decoder().decode(self.payload), self.rfo
            )
        except (ValueError, TypeError, msgspec.DecodeError) as error:
            raise Failure(
                f"Row {self.number} of the trail cannot be read: {error}. Run `rfobot audit verify`."
            ) from None


def to_row(entry: Entry, number: int, link: str) -> Row:
    at, record = entry.at, entry.record
    ref = ref_of(record) if (ref_of := _REFS.get(type(record))) else None
    kind: Any = record.__struct_config__.tag
    values = number, _time_text(at.wall), float(at.steady), kind, VERSION, entry.rfo, ref, _encode(record).decode()
    return Row(*values, digest(link, *values))


def digest(
    link: str,
    number: int,
    time: str,
    steady: float,
    kind: str,
    version: int,
    rfo: str | None,
    ref: str | None,
    payload: str,
) -> str:
    """SHA-256 of the previous row's hash and this row's other columns, a line each. A null is an empty line."""
    text = f"{link}\n{number}\n{time}\n{steady}\n{kind}\n{version}\n{rfo or ''}\n{ref or ''}\n{payload}"
    return sha256(text.encode()).hexdigest()


@lru_cache(maxsize=1)  # An input and its facts share their time.
def _time_text(wall: datetime) -> str:
    return wall.isoformat(timespec="microseconds")


def _kinds(base: type[inputs.Record]) -> Iterator[type[inputs.Record]]:
    for kind in base.__subclasses__():
        yield from _kinds(kind) if kind.__subclasses__() else [kind]


@cache
def _decoder() -> msgspec.json.Decoder[inputs.Record]:
    return msgspec.json.Decoder(reduce(or_, _kinds(inputs.Record)))
