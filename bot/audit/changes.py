"""`rfobot audit changes`: who changed what, when and why, from the trail and from the reference store's batches."""

from collections.abc import Iterator
from datetime import datetime
from hashlib import sha256
from typing import Any, Literal

from msgspec import Struct

from bot.audit.period import within
from bot.bonds.calendar import NEW_YORK
from bot.model import commands, facts, inputs
from bot.model.entry import Entry
from bot.model.reference import Batch
from bot.plugins.versions import flattened
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore
from bot.system.text import printable

_SHOWN_NOTES = 5
_TAGS = ("configured", "halted", "resumed", "adjusted", "adjustment_ended", "commanded", "done", "started", "stopping")


class Change(Struct, frozen=True):
    """One change, whose fields are the JSON keys. A thing that is new has no `old`, and one that is gone no `new`."""

    time: datetime
    by: str | None
    """For the settings, this is the user who owns the file. Nobody is on record for a start or a stop."""
    kind: Literal["settings", "halt", "adjustment", "import", "sequence", "run"]
    what: str
    old: Any = None
    new: Any = None
    reason: str | None = None
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        old, new = (None if isinstance(value, dict) else value for value in (self.old, self.new))
        if self.kind == "settings" and (old, new) != (None, None):
            old, new = ("not set" if value is None else value for value in (old, new))
        shown = " -> ".join(dict.fromkeys(str(value) for value in (old, new) if value is not None))
        values = f": {shown}" if shown else ""
        head = f"{self.time.astimezone(NEW_YORK):%F %T %Z}  {self.kind:<10}  "
        below = [f"by {self.by}" + (f": {self.reason}" if self.reason else "")] if self.by else []
        below += self.notes[:_SHOWN_NOTES]
        if (more := len(self.notes) - _SHOWN_NOTES) > 0:
            below.append(f"and {more:,} more, which --json lists")
        return "\n".join(map(printable, [f"{head}{self.what}{values}", *(" " * len(head) + line for line in below)]))


def changes(
    trail: TrailStore, reference: ReferenceStore, since: datetime | None, until: datetime | None
) -> list[Change]:
    """Returns the changes of a period, oldest first. Earlier ones are read too, since they hold the old values."""
    reader = _Reader()
    found = [change for row in trail.rows(kinds=_TAGS, until=until) for change in reader.read(row.entry())]
    found += (reader.of_batch(batch, reference) for batch in reference.batches())
    return sorted((change for change in found if within(change.time, since, until)), key=lambda change: change.time)


class _Reader:
    """Turns records into changes, and remembers the value that each thing had before."""

    def __init__(self) -> None:
        self._settings: dict[str, Any] | None = None
        self._last: dict[str, str] = {"quoting": "on"}
        self._command: inputs.CommandReceived | None = None
        self._restricted: set[str] = set()

    def read(self, entry: Entry) -> Iterator[Change]:
        time = entry.at.wall
        match record := entry.record:
            case inputs.Configured():
                yield from self._of_settings(time, record)
            case facts.Halted() | facts.Resumed():
                new = "on" if isinstance(record, facts.Resumed) else "reduce only" if record.reduce_only else "halted"
                yield Change(time, record.by, "halt", "quoting", *self._replace("quoting", new), record.reason)
            case facts.Adjusted(adjustment=made):
                old = made.last_fair and f"fair value {made.last_fair:.10g}"
                yield Change(time, made.by, "adjustment", made.name, old, made.terms, made.reason)
            case facts.AdjustmentEnded(adjustment=ended):
                time = min(time, ended.until)  # A stopped bot records a lapse when it next starts.
                what = f"{ended.name} {record.how}"
                yield Change(time, record.by, "adjustment", what, ended.terms, None, record.reason or None)
            case inputs.Started(trading=True):
                yield Change(
                    time, None, "run", "the bot started", *self._replace("release", f"rfobot {record.release}")
                )
            case inputs.Stopping():
                yield Change(time, None, "run", "the bot stopped")
            case inputs.CommandReceived():
                self._command = record
            case facts.CommandDone() if self._command and not record.receipt.refusal:
                yield from self._of_command(time, self._command, record.receipt)

    def of_batch(self, batch: Batch, reference: ReferenceStore) -> Change:
        notes: tuple[str, ...] = ()
        if "restricted" in batch.kind:
            old, new = self._restricted, {each.id or each.issuer or "" for each in reference.restrictions(batch.number)}
            differences = ("Restricts", new - old), ("Releases", old - new)
            notes = tuple(f"{verb} {', '.join(sorted(names))}" for verb, names in differences if names)
            self._restricted = new
        values = self._replace(batch.kind, f"{batch.file or 'no file'}: {batch.rows:,} rows, batch {batch.number}")
        return Change(batch.learned, batch.user, "import", batch.kind, *values, notes=notes)

    def _of_settings(self, time: datetime, configured: inputs.Configured) -> Iterator[Change]:
        sources = {f"strategy.{each.name}.source": _digest(each.source) for each in configured.plugins}
        old, new = self._settings, flattened(configured.settings) | sources
        self._settings = new
        if old is None:
            yield Change(time, configured.owner, "settings", "the first settings", new=configured.settings)
            return
        for key in old | new:
            if old.get(key) != new.get(key):
                notes = ("This loosens a limit",) if key in configured.loosened else ()
                yield Change(time, configured.owner, "settings", key, old.get(key), new.get(key), notes=notes)

    def _of_command(
        self, time: datetime, received: inputs.CommandReceived, receipt: commands.Receipt
    ) -> Iterator[Change]:
        match command := received.command:
            case commands.SetPositions() | commands.AddTrades():
                what = "positions" if isinstance(command, commands.SetPositions) else "trades"
                values = self._replace(what, f"{command.file}: {receipt.applied:,} rows")
                yield Change(time, received.user, "import", what, *values, notes=receipt.notes)
            case commands.SetSequence():
                for way, number in (("inbound", command.inbound), ("outbound", command.outbound)):
                    if number is not None:
                        what = f"{command.session.upper()}'s next {way} number"
                        yield Change(time, received.user, "sequence", what, None, number, command.reason)
            case commands.CancelAll():
                yield Change(time, received.user, "halt", "Cancel All was sent", reason=command.reason)

    def _replace(self, thing: str, new: str) -> tuple[str | None, str]:
        old, self._last[thing] = self._last.get(thing), new
        return old, new


def _digest(source: str) -> str:
    return f"sha256 {sha256(source.encode(errors='backslashreplace')).hexdigest()[:12]}"
