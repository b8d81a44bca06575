"""The trail as a desk reads it: one line for each RFO's outcome, and one for each fill."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from bot.model import facts, inputs
from bot.model.entry import Entry
from bot.model.holdings import Side


class Line(Struct, frozen=True):
    time: datetime
    what: Literal["quote", "pass", "fill", "correction", "bust"]
    rfo: str | None
    id: str | None = None
    side: Side | None = None
    face: int | None = None
    price: Decimal | None = None
    note: str = ""

    def __str__(self) -> str:
        kind = {Side.BID: "BWIC", Side.OFFER: "OWIC", None: ""}[self.side]
        if self.what == "pass":
            outcome = f"pass: {self.note}"
        elif self.what == "quote":
            outcome = f"{self.side} {self.price}  ({self.note})"
        else:
            outcome = f"{self.what.upper()}: {'bought' if self.side is Side.BID else 'sold'} at {self.price}"
        return f"{self.time.astimezone():%T}  {kind:4}  {self.face or 0:>9,}  {self.id or '':12}  {outcome}"


class Blotter:
    def __init__(self) -> None:
        self.quoted = 0
        self.passes: Counter[str] = Counter()
        self._open: dict[str, Line] = {}

    def read(self, entries: Iterable[Entry]) -> Iterator[Line]:
        for entry in entries:
            if line := self._line(entry.record, entry.at.wall):
                yield line

    def _line(self, record: inputs.Record, time: datetime) -> Line | None:
        match record:
            case inputs.Request():
                line = Line(time, "pass", record.rfo, record.security.id, record.side, record.face)
                self._open.setdefault(record.rfo, line)
            case facts.Quoted():
                note = f"fair value {record.fair:.3f}{', shadow' if record.shadow else ''}"
                line = Line(time, "quote", record.rfo, record.bond, record.side, record.face, record.price, note)
                self._open[record.rfo] = line
            case inputs.Sent(action="quote", rfo=str(rfo)) if rfo in self._open:
                self.quoted += 1
                return self._open.pop(rfo)
            case facts.Passed():
                self.passes[record.reason] += 1
                line = self._open.get(record.rfo) or Line(time, "pass", record.rfo)
                if not record.repeat or line.time == time:  # The first request under this ID may still be open.
                    self._open.pop(record.rfo, None)
                return replace(line, time=time, what="pass", price=None, note=record.reason)
            case facts.Booked() if trade := record.trade or record.replaces:
                what: Literal["fill", "correction", "bust"]
                what = "bust" if record.trade is None else "correction" if record.replaces else "fill"
                return Line(time, what, record.rfo, trade.id, trade.side, trade.face, trade.price)
        return None
