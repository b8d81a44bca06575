"""`rfobot rfos`: each request and how it ended, with how far we were from the price that traded."""

from collections import defaultdict
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from bot.bonds.identifiers import key_of, source_of
from bot.bonds.naming import trader_name
from bot.model import facts, inputs
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.trades import Side
from bot.store.reference.store import ReferenceStore
from bot.store.trail.rows import Row
from bot.store.trail.search import latest, row_before, scan
from bot.store.trail.store import PAGE_ROWS, TrailStore

LATE_PRINT = timedelta(seconds=1)
"""A print that comes this soon after an RFO has expired still belongs to it."""
_LONGEST_AUCTION = timedelta(minutes=30)
_KINDS = ("request", "bad_request", "opened", "asked", "passed", "quoted", "changed", "moved", "print")


class RfoLine(Struct, gc=False):
    """One request and its end. The fields are the JSON keys and the CSV columns."""

    rfo_id: str
    time: datetime
    id: str | None = None
    name: str | None = None
    side: Side | None = None
    face: int | None = None
    outcome: Literal["open", "passed", "shadow", "rejected", "lost", "filled"] = "open"
    """A quote that ended with no fill is lost, whether a rival won or the requester did not trade."""
    reason: str | None = None
    strategy: str | None = None
    fair: float | None = None
    price: Decimal | None = None
    """Our last price."""
    filled: int = 0
    winner: float | None = None
    """If we were not filled, the best price for the requester at which the venue printed the bond meanwhile."""
    behind: float | None = None
    """The points by which our price was worse than that. It is negative if ours was the better."""


def list_rfos(
    trail: TrailStore,
    reference: ReferenceStore,
    since: datetime | None,
    until: datetime | None,
    now: datetime,
    identifier: str | None = None,
) -> list[RfoLine]:
    """Returns the period's RFOs, oldest first: all, or those in one bond, or the one with that ID."""
    first, head = row_before(trail, since) + 1, trail.head()[0]
    end, last = (row_before(trail, until + later) if until else head for later in (timedelta(), _LONGEST_AUCTION))
    keys, rfo = bond_keys(reference, identifier) if identifier else None, None
    if identifier and not keys:
        rows = trail.about(identifier)
        rfo, first, last = rows[0].rfo, max(first, rows[0].number), min(last, rows[-1].number)
    follower = _Follower()
    for row in scan(trail, range(first, last + 1), _KINDS):
        if row.kind.endswith("request"):
            if row.number <= end and (row.rfo == rfo if identifier and not keys else not keys or asks_for(row, keys)):
                follower.open(row.entry())
        elif row.rfo in follower.lines or row.kind == "print":
            follower.note(row.entry())
    for row in trail.rows(first, kinds=["booked"]):  # A bust may come days after the period.
        if row.rfo in follower.lines:
            follower.note(row.entry())
    lines, batch = follower.finish(now), reference.latest()
    for line in lines:
        if line.id and (listing := reference.find(line.id, batch)):
            line.id, line.name = listing.bond.id, trader_name(listing.bond)
    return lines


def bond_keys(reference: ReferenceStore, identifier: str) -> set[str]:
    """Returns the keys under which the venue may name a bond, or nothing if the identifier is of no bond."""
    name = identifier.strip().upper()
    if listing := reference.find(name, reference.latest()):
        return {key_of(each) for each in (listing.bond.id, listing.bond.cusip, listing.bond.figi) if each}
    return {key_of(name)} if source_of(name) else set()


def asks_for(row: Row, keys: set[str]) -> bool:
    request = row.entry().record
    return isinstance(request, inputs.QuoteRequest) and key_of(request.security.id) in keys


def last_rfo_in(trail: TrailStore, identifier: str, keys: set[str]) -> str:
    """Returns the ID of the latest RFO in a bond. It reads the requests backwards, a page at a time."""
    before = trail.head()[0] + 1
    while rows := latest(trail, range(before), ["request"], PAGE_ROWS):
        if row := next((row for row in reversed(rows) if asks_for(row, keys)), None):
            return str(row.rfo)
        before = rows[0].number
    raise Failure(f"The trail has no RFO in the bond {identifier}. See `rfobot rfos`.")


class _Follower:
    """Follows some RFOs through the entries of the trail."""

    def __init__(self) -> None:
        self.lines: dict[str, RfoLine] = {}
        self._expires: dict[str, datetime] = {}
        self._before_change: dict[str, tuple[Decimal | None, float | None]] = {}
        """Each changed quote's last price and fair value, which stand again if the change fails."""
        self._quoted: defaultdict[str, list[RfoLine]] = defaultdict(list)
        """The RFOs that a print may belong to, by the venue's name for the bond."""

    def open(self, entry: Entry) -> None:
        request = entry.record
        if entry.rfo and entry.rfo not in self.lines:  # A repeated ID leaves the first request as it is.
            line = self.lines[entry.rfo] = RfoLine(entry.rfo, entry.at.wall)
            if isinstance(request, inputs.QuoteRequest):
                line.id, line.side, line.face = request.security.id, request.side, request.face

    def note(self, entry: Entry) -> None:
        if isinstance(record := entry.record, inputs.TradePrinted):
            self._print(record, entry.at.wall)
            return
        line = self.lines[str(entry.rfo)]
        match record:
            case facts.RfoOpened():
                self._expires[line.rfo_id] = record.expires.wall + LATE_PRINT
            case facts.PriceRequested() if line.price is None:
                line.strategy, line.fair = record.strategy, round(record.fair.price, 6)
            case facts.Passed(repeat=False):
                line.outcome, line.reason, line.price = "passed", record.reason, None
            case facts.Quoted():
                line.outcome = "shadow" if record.shadow else "open"
                line.price, line.fair = record.price, round(record.fair, 6)
                self._quoted[str(line.id)].append(line)
            case facts.QuoteChanged():
                self._before_change[line.rfo_id] = line.price, line.fair
                line.price, line.fair = record.price, round(record.fair, 6)
            case facts.QuoteTransition(event=facts.QuoteEvent.CHANGE_FAILED):
                line.price, line.fair = self._before_change.get(line.rfo_id, (line.price, line.fair))
            case facts.QuoteTransition(event=facts.QuoteEvent.REJECTED):
                line.outcome, line.reason = "rejected", record.note or None
            case facts.Booked():
                line.filled += sum(sign * trade.face for trade, sign in record.legs)
                if not line.filled:
                    line.reason = "busted"

    def finish(self, now: datetime) -> list[RfoLine]:
        for line in self.lines.values():
            if line.filled:
                line.outcome, line.reason = "filled", None
            elif line.outcome == "open" and line.price and self._expires[line.rfo_id] <= now:
                line.outcome = "lost"
            if line.filled or line.reason == "busted":  # The print was our own.
                line.winner = None
            elif line.winner and line.price and line.side:
                line.behind = round(line.side.sign * (line.winner - float(line.price)), 6) + 0.0
        return list(self.lines.values())

    def _print(self, printed: inputs.TradePrinted, time: datetime) -> None:
        lines = self._quoted[printed.security]
        lines[:] = [line for line in lines if time <= self._expires[line.rfo_id]]
        for line in lines:
            best = max if line.side is Side.BID else min
            line.winner = best(printed.price, line.winner or printed.price)
