"""Whether the bot is quoting, and if not, why not. A running bot keeps the answer in a file."""

import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import msgspec
from msgspec.structs import replace

from bot.control.command_folder import CommandFolder
from bot.control.data_dir import running_data_dir
from bot.model.adjustments import Adjustment
from bot.model.errors import Failure, UsageError
from bot.system.files import write_atomically
from bot.system.locks import is_running
from bot.system.text import printable, printable_json

if TYPE_CHECKING:
    from bot.config.settings import Settings
    from bot.core.state.state import State

FILE = "status.json"
SILENT_SECONDS = 5.0
"""A running bot whose status file is older than this is reported as not quoting."""
SHOWN_ADJUSTMENTS = 5


class HaltStatus(msgspec.Struct, frozen=True):
    """The halt that is in force: why, by whom and since when."""

    reason: str
    by: str
    at: datetime | None
    reduce_only: bool


class Status(msgspec.Struct, frozen=True):
    """What `rfobot status` reports: whether the bot is running and quoting, and what stands in its way."""

    running: bool
    quoting: bool
    reasons: tuple[str, ...]
    """All that stops or narrows quoting."""
    live_quotes: int = 0
    warnings: tuple[str, ...] = ()
    """All that needs attention and does not stop quoting."""
    pending_restart: tuple[str, ...] = ()
    """The settings that have been edited and take effect only after a restart."""
    halt: HaltStatus | None = None
    mode: str | None = None
    sessions: dict[str, Literal["up", "catching up", "down"]] = {}
    market: str = "unknown"
    settings_version: int = 0
    pid: int | None = None
    as_of: datetime | None = None
    adjustments: tuple[Adjustment, ...] = ()
    role: Literal["leader", "standby"] | None = None
    """The part that this machine's bot has in a pair. It is None if there has been no standby, or no bot runs here."""
    leader: str | None = None
    standbys: tuple[str, ...] = ()

    def __str__(self) -> str:
        how = " in shadow mode, so nothing is sent" if self.mode == "shadow" else ""
        lines = [f"Quoting{how}." if self.quoting else "Not quoting.", *(f"  {reason}" for reason in self.reasons)]
        if self.halt and self.halt.at:
            lines.append(f"  since {self.halt.at:%F %T} UTC, by {self.halt.by}")
        if self.sessions:
            lines.append(", ".join(f"{name.upper()} {state}" for name, state in self.sessions.items()) + ".")
            lines.append(
                f"Market {self.market}. {self.live_quotes:,} live quote{'s' * (self.live_quotes != 1)}. "
                f"Settings version {self.settings_version}."
            )
        if self.leader:
            lines.append(f"Leader: {self.leader}. Standby: {', '.join(self.standbys) or 'none'}.")
        lines += map(str, self.adjustments[-SHOWN_ADJUSTMENTS:])
        if (earlier := len(self.adjustments) - SHOWN_ADJUSTMENTS) > 0:
            lines.append(f"`rfobot adjust list` shows these and the {earlier:,} before them.")
        if self.pending_restart:
            lines.append(f"Pending a restart: {', '.join(self.pending_restart)}.")
        return "\n".join(map(printable, [*lines, *(f"Warning: {warning}" for warning in self.warnings)]))


def current_status(config: Path) -> Status:
    """Returns the status of the bot with this settings file: its own if it runs, or else from its trail."""
    if (data_dir := running_data_dir(config)) and (status := running_status(data_dir)):
        return status
    from bot.config.file import load_settings  # This is slow to import, and is not needed while the bot runs.

    settings = load_settings(config)
    return running_status(settings.data_dir) or _stored_status(settings)


def current_adjustments(config: Path) -> tuple[Adjustment, ...]:
    """Returns the adjustments in force. They come from the trail unless a running bot has published them."""
    data_dir = running_data_dir(config)
    if data_dir and (status := running_status(data_dir)) and status.as_of:
        return status.adjustments
    from bot.config.file import load_settings
    from bot.control.snapshots import read_trail_for_state
    from bot.engine.follower import restore

    with read_trail_for_state(load_settings(config)) as trail:
        return _in_force(restore(trail), datetime.now(UTC))


def _in_force(state: "State", now: datetime) -> tuple[Adjustment, ...]:
    """Leaves out the adjustments that have lapsed while the bot was stopped."""
    return tuple(each for each in state.adjustments.values() if each.until > now)


