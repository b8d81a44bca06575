"""What the log says of the trail: each event of note, and as many RFOs as a person could follow."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable

from msgspec.structs import asdict

from bot.audit.blotter import Blotter, BlotterLine
from bot.audit.narration import OPERATOR_EVENTS, narrate
from bot.core.state.lifecycle import OpenRfo
from bot.model.entry import Entry
from bot.model.facts import Halted
from bot.model.inputs import Configured

log = logging.getLogger(__name__)

RFOS_PER_SECOND = 20


class EventLog:
    """Writes the trail's entries to the log. RFOs beyond a number each second are only counted."""

    def __init__(
        self, steady: Callable[[], float], name_of: Callable[[str], str | None], open_rfos: Iterable[OpenRfo] = ()
    ) -> None:
        """`open_rfos` are those that the last run left open."""
        self._steady, self._name_of = steady, name_of
        self._blotter = Blotter(open_rfos)
        self._second_ends, self._lines_left = 0.0, 0
        self._unlisted: Counter[str] = Counter()

    def read(self, entries: Iterable[Entry]) -> None:
        if self._steady() >= self._second_ends:
            self.log_unlisted()
            self._second_ends, self._lines_left = self._steady() + 1, RFOS_PER_SECOND
        for entry in entries:
            if type(entry.record) in OPERATOR_EVENTS:
                _log_event(entry)
            elif line := self._blotter.line(entry):
                self._log_line(line)

    def log_unlisted(self) -> None:
        """Logs how many RFOs have been left out since the last such line."""
        if self._unlisted:
            quoted, passed = self._unlisted["quote"], self._unlisted["pass"]
            text = f"{quoted + passed:,} more RFOs: {quoted:,} quoted, {passed:,} passed. The trail has each."
            log.info(text, extra={"fields": {"kind": "more_rfos", "quoted": quoted, "passed": passed}})
            self._unlisted.clear()

    def _log_line(self, line: BlotterLine) -> None:
        if line.what in ("quote", "pass"):
            if not self._lines_left:
                self._unlisted[line.what] += 1
                return
            self._lines_left -= 1
        fields = asdict(line)
        fields["kind"] = fields.pop("what")
        log.info(line.named(self._name_of(line.id or "")).says, extra={"fields": fields})


def _log_event(entry: Entry) -> None:
    record = entry.record
    if isinstance(record, Halted) and not record.reduce_only:
        return  # A full halt also raises an alert, which has already been logged.
    level = logging.WARNING if isinstance(record, Configured) and record.loosened else logging.INFO
    fields = {"kind": record.__struct_config__.tag, "time": entry.at.wall}
    log.log(level, narrate(record, entry.at), extra={"fields": fields})
