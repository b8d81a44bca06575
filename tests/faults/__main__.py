"""Runs seeds of the fault simulation: `python -m tests.faults 17`, or `python -m tests.faults 0 500`."""

import sys
from collections import Counter

from tests.faults.world import World

first = int(sys.argv[1])
totals, faults = Counter(), Counter()
for seed in range(first, int(sys.argv[2]) if len(sys.argv) > 2 else first + 1):
    try:
        world = World(seed).run()
    except Exception as error:
        error.add_note(f"To see it again: python -m tests.faults {seed}")
        raise
    records = world.exchange.records
    kinds = Counter(message.kind for message in records.messages)
    totals.update(
        seeds=1, RFOs=records.requested, quotes=kinds["new"], changes=kinds["change"], fills=len(records.fills)
    )
    totals["corrections and busts"] += sum(
        row.kind == "booked" and '"replaces"' in row.payload for row in world.trail.rows
    )
    totals["fills that raced a change or a withdrawal"] += sum(
        "traded" in (message.rejection or "") for message in records.messages
    )
    faults += world.faults
for name, number in [
    *totals.items(),
    ("faults", faults.total()),
    *(("  " + name, n) for name, n in sorted(faults.items())),
]:
    print(f"{number:>10,}  {name}")
