"""The processor time of each command about today, as the trail grows: python -m benchmarks.start_up [RFOS]

The trails are simulated. Each has the same 1,000 RFOs today, after earlier days of 5,000 RFOs, with a fill for each
hundred RFOs and a positions file each morning. The last has all its RFOs today, so the commands that list or sum up the
day are left out for it. Commands run in this process, so the time to import Python's modules is not counted.
"""

import sys
import time
from datetime import UTC, datetime, timedelta
from datetime import time as time_of_day
from decimal import Decimal
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from typer.testing import CliRunner

from bot.audit import day_summary
from bot.audit.booking_file import BookingFile
from bot.bonds.calendar import NEW_YORK, day_of
from bot.cli.main import app
from bot.config.file import load_settings
from bot.core.apply import apply
from bot.core.state.state import State
from bot.engine.follower import encode_snapshot, restore
from bot.model.entry import Entry
from bot.model.facts import Booked, Passed, PositionsSet
from bot.model.inputs import Envelope, QuoteRequest, Security, TimerFired
from bot.model.moment import Moment
from bot.model.reference import Mark
from bot.model.trades import Holding, Side, Trade
from bot.plugins.pricer import InProcessPricer
from bot.plugins.sources import load_in_process
from bot.store.opening import open_reference, write_trail
from tests.support.bench import BONDS, SETTINGS
from tests.support.peer import toml
from tests.support.script import ACME

TODAYS_RFOS, RFOS_A_DAY, RFOS_A_FILL = 1000, 5000, 100
AFTER_THE_SNAPSHOT = 500
NOW = datetime.now(UTC)
TODAY = day_of(NOW)
MIDNIGHT = datetime.combine(TODAY, time_of_day(), NEW_YORK).astimezone(UTC)


class Desk:
    """A folder with settings, reference data and a trail of so many RFOs before today and so many today."""

    def __init__(self, folder, earlier, today):
        self.folder, self.config, self._numbers, self._state = folder, folder / "config.toml", count(), State()
        folder.mkdir()
        self.config.write_text(toml(SETTINGS))
        (folder / "list.csv").write_text(f"id,side,face\n{ACME},bid,10000\n")
        self.settings, days = load_settings(self.config), earlier // RFOS_A_DAY
        with open_reference(self.settings) as reference:
            reference.load(NOW, bonds=BONDS.values(), marks=[Mark(bond, NOW, Decimal(100)) for bond in BONDS])
        with write_trail(self.settings) as self._trail:
            self._write(MIDNIGHT - timedelta(days), [load_in_process(self.settings, folder, InProcessPricer())])
            for day in range(days, 0, -1):
                self._trade(MIDNIGHT - timedelta(day), RFOS_A_DAY)
            self.yesterdays_last_row = self._trail.head()[0]
            self._trade(MIDNIGHT, today - AFTER_THE_SNAPSHOT)
            self._trail.save_snapshot(encode_snapshot(self._state))
            self._trade(NOW, AFTER_THE_SNAPSHOT, fills=False)
            BookingFile(self.settings.data_dir, self._trail).catch_up()

    def _trade(self, at, rfos, fills=True):
        records = [TimerFired(), PositionsSet((Holding(ACME, 0),), at, partial=False)]
        for _ in range(rfos):
            rfo, fix = f"R{(number := next(self._numbers))}", Envelope("rq", 1, at, Moment(at, 0.0), "x" * 250, False)
            self.last_rfo = rfo
            records.append(QuoteRequest(fix, rfo, Security(ACME, "4"), Side.BID, 100_000, False, None, None))
            records.append(Passed(rfo, "no mark", 0, 0))
            if fills and number % RFOS_A_FILL == 0:
                records.append(Booked(rfo, rfo, at, Trade(rfo, ACME, Side.BID, 1000, Decimal(100), at)))
        self._write(at, records)

    def _write(self, at, records):
        entries = [Entry(Moment(at, 0.0), record, getattr(record, "rfo", None)) for record in records]
        for entry in entries:
            if isinstance(entry.record, Booked):  # These fills have no execution reports for the ledger.
                self._state.positions.book(entry.record)
            else:
                apply(self._state, entry.record, entry.at)
        self._trail.append(entries)

    def run(self, *words):
        result = CliRunner().invoke(app, [*map(str, words), "--config", str(self.config)], catch_exceptions=False)
        assert result.stdout, words

    def start(self):
        """What `run` does with the trail before it connects."""
        with write_trail(self.settings) as trail:
            restore(trail)
            day_summary.last_row_summarised(trail)

    def catch_up_bookings(self):
        with write_trail(self.settings) as trail:
            BookingFile(self.settings.data_dir, trail).catch_up()

    def end_the_day(self):
        day_summary.summarise(self.settings, TODAY, self.yesterdays_last_row, NOW + timedelta(1), NOW)


ABOUT_NOW = {
    "run's start": Desk.start,
    "booking file": Desk.catch_up_bookings,
    **{
        name: lambda desk, name=name: desk.run(name, "--json")
        for name in ("watch", "status", "positions", "check", "risk")
    },
    "adjust list": lambda desk: desk.run("adjust", "list", "--json"),
    "preview": lambda desk: desk.run("preview", desk.folder / "list.csv"),
    "explain": lambda desk: desk.run("explain", desk.last_rfo),
}
ABOUT_THE_DAY = {
    "trades": lambda desk: desk.run("trades", "--from", TODAY),
    "pnl": lambda desk: desk.run("pnl", "--from", TODAY),
    "rfos": lambda desk: desk.run("rfos", "--from", TODAY),
    "audit export": lambda desk: desk.run("audit", "export", "--from", TODAY),
    "report": lambda desk: desk.run("report", "--from", TODAY, "--out", desk.folder / "report.html"),
    "end of day": Desk.end_the_day,
}


def milliseconds(command, desk):
    began = time.process_time()
    command(desk)
    return 1000 * (time.process_time() - began)


def main(most=1_000_000):
    shapes = [(most // 10, TODAYS_RFOS), (most, TODAYS_RFOS), (0, most)]
    with TemporaryDirectory() as folder:
        desks = [Desk(Path(folder, str(number)), *shape) for number, shape in enumerate(shapes)]
        print(f"{'RFOs before + today':20}", *(f"{f'{earlier:,} + {today:,}':>22}" for earlier, today in shapes))
        for name, command in (ABOUT_NOW | ABOUT_THE_DAY).items():
            among = desks if name in ABOUT_NOW else desks[:-1]
            times = [min(milliseconds(command, desk) for _ in range(3)) for desk in among]
            print(f"{name:20}", *(f"{each:>9.0f} ms, {each / times[0]:5.2f} x" for each in times), sep="  ")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
