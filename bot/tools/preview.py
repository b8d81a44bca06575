"""What the bot would quote now: the real core and strategies, on a copy of the state that is then thrown away."""

import select
from collections.abc import Sequence
from contextlib import closing
from datetime import datetime
from decimal import Decimal
from importlib.metadata import version
from pathlib import Path
from typing import Literal

import msgspec

from bot.audit.explain import price_build_up
from bot.control.command_folder import CommandFolder
from bot.core.core import Core
from bot.engine.follower import restore
from bot.importers.options import ImportOptions
from bot.importers.rfo_lists import LAYOUT, PreviewRow, read_list
from bot.importers.tabular.files import open_grids
from bot.importers.tabular.table import SkippedRow, Table
from bot.model import facts, inputs
from bot.model.commands import Resume
from bot.model.errors import Failure
from bot.model.reference import Batch
from bot.model.trades import Side
from bot.model.view import Fair, Quote
from bot.monitoring.alerts.dispatch import destinations
from bot.plugins.reload import ConfigLoader, LoadedConfig
from bot.plugins.versions import with_changes
from bot.store.opening import open_reference, read_trail
from bot.system.clock import system_clock
from bot.system.locks import is_running
from bot.system.users import user_name

POLL_SECONDS = 0.05


class PreviewLine(msgspec.Struct):
    """The answer to one row of the list."""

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

    @property
    def why(self) -> str:
        if self.price is None:
            return f"{self.reason}: {self.detail}" if self.detail else str(self.reason)
        (_, mark), *steps = self.build_up
        size = f"; for {self.quoted_face:,} only" if self.quoted_face != self.face else ""
        size += "; all or none" if self.all_or_none else ""
        shown = (f"{name} {points:+.4f}" for name, points in steps if round(points, 4))
        return ", ".join([f"mark {mark:.4f}", *shown]) + size


class Preview(msgspec.Struct):
    halted: str | None
    """Why the real bot is halted, if it is."""
    notes: list[str]
    rfos: list[PreviewLine]


def preview(config: Path, file: Path, options: ImportOptions) -> Preview:
    loaded = ConfigLoader(config, system_clock, destinations).load()
    settings = loaded.settings
    with closing(loaded.pool), open_reference(settings) as reference, read_trail(settings) as trail:
        rows = _read(file, options, system_clock().wall, settings.venue.environment == "test")
        core = Core(restore(trail), reference)
        dry_run = DryRun(core, loaded)
        dry_run.catch_up(reference.batches(after=core.state.batch))
        halt = core.state.halt
        dry_run.open_the_market()
        lines = dry_run.answer([row for row in rows if isinstance(row, PreviewRow)])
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
    """Steps the core at one frozen moment, so no window closes, and acts on nothing but its requests for prices."""

    def __init__(self, core: Core, loaded: LoadedConfig) -> None:
        self._core, self._loaded = core, loaded
        self._now = system_clock()
        self._envelope = inputs.Envelope("rq", 0, self._now.wall, self._now, "")
        self._lines: dict[str, PreviewLine] = {}

    def catch_up(self, batches: Sequence[Batch]) -> None:
        """With all that the bot would take up on starting. A running bot's live curve would not outlast a start."""
        data_dir = self._loaded.settings.data_dir
        if not is_running(data_dir):
            self._step(inputs.Started(version("rfobot")))
        if configured := with_changes(self._loaded.configured, self._core.state.configured, self._loaded.owner):
            self._step(configured)
        if batches:
            self._step(inputs.BatchesAdopted(tuple(batches)))
        for commanded in CommandFolder(data_dir).pending():
            self._step(commanded)

    def open_the_market(self) -> None:
        for session in self._loaded.settings.venue.addresses("rq", "tr"):
            self._step(inputs.CaughtUp(msgspec.structs.replace(self._envelope, session=session)))
        self._step(inputs.MarketStatus(self._envelope, "open"))
        if (halt := self._core.state.halt) and not halt.reduce_only:
            self._step(inputs.CommandReceived("preview", user_name(), Resume("preview")))

    def answer(self, rows: Sequence[PreviewRow]) -> list[PreviewLine]:
        """The rows arrive together, as a list does, so each quote uses up room under the limits."""
        pool = self._loaded.pool
        for row in rows:
            rfo = f"preview of line {row.line}"
            self._lines[rfo] = PreviewLine(row.line, row.id, row.side, row.face)
            self._step(inputs.QuoteRequest(self._envelope, rfo, inputs.Security(row.id, ""), row.side, row.face))
        while pool.waiting:
            patience = pool.patience()
            select.select(
                [pool] if pool.listening else [], [], [], POLL_SECONDS if patience is None else max(patience, 0)
            )
            for answer in pool.collect(self._core.awaits):
                self._step(answer)
        return list(self._lines.values())

    def _step(self, event: inputs.Input) -> None:
        for entry in self._core.step(event, self._now):
            if line := self._lines.get(entry.rfo or ""):
                _learn(line, entry.record, event)
                if isinstance(entry.record, facts.PriceRequested) and (job := self._core.job(entry.record)):
                    self._loaded.pool.submit(job)


def _learn(line: PreviewLine, record: inputs.Record, cause: inputs.Input) -> None:
    match record, cause:
        case facts.RfoOpened() as opened, _:
            line.id = opened.bond
        case facts.PriceRequested() as asked, _:
            line.strategy, line.fair = asked.strategy, asked.fair
        case facts.Passed() as passed, _:
            line.reason, line.detail = passed.reason, passed.detail or None
        case facts.Quoted() as quoted, inputs.StrategyAnswered(result=Quote() as proposal) if line.fair:
            line.outcome, line.price = "quoted", quoted.price
            line.quoted_face, line.all_or_none = quoted.face, quoted.all_or_none
            line.build_up = price_build_up(line.fair, proposal, quoted.side, quoted.price)


def _read(file: Path, options: ImportOptions, now: datetime, dummies: bool) -> list[PreviewRow | SkippedRow]:
    with open_grids(file) as grids:
        rows = list(read_list(Table(grids, LAYOUT, options), now, dummies))
    if not rows:
        raise Failure(f"{file.name} has no rows under its header. Each needs an id, a side and a face.")
    return rows
