"""Records a history to backtest on, by running the bot against the simulator for days on a virtual clock."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from importlib.resources import files
from itertools import pairwise
from pathlib import Path

from msgspec import Struct

from bot.bonds.calendar import NEW_YORK, close_of, day_of, previous_business_day
from bot.config.file import load_settings
from bot.config.settings import Settings
from bot.engine.follower import encode_snapshot
from bot.model.entry import Entry
from bot.model.errors import Failure, UsageError
from bot.practice.bonds import (
    PricedBonds,
    behaviour_for,
    bonds_in_file,
    load_made_up_bonds,
    load_marks,
    starting_inventory,
)
from bot.practice.in_memory import InMemoryBot
from bot.simulator.exchange import Exchange
from bot.simulator.scenario import Scenario
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore
from bot.system.clock import VirtualClock

_OPENING = time(8)
_OPEN_HOURS = 9
_MARK_INTERVAL = timedelta(hours=1)
_SCENARIO = Scenario(requests_per_second=400 / (_OPEN_HOURS * 3600), benchmark_seconds=_MARK_INTERVAL.total_seconds())


class History(Struct):
    """What `rfobot simulate --record` wrote: its settings file, its days and its number of RFOs.

    `rfobot simulate --record --json` prints these values.
    """

    config: str
    first_day: date
    last_day: date
    rfos: int


class _BufferedTrail(TrailStore):
    """A trail that writes only when it is flushed. Nothing simulated is at stake in a crash, and this is quicker."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.data_dir)
        self.migrate()
        self._waiting: list[Entry] = []

    def append(self, entries: Sequence[Entry]) -> None:
        self._waiting += entries

    def flush(self) -> None:
        super().append(self._waiting)
        self._waiting = []


def record_history(
    folder: Path, days: int, seed: int, progress: Callable[[int, int], None], bonds: Path | None = None
) -> History:
    """Writes settings and a store whose last day is the previous business day. If stopped, it leaves neither."""
    config, store = folder / "config.toml", folder / "var"
    if config.exists() or store.exists():
        raise UsageError(f"{folder} has settings or a store already. Name a new folder with --record.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        config.write_text(files("bot.practice").joinpath("history.template").read_text())
    except OSError as error:
        raise Failure(f"{config} cannot be written: {error.strerror}. Name another folder with --record.") from None
    period = business_days(days, before=day_of(datetime.now(UTC)))
    try:
        settings = load_settings(config)
        own = bonds_in_file(settings, bonds, seed) if bonds else None
        exchange = simulate_days(settings, period, replace(_SCENARIO, seed=seed), progress, own_bonds=own)
    except BaseException:
        shutil.rmtree(store, ignore_errors=True)
        config.unlink()
        raise
    return History(str(config), period[0], period[-1], exchange.records.requested)


def business_days(count: int, before: date) -> list[date]:
    """Returns the last `count` business days before that day, oldest first."""
    days = [before]
    for _ in range(count):
        days.append(previous_business_day(days[-1]))
    return days[:0:-1]


def simulate_days(
    settings: Settings,
    days: Sequence[date],
    scenario: Scenario,
    progress: Callable[[int, int], None] = lambda done, total: None,
    keep_truth: bool = False,
    own_bonds: PricedBonds | None = None,
) -> Exchange:
    """Trades the days into empty SQLite stores in `data_dir`, never into a database that the environment names.

    With `keep_truth`, the records of the returned exchange hold every request, quote and fill. `own_bonds` take
    the place of the made-up ones, and their prices are those of the first morning.
    """
    start = _opening(days[0])
    nights = [(close_of(day) - start, _opening(following) - start) for day, following in pairwise(days)]
    closes = [(begins.total_seconds(), ends.total_seconds()) for begins, ends in nights]
    end = (close_of(days[-1]) - start).total_seconds()
    scenario = replace(scenario, closes=(*closes, (end, 2 * end)), behaviour=behaviour_for(settings))
    with ReferenceStore(settings.data_dir) as reference, _BufferedTrail(settings) as trail:
        bonds = load_made_up_bonds(reference, scenario.seed, start, own_bonds)
        exchange = Exchange(bonds, start.timestamp(), scenario, history=keep_truth)
        bot = InMemoryBot(exchange, VirtualClock(start), settings, trail, reference)
        bot.command(starting_inventory(bonds, scenario.seed))
        for done, day in enumerate(days, 1):
            # The first day's opening marks were loaded with the bonds.
            for step in range(1 if day == days[0] else 0, timedelta(hours=_OPEN_HOURS) // _MARK_INTERVAL + 1):
                now = _opening(day) + step * _MARK_INTERVAL
                bot.run((now - bot.clock().wall).total_seconds())
                load_marks(reference, exchange.market, now)
                bot.kernel.adopt()
            trail.flush()
            progress(done, len(days))
        bot.stop()
        trail.flush()
        trail.save_snapshot(encode_snapshot(bot.kernel.state))
    return exchange


def _opening(day: date) -> datetime:
    return datetime.combine(day, _OPENING, NEW_YORK).astimezone(UTC)
