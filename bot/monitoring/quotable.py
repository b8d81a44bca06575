"""Notices when no bond can be quoted, so that `status` can say so. It runs as a job, never on the engine's thread.

One quotable bond settles the question, so the check remembers one and values only that bond each time. When that bond
is no longer quotable, the database finds bonds with a fresh mark, and a bounded sample of them is valued. Each of those
is read by a query of its own, which releases the GIL, so the search does not hold up the engine.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime, time, timedelta

from msgspec.structs import replace

from bot.bonds.calendar import NEW_YORK, day_of, previous_business_day
from bot.config.settings import Settings
from bot.model.errors import Failure
from bot.model.reasons import Refusal
from bot.store.reference.store import ReferenceStore
from bot.system.clock import Clock
from bot.valuation.curve_move import BenchmarkMarket
from bot.valuation.valuer import Valuer

FIRST_BONDS = 20
SAMPLE_BONDS = 5000
SEARCH_AGAIN_SECONDS = 300.0
"""A search that found nothing is repeated after this long, or sooner if the data or the settings change."""
REST_FACTOR = 5
"""After a search that found nothing, the next waits at least this many times as long as that one took."""


class QuotableCheck:
    """The job that sets `warning` when no bond can be quoted. It needs a reference store of its own."""

    def __init__(
        self,
        reference: ReferenceStore,
        settings: Callable[[], Settings],
        benchmarks: Callable[[], dict[str, BenchmarkMarket]],
        clock: Clock,
    ) -> None:
        self.warning: str | None = None
        self._reference, self._settings, self._benchmarks, self._clock = reference, settings, benchmarks, clock
        self._bond: str | None = None
        self._searched: tuple[int, Settings] | None = None
        self._rest_until = self._search_again_at = float("-inf")

    def run(self) -> None:
        with suppress(Failure):  # The engine halts and alerts when the reference store cannot be read.
            if batch := self._reference.latest():  # An empty store has a warning of its own.
                self._check(batch, self._settings())

    def _check(self, batch: int, settings: Settings) -> None:
        now = self._clock()
        # The engine's thread keeps changing the benchmarks, so the check works on copies.
        benchmarks = {bond: replace(each, samples=each.samples[:]) for bond, each in self._benchmarks().copy().items()}
        valuer = Valuer(self._reference, batch, settings, day_of(now.wall), benchmarks)
        searched_in_vain = self.warning and self._searched == (batch, settings)
        if self._bond and not _reason_to_pass(valuer, self._bond, now.wall):
            self.warning = None
        elif now.steady >= (self._search_again_at if searched_in_vain else self._rest_until):
            self.warning = self._search(valuer, _oldest_fresh_time(settings, now.wall), now.wall)
            if self.warning:
                end = self._clock().steady
                self._searched = batch, settings
                self._rest_until = end + REST_FACTOR * (end - now.steady)
                self._search_again_at = end + SEARCH_AGAIN_SECONDS

    def _search(self, valuer: Valuer, since: datetime, now: datetime) -> str | None:
        reasons: dict[str, str] = {}
        for bond in self._candidates(since):
            self._bond = bond
            if not (reason := _reason_to_pass(valuer, bond, now)):
                return None
            reasons[bond] = reason
        if not reasons:
            return "no bond is quotable, because every mark is stale or missing; load marks with `rfobot import marks`"
        among = f" in a sample of {len(reasons):,}" if len(reasons) >= SAMPLE_BONDS else ""
        counts = ", ".join(f'{count:,} as "{reason}"' for reason, count in Counter(reasons.values()).most_common(3))
        return f"no bond is quotable{among}; those with a recent mark are passed: {counts}; see `rfobot check`"

    def _candidates(self, since: datetime) -> Iterator[str]:
        """Yields a few bonds before the random sample, which reads the whole table and is seldom needed."""
        yield from (first := self._reference.marked_since(since, FIRST_BONDS))
        if len(first) == FIRST_BONDS:
            yield from self._reference.marked_since(since, SAMPLE_BONDS, at_random=True)


def _reason_to_pass(valuer: Valuer, bond: str, now: datetime) -> str | None:
    try:
        valuer.fair(valuer.listing(bond), now)
    except Refusal as refusal:
        return refusal.reason
    return None


def _oldest_fresh_time(settings: Settings, now: datetime) -> datetime:
    """Returns the time before which a mark is stale for every product."""
    by_default = datetime.combine(previous_business_day(day_of(now)), time(), NEW_YORK)
    ages = (limits.max_mark_age for limits in settings.limits.by_product.values())
    return min(by_default if age is None else now - timedelta(seconds=min(age, now.timestamp())) for age in ages)
