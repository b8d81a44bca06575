"""Runs seeds of the fault simulation: `python -m tests.faults 17`, or `python -m tests.faults 0 500`.

With `--rfos 3000000` it runs seeds from the first on until they have had that many RFOs, and lists all that fail.
"""

import argparse
import gc
import os
import signal
import sys
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from multiprocessing import Pool

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Otherwise numpy's idle threads spin, and take a third of the time.

from tests.faults.world import World

REPORT_SECONDS = 60


def simulate(seed, busy):
    """Returns the day's counts, and those of its faults and other events."""
    began = time.process_time()
    try:
        world = World(seed, busy).run()
    except Exception as error:
        error.add_note(f"To see it again: python -m tests.faults {'--busy ' * busy}{seed}")
        raise
    records, rows = world.exchange.records, world.trail.rows
    kinds = Counter(message.kind for message in records.messages)
    totals = Counter(seeds=1, RFOs=records.requested, quotes=kinds["new"], changes=kinds["change"])
    totals["quotes on estimates"] = world.judge.on_estimates
    totals["passes for a group's limit"] = sum(row.kind == "passed" and '"group.' in row.payload for row in rows)
    totals["fills"] = len(records.fills)
    totals["corrections and busts"] = sum(row.kind == "booked" and '"replaces"' in row.payload for row in rows)
    totals["fills that raced a change or a withdrawal"] = sum(
        "traded" in (message.rejection or "") for message in records.messages
    )
    gc.collect()
    totals["CPU-seconds"] = time.process_time() - began
    return totals, world.faults


def simulate_or_report(seed, busy):
    try:
        return simulate(seed, busy)
    except Exception as error:
        print(f"{error!r}. {error.__notes__[-1]}", file=sys.stderr, flush=True)
        return Counter({"seeds": 1, "FAILED seeds": 1}), Counter()


def report(first, totals, events):
    lines = [f"Seeds {first} to {first + totals['seeds'] - 1}:"]
    counts = [*totals.items(), ("faults and other events", events.total())]
    lines += [f"{number:>10,.0f}  {name}" for name, number in counts]
    lines += [f"{events[name]:>10,}    {name}" for name in sorted(events)]
    print(*lines, sep="\n", flush=True)


def long_run(asked, totals, events):
    """Counts days in the order of their seeds, so the same count always takes the same seeds."""
    seeds, reported = range(asked.first, asked.first + asked.rfos // 10 + 1), time.monotonic()
    with Pool(asked.workers, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool, suppress(KeyboardInterrupt):
        for counts, struck in pool.imap(partial(simulate_or_report, busy=asked.busy), seeds):
            totals.update(counts)
            events += struck
            if totals["RFOs"] >= asked.rfos:
                return
            if time.monotonic() > reported + REPORT_SECONDS:
                reported = time.monotonic()
                report_so_far(asked, totals, events)


def report_so_far(asked, totals, events):
    report(asked.first, totals, events)
    if (left := asked.rfos - totals["RFOs"]) > 0:
        rest = f"{'--busy ' * asked.busy}--rfos {left} {asked.first + totals['seeds']}"
        print(f"To carry on from here: python -m tests.faults {rest}\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("end", type=int, nargs="?")
    parser.add_argument("--rfos", type=int, default=0)
    parser.add_argument("--workers", type=int, help="The number of processes for --rfos. The default is one a core.")
    parser.add_argument("--busy", action="store_true", help="Give each seed more bonds, RFOs and features.")
    asked, totals, events = parser.parse_args(), Counter(), Counter()
    gc.freeze()
    gc.disable()
    if asked.rfos:
        long_run(asked, totals, events)
    for seed in () if asked.rfos else range(asked.first, asked.end or asked.first + 1):
        counts, struck = simulate(seed, asked.busy)
        totals.update(counts)
        events += struck
    report_so_far(asked, totals, events)
    sys.exit(bool(totals["FAILED seeds"]))
