"""Median request-to-quote with 2,000 IOIs a second flowing, against that on a quiet book, in one run.

Usage: python -m benchmarks.busy_book

This process plays the venue on loopback, the IOIs come from a second, and `rfobot run` is a third.
"""

import multiprocessing
import sys
import time
from multiprocessing.sharedctypes import Synchronized
from multiprocessing.synchronize import Event
from pathlib import Path
from random import Random

import numpy as np

from benchmarks import desk
from benchmarks.load import Session
from bot.store.trail.store import TrailStore

IOIS_A_SECOND, REQUESTS_A_SECOND, ROUNDS, ROUND_SECONDS, TARGET = 2000, 20, 4, 6, 1.5
ASKED_BONDS, ALL_BONDS = 200, 5000
WATCHED_SHARE = 0.1
"""Of the IOIs, those in the bonds that are being requested."""


def flood(ob: Session, busy: Event, sent: Synchronized) -> None:
    """Four orders a side in each bond, which move and are cancelled at random."""
    random, bonds = Random(1), [desk.isin(number) for number in range(ALL_BONDS)]
    ob.accept()
    ob.socket.setblocking(True)
    while busy.wait():
        due = time.monotonic()
        while busy.is_set():
            bond = bonds[random.randrange(ASKED_BONDS if random.random() < WATCHED_SHARE else ALL_BONDS)]
            side, action = random.choice((1, 2)), random.choice("NRRC")
            level = f"27={random.randint(1, 500)}.00|28={action}|44={100 + (2 * side - 3) * random.uniform(0.1, 1):.3f}"
            ob.queue("6", f"22=4|23={bond}-{side}-{random.randrange(4)}|25=H|{level}|48={bond}|54={side}|55={bond}|")
            ob.flush()
            sent.value += 1
            due += 1 / IOIS_A_SECOND
            time.sleep(max(due - time.monotonic(), 0))


def measure(folder: Path) -> tuple[list[float], list[float], float]:
    """The times on the quiet book and on the busy one, taken in turns, and the IOIs a second that were sent."""
    desk.stock(folder, ASKED_BONDS)
    ob, busy, sent = Session("ob"), multiprocessing.Event(), multiprocessing.Value("q", 0)
    multiprocessing.get_context("fork").Process(target=flood, args=(ob, busy, sent), daemon=True).start()
    random, times, seconds = Random(1), ([], []), [0.0, 0.0]
    asked = iter(lambda: desk.isin(random.randrange(ASKED_BONDS)), None)
    with desk.running(folder, "rq", "tr", ob=ob.address) as (venue, _):
        venue.play(np.arange(ASKED_BONDS) / 200, map(desk.isin, range(ASKED_BONDS)), firm=25)
        for turn in range(2 * ROUNDS):
            began = time.monotonic()
            busy.set() if turn % 2 else busy.clear()
            offsets = sorted(random.uniform(0, ROUND_SECONDS) for _ in range(ROUND_SECONDS * REQUESTS_A_SECOND))
            times[turn % 2].extend(venue.play(offsets, asked, firm=25).milliseconds())
            seconds[turn % 2] += time.monotonic() - began
    return *times, sent.value / seconds[1]


if __name__ == "__main__":
    with desk.scratch() as scratch:
        quiet, flowing, rate = measure(scratch)
        with TrailStore(scratch / "var") as trail:
            books, troubles = (list(trail.rows(kinds=[kind])) for kind in ("book", "trouble"))
    for name, times in (("quiet book", quiet), (f"{rate:,.0f} IOIs a second", flowing)):
        print(f"{name}: median {np.median(times):.2f} ms, 95th percentile {np.percentile(times, 95):.2f} ms")
    print(f"ratio {np.median(flowing) / np.median(quiet):.2f}, with {len(books):,} changes of the book in the trail")
    if troubles or not books or rate < 0.95 * IOIS_A_SECOND:
        sys.exit("the book did not keep up, or the IOIs did not, so the ratio says nothing")
    if np.median(flowing) > TARGET * np.median(quiet):
        sys.exit(f"more than {TARGET} times as slow on the busy book")
