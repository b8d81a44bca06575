"""`rfobot preview`: what the bot would quote now. The real kernel and strategies run on a copy of the state."""

import select
from collections.abc import Sequence
from contextlib import closing
from datetime import datetime
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import Literal

import msgspec
from msgspec.structs import replace

from bot.audit.estimates import basis_text, evidence_text, whole
from bot.audit.explain import price_build_up
from bot.control.command_folder import CommandFolder
from bot.control.snapshots import read_trail_for_state
from bot.engine.kernel import Kernel
from bot.engine.ports import BatchedReference, OfflineWire, ScratchTrail, TrailReader
from bot.importers.options import ImportOptions
from bot.importers.rfo_lists import LAYOUT, PreviewRow, read_rfo_list
from bot.importers.tabular.files import open_grids
from bot.importers.tabular.table import SkippedRow, Table
from bot.model import facts, inputs
from bot.model.commands import Resume
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.trades import Side
from bot.model.view import Fair, Quote
from bot.monitoring.alerts.dispatch import destinations
from bot.plugins.reload import ConfigLoader, LoadedConfig
from bot.store.opening import open_reference
from bot.system.clock import system_clock
from bot.system.locks import is_running
from bot.system.users import user_name

POLL_SECONDS = 0.05


class PreviewLine(msgspec.Struct):
    """The bot's answer to one row of the list."""

    line: int
    id: str | None = None
    side: Side | None = None
    face: int | None = None
    outcome: Literal["passed", "quoted"] = "passed"
    price: Decimal | None = None
    quoted_face: int | None = None
    all_or_none: bool = False
    reason: str | None = None
    detail: str | None = None
    strategy: str | None = None
    fair: Fair | None = None
    build_up: list[tuple[str, float]] = []
    name: str | None = None
    """The bond's issuer, coupon and maturity."""

    @property
    def why(self) -> str:
        if self.price is None:
            return f"{self.reason}: {self.detail}" if self.detail else str(self.reason)
        (start, mark), *steps = self.build_up
        size = f"; for {self.quoted_face:,} only" if self.quoted_face != self.face else ""
        size += "; all or none" if self.all_or_none else ""
        shown = (f"{name} {points:+.4f}" for name, points in steps if round(points, 4))
        return ", ".join([f"{start} {mark:.4f}", *shown]) + size

    def estimate_lines(self) -> list[str]:
        """Returns what the row's fair value rests on, if it is an estimate."""
        if self.fair is None or self.fair.band_bp is None:
            return []
        title = f"Line {self.line}, {self.id}: a yield of {self.fair.yield_:.3f}% on {basis_text(self.fair)}"
        return [title, *(f"  {evidence_text(each)}" for each in self.fair.evidence)]


class Preview(msgspec.Struct):
    """The result of `rfobot preview`: what the bot would now quote on each RFO of a list, or why it would pass."""

    halted: str | None
    """The reason for which the real bot is halted, if it is."""
    notes: list[str]
    rfos: list[PreviewLine]


def preview(config: Path, file: Path, options: ImportOptions) -> Preview:
    loaded = ConfigLoader(config, system_clock, destinations).load()
    settings = loaded.settings
    with closing(loaded.pool), open_reference(settings) as reference, read_trail_for_state(settings) as trail:
        rows = _read(file, options, system_clock().wall, settings.venue.environment == "test")
        dry_run = DryRun(loaded, trail, reference)
        halt = dry_run.kernel.state.halt
        lines = dry_run.answer([row for row in rows if isinstance(row, PreviewRow)])
        names = reference.names(line.id for line in lines if line.id)
    for line in lines:
        line.name = names.get(line.id or "")
    lines += [
        PreviewLine(row.line, reason="unreadable row", detail=row.cause) for row in rows if isinstance(row, SkippedRow)
    ]
    notes = []
    if halt and halt.reduce_only:
        notes.append(f"The bot may only reduce its positions: {halt.reason}.")
    elif halt:
        notes.append(f"The bot is halted: {halt.reason}. This is what it would do after `rfobot resume`.")
    if settings.venue.addresses("ob", "md"):
        notes.append("A preview has no order book, so the strategies saw no rivals.")
    return Preview(halt.reason if halt else None, notes, sorted(lines, key=lambda line: line.line))


