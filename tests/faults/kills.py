"""`kill -9` at random moments, with a real bot on SQLite facing the practice venue over FIX.

Usage: python -m tests.faults.kills ROUNDS
"""

import signal
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from random import Random

from tests.faults.real_desk import LOAD, LoadedVenue, Machine, cost, desk_tables
from tests.support.peer import eventually


def survive_kills(folder, rounds):
    random, began = Random(1), time.monotonic()
    with closing(Machine(folder, desk_tables())) as machine, closing(LoadedVenue(machine.settings)) as venue:
        quotes = venue.records.quotes
        for _ in range(rounds):
            before = len(quotes)
            machine.start()
            if random.random() < 0.85:  # The rest die while they start up or catch up.
                eventually(lambda before=before: len(quotes) > before, "a quote")
            time.sleep(random.uniform(0, 2 * LOAD.collection_seconds))  # Fills begin when a collection ends.
            machine.signal(signal.SIGKILL)
            assert machine.exit_status() == -signal.SIGKILL, machine.log.read_text()[-2000:]
        costs = cost(rounds, began, [machine])
        machine.start()
        eventually(lambda: machine.status()["sessions"], "the last start")
        venue.drain(machine)
    return {"kills": rounds, **venue.audit(), **costs}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(survive_kills(Path(scratch), int(sys.argv[1])))
