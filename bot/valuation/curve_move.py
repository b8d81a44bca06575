"""How far a curve has moved since a mark was made."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime, timedelta
from operator import attrgetter, itemgetter

from msgspec import Struct

from bot.bonds.calendar import close_of, day_of, previous_business_day
from bot.bonds.curve import Curve
from bot.model.reference import Mark

SAME_SNAPSHOT = timedelta(minutes=1)
"""Two marks this close in time are taken to come from one snapshot of the market."""
LOST_TOGETHER = timedelta(seconds=5)
"""Benchmark markets that are lost this close in time are taken to be lost with the same feed."""
CLOSING_HOURS = timedelta(hours=2)
"""Vendors strike their closing marks at 15:00 or 16:00 in New York, and the Treasury its curve at about 15:30."""


class BenchmarkMarket(Struct):
    """What the venue's order book has shown of one benchmark bond's yield, now and in the recent past."""

    yield_: float
    """The last yield that was seen."""
    lost: datetime | None = None
    """When the market stopped being trustworthy, or None while it can be trusted."""
    samples: list[tuple[datetime, float | None]] = []
    """Past yields, oldest first and about one a minute. Each holds until the next, and None is a lost market."""


class BenchmarkMark(Struct, frozen=True):
    """A benchmark bond's tenor and yield according to the imported files, and the time that they speak for."""

    years: float
    yield_: float
    as_of: datetime


def curve_of(mark: Mark, curves: Sequence[Curve]) -> Curve:
    """Returns the curve that the mark was made against.

    With none from about that time we take the next one, since the move from a far older one is already in the mark.
    """
    day = day_of(mark.as_of)
    after = bisect_right(curves, mark.as_of, key=attrgetter("as_of"))
    closing_from = close_of(day) - CLOSING_HOURS
    made_at_the_close = mark.as_of >= closing_from and not (after and curves[after - 1].as_of >= closing_from)
    if mark.closing or made_at_the_close:  # A day's marks and its curve belong together, whichever came first.
        for index in range(after, len(curves)):
            if day_of(curves[index].as_of) != day:
                break
            if curves[index].closing:
                return curves[index]
    if after == len(curves) or (after and day_of(curves[after - 1].as_of) >= previous_business_day(day)):
        return curves[after - 1]
    return curves[after]


def curves_reach_back(mark: Mark, curves: Sequence[Curve]) -> bool:
    """Whether there is a curve from the mark's own day or just before, so that all moves in rates since are known."""
    return bool(curves) and day_of(curve_of(mark, curves).as_of) <= day_of(mark.as_of)


def live_move(
    benchmarks: Sequence[tuple[BenchmarkMarket, BenchmarkMark]], since: datetime, years: float, now: datetime
) -> tuple[float, datetime] | None:
    """Returns the change in yield at a tenor that the benchmarks' markets show, and when they last confirmed it."""
    # A feed's loss reaches us one benchmark at a time. A market lost long before it has missed the moves since.
    seen = [benchmark.lost or now for benchmark, _ in benchmarks]
    recent = max(seen, default=now) - LOST_TOGETHER
    usable = [
        (benchmark, marked)
        for benchmark, marked in benchmarks
        if benchmark.lost is None or (benchmark.lost > since and benchmark.lost >= recent)
    ]
    if not usable:
        return None
    moves = {marked.years: benchmark.yield_ - _yield_then(benchmark, marked, since) for benchmark, marked in usable}
    tenors, changes = zip(*sorted(moves.items()), strict=True)
    as_of = min(benchmark.lost or now for benchmark, _ in usable)
    return Curve("moves", as_of, tenors, changes).yield_at(years), as_of


def _yield_then(benchmark: BenchmarkMarket, marked: BenchmarkMark, then: datetime) -> float:
    """Returns a benchmark's past yield: from its mark if that is of the same time, else from its market.

    If the market was not seen at that time, the nearest yield that is known stands in.
    """
    if abs(marked.as_of - then) <= SAME_SNAPSHOT:
        return marked.yield_
    samples = benchmark.samples
    after = bisect_right(samples, then, key=itemgetter(0))
    if after and (standing := samples[after - 1][1]) is not None:
        return standing
    near = [(time, value) for time, value in samples[max(after - 2, 0) : after + 2] if value is not None]
    return min([(marked.as_of, marked.yield_), *near], key=lambda sample: abs(sample[0] - then))[1]
