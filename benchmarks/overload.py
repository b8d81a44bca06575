"""rfobot at twice the rate that it can sustain.

Usage: python -m benchmarks.overload

Each RFO here has a whole life: request, quote, acceptance, withdrawal and its confirmation.
"""

import subprocess
from itertools import cycle
from pathlib import Path
from threading import Event, Thread

import numpy as np

from benchmarks import desk
from benchmarks.load import Times, Venue

BONDS = 50_000
"""More than the bot's caches hold."""
WINDOW, FIRM = 4, 1
FIRST_RATE, STEP, STEP_SECONDS, OVERLOAD_SECONDS = 700, 1.2, 8, 40

asked = cycle([desk.isin(number) for number in range(BONDS)])


def steady(venue: Venue, rate: float, seconds: float, linger: float = WINDOW + FIRM + 1) -> Times:
    return venue.play(np.arange(int(rate * seconds)) / rate, asked, WINDOW, FIRM, linger)


def sustainable_rate(venue: Venue) -> float:
    """The last of a rising series of rates at which no backlog builds up."""
    rate = 0.0
    while (
        np.median(steady(venue, trial := max(rate * STEP, FIRST_RATE), STEP_SECONDS).milliseconds()[-FIRST_RATE:]) < 500
    ):
        rate = trial
    return rate


def overload(folder: Path) -> None:
    with desk.running(folder) as (venue, bot):
        rate = sustainable_rate(venue)
        memory, done = [], Event()
        (sampler := Thread(target=_sample, args=(bot, memory, done))).start()
        times = steady(venue, 2 * rate, OVERLOAD_SECONDS, linger=10)
        done.set()
        sampler.join()
    quoted = np.isfinite(times.quoted)
    late = (times.quoted - times.sent)[quoted] >= WINDOW
    lateness = 1000 * (times.withdrawn - times.sent - WINDOW - FIRM)[quoted]
    print(f"It sustains {rate:,.0f} RFOs a second. At twice that for {OVERLOAD_SECONDS} s:")
    print(f"  {(~quoted).sum():,} of {len(quoted):,} not quoted; passes in the trail: {desk.passes(folder)}")
    print(f"  {late.sum()} late quotes (target 0)")
    print(f"  useful quotes at {(~late).sum() / OVERLOAD_SECONDS / rate:.0%} of the sustainable rate (target 70%)")
    print(f"  withdrawals after ExpireTime: median {np.median(lateness):.0f} ms, worst {lateness.max():.0f} ms")
    print(f"  MB every 10 s: {' '.join(f'{each:.0f}' for each in memory)}")


def _sample(bot: subprocess.Popen, memory: list[float], done: Event) -> None:
    while not done.wait(10 if memory else 0):
        memory.append(desk.megabytes(bot))


if __name__ == "__main__":
    with desk.scratch() as scratch:
        desk.stock(scratch, BONDS)
        overload(scratch)
