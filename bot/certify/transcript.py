"""Decides from the trail's rows which steps have been seen. The steps may come in any order."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import TypeVar

from bot.certify.result import STEPS, FixMessage, Step
from bot.model import facts, inputs
from bot.model.entry import Entry
from bot.model.facts import QuoteEvent

R = TypeVar("R")
Say = Callable[[str], None]
"""A function that shows the user a line of progress."""


class Transcript:
    """The trail's rows from one run of a certification, and which of its steps they prove."""

    def __init__(self, say: Say) -> None:
        self.entries: list[Entry] = []
        self.seen: dict[str, list[FixMessage]] = {}
        self.disconnected_period: tuple[datetime, datetime] | None = None
        """When the script last took RQ down, and when RQ had caught up again."""
        self._say = say
        self._by_rfo: dict[str, list[Entry]] = defaultdict(list)
        self._shown: dict[str, int] = {}
        """For each RFO, how many of its rows an earlier step has already shown."""

    def read(self, entries: Sequence[Entry]) -> None:
        """Takes the rows of one commit, in which each message is followed by the facts decided from it."""
        self.entries += entries
        booked = {entry.record.exec_id for entry in entries if isinstance(entry.record, facts.Booked)}
        for entry in entries:
            if (rfo := entry.rfo) is None:
                continue
            self._by_rfo[rfo].append(entry)
            if (step := self._step_shown_by(entry.record, rfo, booked)) and step not in self.seen:
                self.see(step, self._by_rfo[rfo][self._shown.get(rfo, 0) :])
                self._shown[rfo] = len(self._by_rfo[rfo])

    def see(self, step: str, entries: Iterable[Entry]) -> None:
        if step not in self.seen:
            self.seen[step] = [message for entry in entries if (message := _fix_message(entry))]
            self._say(f"Seen: {step} ({len(self.seen)} of {len(STEPS)}).")

    def of(self, rfo: str, kind: type[R]) -> list[R]:
        """Returns the RFO's records of one type, oldest first."""
        return [entry.record for entry in self._by_rfo[rfo] if isinstance(entry.record, kind)]

    def transitions(self, rfo: str, *events: QuoteEvent) -> list[facts.QuoteTransition]:
        return [each for each in self.of(rfo, facts.QuoteTransition) if each.event in events]

    def fills(self, rfo: str) -> list[facts.Booked]:
        """Returns the bookings of the RFO's fills, without those of corrections and busts."""
        return [booked for booked in self.of(rfo, facts.Booked) if booked.trade and not booked.replaces]

    def execution(self, rfo: str, exec_id: str) -> inputs.ExecutionReport:
        return next(each for each in self.of(rfo, inputs.ExecutionReport) if each.report.exec_id == exec_id)

    def steps(self) -> list[Step]:
        return [Step(name, name in self.seen, self.seen.get(name, [])) for name in STEPS]

    def _step_shown_by(self, record: inputs.Record, rfo: str, booked: set[str]) -> str | None:
        match record:
            case facts.QuoteTransition(event=QuoteEvent.ACCEPTED):
                return "change" if self.of(rfo, facts.QuoteChanged) else self.of(rfo, facts.Quoted)[0].side.value
            case facts.QuoteTransition(event=QuoteEvent.REJECTED):
                return "reject"
            case facts.QuoteTransition(event=QuoteEvent.CANCELLED) if self.of(rfo, facts.Withdrawn):
                # The venue's own removal of a quote has this suffix, and confirms nothing that we sent.
                reports = self.of(rfo, inputs.QuoteStatusReport)
                return "withdrawal" if reports and not reports[-1].quote_id.endswith("-CANCEL") else None
            case facts.Booked(trade=None):
                return "bust"
            case facts.Booked(replaces=None):
                return "full fill" if self.execution(rfo, record.exec_id).report.done else "partial fill"
            case facts.Booked():
                return "correction"
            case inputs.ExecutionReport(report=report) if report.refers_to is None and report.exec_id not in booked:
                fills = {fill.exec_id: fill.trade.face for fill in self.fills(rfo) if fill.trade}
                agrees = report.done and report.exec_id not in fills and 0 < report.face == sum(fills.values())
                return "ticket" if agrees else None
        return None


def _fix_message(entry: Entry) -> FixMessage | None:
    if isinstance(record := entry.record, inputs.Message):
        return FixMessage(record.fix.received.wall, record.fix.session, "received", record.fix.text)
    if isinstance(record, inputs.Sent):
        return FixMessage(entry.at.wall, "rq", "sent", record.text)
    return None
