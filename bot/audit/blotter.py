"""The trail as a desk reads it: one line for each RFO's outcome, and one for each fill."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from bot.core.state.lifecycle import OpenRfo
from bot.core.state.state import MAX_PASS_REASONS
from bot.model import facts, inputs
from bot.model.entry import Entry
from bot.model.trades import Side
from bot.system.text import printable

BookingKind = Literal["fill", "correction", "bust"]

_BLOTTER_RECORDS = frozenset({inputs.QuoteRequest, inputs.Sent, facts.Quoted, facts.Passed, facts.Booked})


class BlotterLine(Struct, frozen=True):
    """One line of the blotter: a quote that was sent, a pass, a fill, a correction or a bust."""

    time: datetime
    what: Literal["quote", "pass"] | BookingKind
    rfo: str | None
    id: str | None = None
    side: Side | None = None
    face: int | None = None
    price: Decimal | None = None
    note: str = ""

    @property
    def says(self) -> str:
        """The text of the line, without its time."""
        kind = {Side.BID: "BWIC", Side.OFFER: "OWIC", None: ""}[self.side]
        if self.what == "pass":
            outcome = f"pass: {self.note}"
        elif self.what == "quote":
            outcome = f"{self.side} {self.price}  ({self.note})"
        else:
            outcome = f"{self.what.upper()}: {'bought' if self.side is Side.BID else 'sold'} at {self.price}"
        return printable(f"{kind:4}  {self.face or 0:>9,}  {self.id or '':12}  {outcome}")

    def named(self, name: str | None) -> "BlotterLine":
        """Returns the line to show to a person, with the bond's issuer, coupon and maturity after its ID."""
        return replace(self, id=f"{self.id or '':12}  {name or '':46}")

    def __str__(self) -> str:
        return f"{self.time.astimezone():%T}  {self.says}"


def booking_kind(booked: facts.Booked) -> BookingKind:
    return "bust" if booked.trade is None else "correction" if booked.replaces else "fill"


class Blotter:
    """Turns entries of the trail into blotter lines, and keeps the totals of what it has read."""

    def __init__(self, open_rfos: Iterable[OpenRfo] = ()) -> None:
        """`open_rfos` are those whose requests came before the first entry that will be read."""
        self._opened_earlier = {rfo.id: (rfo.security.id, rfo.terms.side, rfo.terms.face) for rfo in open_rfos}
        self.quoted = 0
        self.passes: Counter[str] = Counter()
        self.booked: Counter[BookingKind] = Counter()
        self.bought = self.sold = 0
        self._unanswered: dict[str, inputs.QuoteRequest | facts.Quoted] = {}
        self._latest_request: inputs.QuoteRequest | None = None

    @property
    def rfos(self) -> int:
        return self.quoted + self.passes.total()

    def read(self, entries: Iterable[Entry]) -> Iterator[BlotterLine]:
        return filter(None, map(self.line, entries))

    def line(self, entry: Entry) -> BlotterLine | None:
        """Counts the entry and returns its line, or None if it has none. Entries must come in order."""
        if type(entry.record) not in _BLOTTER_RECORDS:
            return None
        match record := entry.record:
            case inputs.QuoteRequest():
                self._unanswered.setdefault(record.rfo, record)
                self._latest_request = record
            case facts.Quoted():
                self._unanswered[record.rfo] = record
            case inputs.Sent(action="quote", rfo=str(rfo)):
                self.quoted += 1
                return _quote_line(self._unanswered.pop(rfo, None), rfo, entry.at.wall)
            case facts.Passed():
                return self._pass_line(record, entry.at.wall)
            case facts.Booked():
                return self._booking_line(record, entry.at.wall)
        return None

    def _pass_line(self, passed: facts.Passed, time: datetime) -> BlotterLine:
        known = passed.reason in self.passes or len(self.passes) < MAX_PASS_REASONS
        self.passes[passed.reason if known else "other"] += 1
        request = self._unanswered.get(passed.rfo)
        # The first request under a repeated ID may still be open.
        if not passed.repeat or request is self._latest_request:
            self._unanswered.pop(passed.rfo, None)
        if request is None:
            bond, side, face = self._opened_earlier.get(passed.rfo, (None, None, None))
            return BlotterLine(time, "pass", passed.rfo, bond, side, face, note=passed.reason)
        bond = request.bond if isinstance(request, facts.Quoted) else request.security.id
        return BlotterLine(time, "pass", passed.rfo, bond, request.side, request.face, note=passed.reason)

    def _booking_line(self, booked: facts.Booked, time: datetime) -> BlotterLine:
        self.booked[booking_kind(booked)] += 1
        trade = booked.trade or booked.replaces
        assert trade is not None
        face = (booked.trade.face if booked.trade else 0) - (booked.replaces.face if booked.replaces else 0)
        if trade.side is Side.BID:
            self.bought += face
        else:
            self.sold += face
        return BlotterLine(time, booking_kind(booked), booked.rfo, trade.id, trade.side, trade.face, trade.price)


def _quote_line(quoted: inputs.Record | None, rfo: str, time: datetime) -> BlotterLine:
    if not isinstance(quoted, facts.Quoted):  # The quote was decided before the first row that we read.
        return BlotterLine(time, "quote", rfo)
    note = f"fair value {quoted.fair:.3f}{', shadow' if quoted.shadow else ''}"
    return BlotterLine(time, "quote", rfo, quoted.bond, quoted.side, quoted.face, quoted.price, note)