class DryRun:
    """Runs the bot for `rfobot preview` on a copy of its state, storing and sending nothing.

    Its clock stands still, so no window closes.
    """

    def __init__(self, loaded: LoadedConfig, trail: TrailReader, reference: BatchedReference) -> None:
        """Takes up all that the bot would on starting. Beside a running bot, it carries on from that bot's state."""
        self._pool, now = loaded.pool, system_clock()
        self._envelope = inputs.Envelope("rq", 0, now.wall, now, "")
        self.kernel = Kernel(
            clock=lambda: now, trail=ScratchTrail(trail), reference=reference, pricer=self._pool, wire=OfflineWire()
        )
        if is_running(loaded.settings.data_dir):  # A start would discard the live quotes and the live curve.
            self.kernel.configure(loaded.configured, loaded.owner)
        else:
            self.kernel.start(loaded.configured, loaded.owner)
        self.kernel.pending_commands = CommandFolder(loaded.settings.data_dir).pending
        self.kernel.do_housekeeping()

    def answer(self, rows: Sequence[PreviewRow]) -> list[PreviewLine]:
        """Prices the rows together, like a list from the venue, so that each quote uses up room under the limits."""
        kernel, pool, entries = self.kernel, self._pool, list[Entry]()
        kernel.handle(*(inputs.CaughtUp(replace(self._envelope, session=session)) for session in ("rq", "tr")))
        kernel.handle(inputs.MarketStatus(self._envelope, "open"))
        if kernel.state.halt and not kernel.state.halt.reduce_only:
            kernel.command("preview", user_name(), Resume("preview"))
        kernel.engine.finish_revaluing()
        kernel.engine.on_commit.append(entries.extend)
        named = {f"preview of line {row.line}": row for row in rows}
        kernel.handle(
            *(
                inputs.QuoteRequest(self._envelope, rfo, inputs.Security(row.id, ""), row.side, row.face)
                for rfo, row in named.items()
            )
        )
        while pool.waiting:
            timeout = pool.timeout_seconds()
            select.select([pool] * pool.worker_alive, [], [], POLL_SECONDS if timeout is None else max(timeout, 0))
            kernel.handle()
        kernel.engine.commit()
        lines = {rfo: PreviewLine(row.line, row.id, row.side, row.face) for rfo, row in named.items()}
        for before, entry in pairwise(entries):
            if entry.rfo in lines:
                _note(lines[entry.rfo], entry.record, before.record)
        return list(lines.values())


def _note(line: PreviewLine, record: inputs.Record, cause: inputs.Record) -> None:
    """Updates the line with what the record shows. `cause` is the record just before it."""
    match record, cause:
        case facts.RfoOpened() as opened, _:
            line.id = opened.bond
        case facts.PriceRequested() as asked, _:
            line.strategy, line.fair = asked.strategy, whole(asked.fair)
        case facts.Passed() as passed, _:
            line.reason, line.detail = passed.reason, passed.detail or None
        case facts.Quoted() as quoted, inputs.StrategyAnswered(result=Quote() as proposal) if line.fair:
            line.outcome, line.price = "quoted", quoted.price
            line.quoted_face, line.all_or_none = quoted.face, quoted.all_or_none
            line.build_up = price_build_up(line.fair, proposal, quoted)


def _read(file: Path, options: ImportOptions, now: datetime, dummies: bool) -> list[PreviewRow | SkippedRow]:
    with open_grids(file) as grids:
        rows = list(read_rfo_list(Table(grids, LAYOUT, options), now, dummies))
    if not rows:
        raise Failure(f"{file.name} has no rows under its header. Each needs an id, a side and a face.")
    return rows
