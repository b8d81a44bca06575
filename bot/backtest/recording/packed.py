"""A recording packed with its reference data, for processes that cannot reach the store."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import msgspec

from bot.backtest.recording.events import Recorded
from bot.backtest.recording.recording import Recording
from bot.backtest.recording.timeline import ReferenceArchive
from bot.backtest.study import Progress, counted
from bot.model import facts, inputs
from bot.store.reference.versions import BondVersions

_EVENTS_A_REEL = 5000


@dataclass(frozen=True)
class PackedBonds:
    """The bonds that a recording names, each packed until it is asked for."""

    packed: dict[str, bytes]

    def __call__(self, identifier: str) -> BondVersions | None:
        return msgspec.msgpack.decode(self.packed[identifier], type=BondVersions) if identifier in self.packed else None


@dataclass(frozen=True)
class PackedRecording:
    reels: list[bytes]
    archive: ReferenceArchive

    def events(self) -> Iterator[Recorded]:
        for reel in self.reels:
            yield from msgspec.msgpack.decode(zlib.decompress(reel), type=list[Recorded])


def pack_recording(recording: Recording, progress: Progress) -> PackedRecording:
    events, reels = counted(recording.events(), recording.requests, progress), []
    names = set(recording.settings.fair_value.benchmarks)
    while reel := list(islice(events, _EVENTS_A_REEL)):
        reels.append(zlib.compress(msgspec.msgpack.encode(reel), level=1))
        names.update(_bonds_named(reel))
    packed, asked = {}, set(names)
    while names:
        if past := recording.archive.bond(name := names.pop()):
            packed[name] = msgspec.msgpack.encode(past)
            others = {link.mark.benchmark for links in past.sources for link in links if link.mark.benchmark}
            others |= {bond.id for _, bond in past.terms}
            names |= others - asked
            asked |= others
    return PackedRecording(reels, replace(recording.archive, bond=PackedBonds(packed)))


def _bonds_named(events: Iterable[Recorded]) -> Iterator[str]:
    for event in events:
        match record := event.record:
            case inputs.QuoteRequest():
                yield record.security.id
            case inputs.BookChanged():
                yield record.security
            case facts.TradeImported():
                yield record.trade.id
            case facts.Booked(trade=trade) if trade:
                yield trade.id
            case facts.PositionsSet():
                yield from (holding.id for holding in record.holdings)
