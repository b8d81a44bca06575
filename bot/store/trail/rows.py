"""A row of the trail: how an entry is stored, and how rows are chained."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from functools import cache, reduce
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
"""The hash that stands before the first row."""

_encode = msgspec.json.Encoder().encode
_REFS: dict[type, Callable[[Any], str]] = {
    facts.Quoted: lambda quoted: quoted.quote_id,
    inputs.ExecutionReport: lambda execution: execution.report.exec_id,
    inputs.OrderRecalled: lambda recalled: recalled.execution.report.exec_id,
    facts.Booked: lambda booked: (booked.trade or booked.replaces).trade_id,
    facts.TradeImported: lambda entered: entered.trade.trade_id,
}


Values = tuple[int, str, float, str, int, str | None, str | None, str, str]
"""A row that is about to be written. It is a plain tuple, since building a `Row` would cost time."""


class Row(NamedTuple):
    """One stored row of the audit trail, which holds as JSON something that the bot received or decided."""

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

    def names(self) -> list[str]:
        """Returns what the row is found by: its `rfo` and `ref`, a report's order and fill, and a trade's bond."""
        names = [self.rfo, self.ref]
        if self.kind in ("execution", "booked", "entered"):
            match record := self.entry().record:
                case inputs.ExecutionReport():
                    names += inputs.order_key(record.report), record.report.refers_to
                case facts.Booked():
                    names += (trade.id for trade, _ in record.legs)
                case facts.TradeImported():
                    names.append(record.trade.id)
        return [name for name in names if name is not None]


def chained(entries: Iterable[Entry], last: int, link: str) -> list[Values]:
    """Returns the entries as the rows that follow row `last`, whose hash is `link`."""
    rows, at = [], None
    for number, entry in enumerate(entries, last + 1):
        if entry.at is not at:  # Many entries share their time, which is slow to write out.
            at, steady = entry.at, float(entry.at.steady)
            time = time_text(at.wall)
            when = f"{time}\n{steady}"
        record, rfo = entry.record, entry.rfo
        kind, ref_of = _KINDS[type(record)], _REFS.get(type(record))
        ref, payload = ref_of and ref_of(record), _encode(record).decode()
        text = f"{link}\n{number}\n{when}\n{kind}\n{VERSION}\n{rfo or ''}\n{ref or ''}\n{payload}"
        link = sha256(text.encode()).hexdigest()  # This is `digest`, written out for speed.
        rows.append((number, time, steady, kind, VERSION, rfo, ref, payload, link))
    return rows


def digest(link: str, columns: Sequence[Any]) -> str:
    """Returns the SHA-256 of the previous hash and this row's other columns, a line each. A null is an empty line."""
    number, time, steady, kind, version, rfo, ref, payload = columns
    text = f"{link}\n{number}\n{time}\n{steady}\n{kind}\n{version}\n{rfo or ''}\n{ref or ''}\n{payload}"
    return sha256(text.encode()).hexdigest()


def checked(rows: Iterable[Row], last: int, link: str) -> Iterator[Row]:
    """Yields the rows that follow row `last`, whose hash is `link`, and fails at the first that breaks the chain."""
    for number, row in enumerate(rows, last + 1):
        if row.number != number:
            what = f"Row {number} was removed" if row.number > number else f"Row {row.number} was inserted"
            raise Failure(f"{what}: the trail goes from row {number - 1} to row {row.number}.")
        if row.hash != digest(link, row[:-1]):
            raise Failure(f"Row {number} was changed, inserted or moved: its hash does not fit the chain.")
        link = row.hash
        yield row


def time_text(wall: datetime) -> str:
    """Returns the time as `isoformat` would, in UTC and always with microseconds, at a third of the cost."""
    text = _encode(wall if wall.tzinfo is UTC else wall.astimezone(UTC))[1:-2].decode()
    return f"{text}+00:00" if wall.microsecond else f"{text}.000000+00:00"


def _kinds(base: type[inputs.Record]) -> Iterator[type[inputs.Record]]:
    for kind in base.__subclasses__():
        yield from _kinds(kind) if kind.__subclasses__() else [kind]


_KINDS = {kind: str(kind.__struct_config__.tag) for kind in _kinds(inputs.Record)}


@cache
def _decoder() -> msgspec.json.Decoder[inputs.Record]:
    return msgspec.json.Decoder(reduce(or_, _KINDS))
