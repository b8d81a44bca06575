"""Runs seeds of the fault simulation: `python -m tests.faults 17`, or `python -m tests.faults 0 500`.

With `--rfos 3000000` it runs seeds on every core until they have had that many RFOs, and lists all that fail.
"""

import argparse
import gc
import os
import sys
import time
from collections import Counter
from functools import partial
from multiprocessing import Pool

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Otherwise numpy's idle threads spin, and take a third of the time.

from tests.faults.world import World


def simulate(seed, busy):
    """Returns the day's counts, and those of its faults."""
    began = time.process_time()
    try:
        world = World(seed, busy).run()
    except Exception as error:
        error.add_note(f"To see it again: python -m tests.faults {'--busy ' * busy}{seed}")
        raise
    records = world.exchange.records
    kinds = Counter(message.kind for message in records.messages)
    totals = Counter(seeds=1, RFOs=records.requested, quotes=kinds["new"], changes=kinds["change"])
    totals["fills"] = len(records.fills)
    totals["corrections and busts"] = sum(
        row.kind == "booked" and '"replaces"' in row.payload for row in world.trail.rows
    )
    totals["fills that raced a change or a withdrawal"] = sum(
        "traded" in (message.rejection or "") for message in records.messages
    )
    totals["CPU-seconds"] = time.process_time() - began
    return totals, world.faults


def simulate_or_report(seed, busy):
    try:
        return simulate(seed, busy)
    except Exception as error:
        print(f"{error!r}. {error.__notes__[-1]}", file=sys.stderr, flush=True)
        return Counter({"FAILED seeds": 1}), Counter()


def days_until(rfos, first, busy, totals):
    """Yields days in the order of their seeds, so the same count always takes the same seeds."""
    with Pool() as pool:
        for day in pool.imap(partial(simulate_or_report, busy=busy), range(first, first + rfos // 10 + 1)):
            yield day
            if totals["seeds"] % (20 if busy else 1000) == 0:
                print(f"{totals['RFOs']:,} RFOs in {totals['seeds']:,} seeds so far", file=sys.stderr, flush=True)
            if totals["RFOs"] >= rfos:
                return


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("end", type=int, nargs="?")
    parser.add_argument("--rfos", type=int)
    parser.add_argument("--busy", action="store_true", help="Send 400 RFOs a second, and not 1.6.")
    asked, totals, faults = parser.parse_args(), Counter(), Counter()
    gc.freeze()
    gc.set_threshold(50_000)
    seeds = (simulate(seed, asked.busy) for seed in range(asked.first, asked.end or asked.first + 1))
    for counts, struck in days_until(asked.rfos, asked.first, asked.busy, totals) if asked.rfos else seeds:
        totals.update(counts)
        faults += struck
    totals["RFOs a CPU-second"] = totals["RFOs"] / totals["CPU-seconds"]
    for name, number in [*totals.items(), ("faults", faults.total()), *((f"  {n}", faults[n]) for n in sorted(faults))]:
        print(f"{number:>10,.0f}  {name}")
    sys.exit(bool(totals["FAILED seeds"]))
