"""A recording packed with its reference data, for processes that cannot reach the store."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import msgspec

from bot.backtest.recording.events import Recorded
from bot.backtest.recording.recording import Progress, Recording
from bot.backtest.recording.timeline import ReferenceArchive
from bot.model import facts, inputs
from bot.store.reference.versions import BondVersions


@dataclass(frozen=True)
class PackedRecording:
    """A recording's events, in compressed chunks, and its reference data. It can be pickled."""

    chunks: list[bytes]
    archive: ReferenceArchive

    def turns(self) -> Iterator[list[Recorded]]:
        for chunk in self.chunks:
            yield msgspec.msgpack.decode(zlib.decompress(chunk), type=list[Recorded])


def pack_recording(recording: Recording, progress: Progress) -> PackedRecording:
    """Packs the events, the bonds that they name, and the benchmarks that those bonds are marked against."""
    compressed = []
    to_pack = set(recording.settings.fair_value.benchmarks)
    for chunk in recording.shown(recording.turns(), progress):
        compressed.append(zlib.compress(msgspec.msgpack.encode(chunk), level=1))
        to_pack.update(_bonds_named(chunk))
    packed, seen = {}, set(to_pack)
    while to_pack:
        if versions := recording.archive.bond(name := to_pack.pop()):
            packed[name] = msgspec.msgpack.encode(versions)
            others = {each.mark.benchmark for marks in versions.sources for each in marks if each.mark.benchmark}
            others |= {bond.id for _, bond in versions.terms}
            to_pack |= others - seen
            seen |= others
    archive = replace(recording.archive, bond=partial(_unpack_bond, packed))
    terms = [bond for each in map(archive.bond, packed) if each for _, bond in each.terms]
    tables, stand_ins = archive.desk_tables.packed(terms), archive.stand_ins.packed(terms)
    return PackedRecording(compressed, replace(archive, desk_tables=tables, stand_ins=stand_ins))


def _unpack_bond(packed: dict[str, bytes], identifier: str) -> BondVersions | None:
    return msgspec.msgpack.decode(packed[identifier], type=BondVersions) if identifier in packed else None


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
