"""A row of the trail: how an entry is stored, and how rows are chained."""

import hashlib
from collections.abc import Iterator
from datetime import datetime
from functools import cache, reduce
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
    record = entry.record
    kind = record.__struct_config__.tag
    time = entry.at.wall.isoformat(timespec="microseconds")
    values: Any = number, time, float(entry.at.steady), kind, VERSION, entry.rfo, _ref(record), _encode(record).decode()
    return Row._make((*values, digest(link, values)))


def digest(link: str, values: tuple[Any, ...]) -> str:
    """SHA-256 of the previous row's hash and this row's other columns, a line each. A null is an empty line."""
    return hashlib.sha256(
        "\n".join([link, *["" if each is None else str(each) for each in values]]).encode()
    ).hexdigest()


def _ref(record: inputs.Record) -> str | None:
    match record:
        case facts.Quoted():
            return record.quote_id
        case inputs.Execution():
            return record.report.exec_id
        case facts.Booked(trade=trade, replaces=replaces) if trade := trade or replaces:
            return trade.trade_id
        case facts.Entered():
            return record.trade.trade_id
    return None


def _kinds(base: type[inputs.Record]) -> Iterator[type[inputs.Record]]:
    for kind in base.__subclasses__():
        yield from _kinds(kind) if kind.__subclasses__() else [kind]


@cache
def _decoder() -> msgspec.json.Decoder[inputs.Record]:
    return msgspec.json.Decoder(reduce(or_, _kinds(inputs.Record)))
