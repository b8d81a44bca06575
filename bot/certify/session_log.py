"""The session-level messages of the disconnect and the resend. They are in the FIX log and not in the trail."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from bot.certify.result import FixMessage, Step
from bot.fix.fields import Fields, printable

_TYPES_BY_STEP = {"disconnect": ("5", "A"), "resend": ("2", "4")}


class SessionLog:
    """A reader of the quoting session's FIX log, where a certification finds the logout, logon and resend messages."""

    def __init__(self, fix_folder: Path, comp_id: str) -> None:
        self._sender = f"{comp_id}-RQ"
        self._path = fix_folder / "log" / f"FIX.4.4-{self._sender}-OPENYIELD-RQ.messages.current.log"
        self._start = self._path.stat().st_size if self._path.exists() else 0

    def add_to(self, steps: list[Step], since: datetime, until: datetime) -> None:
        """Adds the Logouts, Logons, ResendRequests and gap fills of that period to the steps that they belong to."""
        with suppress(OSError, ValueError), self._path.open("rb") as file:
            file.seek(self._start)
            for line in file:
                stamp, _, text = line.decode(errors="surrogateescape").rstrip("\n").partition(" : ")
                time, fields = datetime.strptime(stamp[:24], "%Y%m%d-%H:%M:%S.%f").replace(tzinfo=UTC), Fields(text)
                for step in steps:
                    if step.seen and since <= time <= until and fields.get("35") in _TYPES_BY_STEP.get(step.name, ()):
                        sent = fields.get("49") == self._sender
                        step.messages.append(FixMessage(time, "rq", "sent" if sent else "received", printable(text)))
                        step.messages.sort(key=lambda message: message.time)
