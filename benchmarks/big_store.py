"""rfobot on a store of a million bonds: against one of a thousand, and while a million marks are imported.

Usage: python -m benchmarks.big_store [BONDS]
"""

import subprocess
import sys
import time
from pathlib import Path
from random import Random

import numpy as np

from benchmarks import desk

SMALL, ROUNDS, LONE, A_SECOND = 1000, 3, 200, 50
LIST, LIST_SECONDS, WINDOW = 500, 5, 4


def against_a_small_store(folders: dict[int, Path]) -> None:
    """Each round starts the bot afresh, and asks for bonds that it has not yet looked up."""
    starts, lone, memory = ({bonds: [] for bonds in folders} for _ in range(3))
    for turn in range(ROUNDS):
        for bonds, folder in folders.items():
            began = time.monotonic()
            with desk.running(folder) as (venue, bot):
                starts[bonds].append(time.monotonic() - began)
                asked = map(desk.isin, Random(turn).sample(range(bonds), LONE))
                lone[bonds].extend(venue.play(np.arange(LONE) / A_SECOND, asked).milliseconds())
                memory[bonds].append(desk.megabytes(bot))
    figures = {bonds: (np.median(starts[bonds]), np.median(lone[bonds]), max(memory[bonds])) for bonds in folders}
    for bonds, (start, middle, megabytes) in figures.items():
        print(f"{bonds:>10,} bonds: quoting after {start:.2f} s, median {middle:.2f} ms, {megabytes:.0f} MB")
    start, middle, _ = np.divide(figures[max(folders)], figures[SMALL])
    print(f"ratios: start-up {start:.2f}, request-to-quote {middle:.2f} (targets 1.5, and 400 MB)")


def during_an_import(folder: Path, bonds: int) -> None:
    """Lone requests all the while, and a list every few seconds."""
    draw, times = Random(2), []
    with (folder / "marks.csv").open("w") as file:
        file.write("id,yield\n")
        file.writelines(f"{desk.isin(number)},{draw.uniform(4, 6):.3f}\n" for number in range(bonds))
    asked = iter(lambda: desk.isin(draw.randrange(bonds)), None)
    schedule = sorted([*np.arange(LIST_SECONDS * A_SECOND) / A_SECOND, *[1.01] * LIST])
    with desk.running(folder) as (venue, _):
        began, command = time.monotonic(), [desk.RFOBOT, "import", "marks", "marks.csv", "--as-of", "now"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as importer:
            while importer.poll() is None:
                times.extend(venue.play(schedule, asked, WINDOW).milliseconds())
        took = time.monotonic() - began
        times.extend(venue.play(schedule, asked, WINDOW).milliseconds())  # These adopt the new marks.
    missed = sum(each >= 1000 * WINDOW for each in times)
    print(
        f"import of {bonds:,} marks, exit status {importer.returncode}, within {took:.0f} s: {len(times):,} requests,"
    )
    print(f"  {missed} missed windows (target 0), and the slowest took {max(times):,.0f} ms")
    print(f"  passes in the trail: {desk.passes(folder)}")


if __name__ == "__main__":
    large = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    with desk.scratch() as scratch:
        stores = {count: scratch / str(count) for count in (SMALL, large)}
        for count, store in stores.items():
            desk.stock(store, count)
        against_a_small_store(stores)
        during_an_import(stores[large], large)
