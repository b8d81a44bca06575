"""How late the withdrawals leave when the most quotes that may be live all expire at once.

Usage: python -m benchmarks.withdrawals [ROUNDS]

One list fills the book to the limit, and asks for some more. A second list arrives just before the first expires, so
that new work competes with the withdrawals.
"""

import sys
from itertools import count

import numpy as np

from benchmarks import desk
from bot.core.risk.gate import MOST_LIVE_QUOTES

BEYOND_THE_LIMIT, SECOND_LIST, WINDOW, FIRM = 100, 2000, 5, 1

if __name__ == "__main__":
    rounds, first_list = int(sys.argv[1]) if sys.argv[1:] else 3, MOST_LIVE_QUOTES + BEYOND_THE_LIMIT
    schedule, asked = [0] * first_list + [WINDOW + FIRM - 0.1] * SECOND_LIST, map(desk.isin, count())
    with desk.scratch() as folder:
        desk.stock(folder, rounds * len(schedule))
        with desk.running(folder) as (venue, _):
            for _ in range(rounds):
                times = venue.play(schedule, asked, WINDOW, FIRM, linger=FIRM + 1.5)
                live = np.isfinite(times.quoted[:first_list])
                lateness = 1000 * (times.withdrawn - times.sent - WINDOW - FIRM)[:first_list][live]
                print(
                    f"{live.sum():,} live quotes, withdrawn after ExpireTime by {np.median(lateness):.0f} ms at the "
                    f"median and {lateness.max():.0f} ms at worst (target 1,000)"
                )
        print(f"passes in the trail: {desk.passes(folder)}")
