"""The time to open the trail and restore the state, as the trail grows: python -m benchmarks.start_up [ROWS]

Each trail is of simulated RFOs that were passed. It has a snapshot, and the same number of rows after it.
"""

import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from bot.config.settings import Settings
from bot.core.apply import apply
from bot.core.state.state import State
from bot.engine.follower import encode_snapshot, restore
from bot.model.entry import Entry
from bot.model.facts import Passed
from bot.model.inputs import Envelope, QuoteRequest, Security
from bot.model.moment import Moment
from bot.model.trades import Side
from bot.store.opening import write_trail
from tests.support.bench import SETTINGS

START = datetime(2027, 1, 12, tzinfo=UTC)
TAIL = 2000
SECONDS_APART = 60


def grow(trail, state, rows):
    for first in range(trail.head()[0], rows, TAIL):
        entries = []
        for number in range(first, first + TAIL, 2):
            now, rfo = Moment(START + timedelta(seconds=SECONDS_APART * number), SECONDS_APART * number), f"R{number}"
            fix = Envelope("rq", number, now.wall, now, "x" * 250, False)
            request = QuoteRequest(fix, rfo, Security("US99000AAA79", "4"), Side.BID, 100_000, False, None, None)
            entries += Entry(now, request, rfo), Entry(now, Passed(rfo, "no mark", 0, 0), rfo)
        for entry in entries:
            apply(state, entry.record, entry.at)
        trail.append(entries)


def start_up(settings):
    began = time.process_time()
    with write_trail(settings) as trail:
        restore(trail)
    return time.process_time() - began


def main(most=1_000_000):
    with TemporaryDirectory() as folder:
        settings, state, times = Settings.model_validate(SETTINGS | {"data_dir": Path(folder)}), State(), []
        for rows in (most // 100, most // 10, most):
            with write_trail(settings) as trail:
                grow(trail, state, rows - TAIL)
                trail.save_snapshot(encode_snapshot(state))
                grow(trail, state, rows)
            times.append(min(start_up(settings) for _ in range(5)))
            ratio = times[-1] / times[0]
            print(f"{rows:>10,} rows: {1000 * times[-1]:5.0f} ms of processor time, {ratio:.2f} times the first")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