def status_of(state: "State", settings: "Settings", now: datetime | None = None) -> Status:
    """Returns the status as a running bot sees it in its own state."""
    now = now or datetime.now(UTC)
    reasons, adjustments = [str(obstacle) for obstacle in state.obstacles()], _in_force(state, now)
    reasons += [f"blocked: {each.reason}" for each in adjustments if each.kind == "block" and not each.when]
    reasons += [f"blackout: {text}" for text in settings.limits.blackouts_at(now)]
    if len(state.switched_off) == len(settings.strategy):
        reasons.append("no strategy is switched on")
    quoting = not reasons
    if state.halt and state.halt.reduce_only:
        reasons.append(f"reduce only: {state.halt.reason}")
    sessions = state.run.sessions
    return Status(
        running=True,
        quoting=quoting,
        reasons=tuple(reasons),
        live_quotes=state.on_the_book,
        warnings=(
            *(f'the strategy "{name}" is switched off; edit it, or run `rfobot resume`' for name in state.switched_off),
            *(open_break.problem for open_break in state.breaks.values()),
            *(() if state.batch or not sessions else ["no bonds are loaded, so every RFO is passed"]),
        ),
        halt=HaltStatus(halt.reason, halt.by, state.halted_at, halt.reduce_only) if (halt := state.halt) else None,
        mode=settings.mode,
        sessions={
            name: "down" if name not in sessions else "up" if sessions[name] else "catching up"
            for name in settings.venue.addresses("rq", "tr", "dc", "ob", "md")
        },
        market=state.run.market,
        settings_version=state.version,
        pid=os.getpid(),
        adjustments=adjustments,
    )


def led_from_elsewhere(state: "State", settings: "Settings", leader: str, here: str) -> Status:
    """Returns the status on a machine that does not lead. `here` says what its own bot is doing."""
    theirs = status_of(state, settings)
    reason = f"{here}; the leader is {'quoting' if theirs.quoting else 'not quoting'}"
    return replace(theirs, quoting=False, reasons=(reason, *theirs.reasons), leader=leader)


def had_standby(data_dir: Path) -> bool:
    """Returns whether the bot that runs or last ran in this folder was one of a pair."""
    with suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode((data_dir / FILE).read_bytes(), type=Status).role is not None
    return False


def publish(data_dir: Path, status: Status, now: datetime) -> None:
    """Writes the status file, which a running bot must do more often than every `SILENT_SECONDS`."""
    write_atomically(data_dir / FILE, printable_json(msgspec.json.encode(replace(status, as_of=now))).encode())


def running_status(data_dir: Path) -> Status | None:
    """Returns what the status file says, or None if no bot is running in this data folder."""
    if not is_running(data_dir):
        return None
    with suppress(OSError, msgspec.DecodeError):
        status = msgspec.json.decode((data_dir / FILE).read_bytes(), type=Status)
        # A time in the future means that the clock was set back, and that the bot has not written since.
        if status.as_of and (silent := abs(datetime.now(UTC) - status.as_of).total_seconds()) > SILENT_SECONDS:
            return replace(status, quoting=False, reasons=(f"no sign of life for {silent:.0f} s", *status.reasons))
        return status
    return Status(running=True, quoting=False, reasons=("starting",))


def _stored_status(settings: "Settings") -> Status:
    from bot.control.snapshots import read_trail_for_state  # These load SQLAlchemy and the core.
    from bot.engine.follower import restore

    try:
        with read_trail_for_state(settings) as trail:
            return status_without_bot(restore(trail), settings)
    except UsageError:
        raise
    except Failure as failure:
        return Status(running=False, quoting=False, reasons=("not running", str(failure)))


def status_without_bot(state: "State", settings: "Settings") -> Status:
    """Returns the status on a machine where no bot runs, though one may lead on another."""
    if settings.database_url:
        from bot.store.opening import open_leadership

        with open_leadership(settings) as store:
            if leader := store.paired_leader():
                elsewhere = led_from_elsewhere(state, settings, leader, "not running on this machine")
                return replace(elsewhere, running=False, pid=None, standbys=tuple(s.name for s in store.standbys()))
    return stopped_status(state, settings)


def stopped_status(state: "State", settings: "Settings") -> Status:
    """Returns the status of a stopped bot, with any halt that waits in its command folder."""
    halts = filter(None, (state.halt, *CommandFolder(settings.data_dir).halts()))
    reasons = (f"{'reduce only' if halt.reduce_only else 'halted'}: {halt.reason}" for halt in halts)
    disconnected: dict[str, object] = {"live_quotes": 0, "sessions": {}, "market": "unknown", "pid": None}
    return replace(
        status_of(state, settings), running=False, quoting=False, reasons=("not running", *reasons), **disconnected
    )
