"""The end-of-day summary. Each starts where the last one ended, so every row of the trail is in exactly one."""

from datetime import date, datetime

import msgspec

from bot.audit.blotter import Blotter
from bot.config.settings import Settings
from bot.model import facts
from bot.model.inputs import DayEnded
from bot.store.opening import read_trail
from bot.store.trail.store import TrailStore

FOLDER = "days"
BEYOND_ANY_ROW = 2**62


class DaySummary(msgspec.Struct, frozen=True):
    """One day's counts of RFOs, trades, halts and alerts, with the hash of the trail at the day's end."""

    day: date
    rfos: int
    quoted: int
    passes: dict[str, int]
    fills: int
    corrections: int
    busts: int
    bought: int
    """The face bought, after the day's corrections and busts."""
    sold: int
    halts: int
    alerts: int
    row: int
    """The number of the last row that the summary covers."""
    head: str
    """The hash of the last row that the summary covers."""

    def __str__(self) -> str:
        return (
            f"End of day {self.day}: {self.rfos:,} RFOs, {self.quoted:,} quoted, {self.fills:,} fills, "
            f"{self.corrections:,} corrections, {self.busts:,} busts. Bought {self.bought:,} and sold {self.sold:,} "
            f"face. {self.halts:,} halts, {self.alerts:,} alerts. The trail's head, at row {self.row}, is {self.head}"
        )


def summarise(settings: Settings, day: date, after: int, until: datetime, now: datetime) -> DaySummary:
    """Summarises the rows that follow row number `after`, up to the time `until`.

    A row dated later than `now` was written by a wrong clock, so it does not end the day.
    """
    blotter, halts, alerts, last = Blotter(), 0, 0, (after, "")
    with read_trail(settings) as trail:
        for row in trail.rows(after):
            entry = row.entry()
            if until <= entry.at.wall <= now:
                break
            blotter.line(entry)
            halts += isinstance(entry.record, facts.Halted)
            alerts += isinstance(entry.record, facts.Alerted) and entry.record.topic != "end of day"
            last = row.number, row.hash
    return DaySummary(
        day,
        blotter.rfos,
        blotter.quoted,
        dict(blotter.passes.most_common()),
        blotter.booked["fill"],
        blotter.booked["correction"],
        blotter.booked["bust"],
        blotter.bought,
        blotter.sold,
        halts,
        alerts,
        *last,
    )


def last_row_summarised(trail: TrailStore) -> int:
    """Returns the number of the last row that any summary covers, or 0 if no day has ended."""
    row = trail.last("day_ended", BEYOND_ANY_ROW)
    ended = row and row.entry().record
    return int(ended.summary["row"]) if isinstance(ended, DayEnded) else 0
