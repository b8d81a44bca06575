"""Fair value: the mark, rolled to today's settlement and moved with the curve.

Our quotes are firm and rivals see the same market, so we win most when this is wrong. Whatever is
missing, old or doubtful raises a Refusal.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime

from msgspec import Struct
from msgspec.structs import replace

from bot.bonds.calendar import day_of, previous_business_day, settlement
from bot.bonds.curve import TREASURY, Curve
from bot.bonds.identifiers import source_of
from bot.bonds.pricing import Analytics, Pricing, Unpriceable, obstacle, years_between
from bot.bonds.terms import Bond
from bot.core.rates import Anchor, curve_of, live_move
from bot.core.state import Benchmark
from bot.model.errors import Failure
from bot.model.reasons import Reason, Refusal
from bot.model.reference import Listing, Mark, Reference
from bot.model.settings import Follows, Settings
from bot.model.view import Fair

CACHED_BONDS = 20_000
WORKOUT_TRIES = 4


class Rolled(Struct):
    """A mark brought to today's settlement."""

    mark: Mark
    price: float
    """The mark as a price, for its own settlement."""
    pricing: Pricing
    today: Analytics
    years: float
    follows: Follows
    moved: tuple[float, Analytics]
    """The last change of yield that was applied to it, and the result."""


class Appraiser:
    """Values bonds on one day, from one batch of reference data, under one version of the settings."""

    def __init__(
        self,
        reference: Reference,
        batch: int,
        settings: Settings,
        day: date,
        benchmarks: Mapping[str, Benchmark],
    ) -> None:
        self.settle = settlement(day)
        self._reference = reference
        self._batch = batch
        self._settings = settings
        self._fresh_from = previous_business_day(day)
        self._benchmarks = benchmarks
        self._listings: dict[str, Listing] = {}
        self._rolled: dict[Mark, Rolled] = {}
        self._curves: dict[str, Sequence[Curve]] = {}
        self._anchors: dict[str, Anchor] | None = None

    def find(self, identifier: str) -> Listing | None:
        if listing := self._listings.get(identifier):
            return listing
        try:
            listing = self._reference.find(identifier, self._batch)
        except Failure as failure:
            raise Refusal(Reason.NO_REFERENCE, str(failure)) from None
        if listing is not None:
            if len(self._listings) > CACHED_BONDS:
                self._listings, self._rolled = {}, {}
            self._listings[identifier] = self._listings[listing.bond.id] = listing
        return listing

    def listing(self, identifier: str) -> Listing:
        """A bond that we may quote."""
        listing = self.find(identifier)
        if listing is None:
            if self._settings.venue.environment != "test" and source_of(identifier) is None:
                raise Refusal(Reason.BAD_IDENTIFIER, f"{identifier} is malformed or has a wrong check digit")
            raise Refusal(Reason.UNKNOWN_BOND, f"{identifier} is not in the reference store")
        if listing.restricted:
            raise Refusal(Reason.RESTRICTED, "the bond or its issuer is on the restricted list")
        if why := obstacle(listing.bond, self.settle):
            raise Refusal(why, "such a bond is never quoted")
        return listing

    def fair(self, listing: Listing, now: datetime) -> Fair:
        """A value that is fit to quote on."""
        if listing.held:
            raise Refusal(Reason.HELD_MARK, f"it jumped; release it with `rfobot marks accept {listing.bond.id}`")
        mark = self._fresh_mark(listing, now)
        if mark.benchmark and mark.spread is not None:
            self.fair(self._benchmark_of(mark), now)
        fair, curve_time = self._value(listing.bond, mark, now)
        limits = self._settings.limits.by_product[listing.bond.product]
        if limits.max_curve_move_bp is not None and abs(fair.curve_move_bp) > limits.max_curve_move_bp:
            moved = round(fair.curve_move_bp, 2)
            raise Refusal("max_curve_move_bp", f"the curve moved {moved} bp", limits.max_curve_move_bp, abs(moved))
        if limits.max_curve_age is not None and curve_time is not None:
            age = round((now - curve_time).total_seconds(), 3)
            if age > limits.max_curve_age:
                raise Refusal(Reason.STALE_CURVE, f"it is {age:,.0f} s old", limits.max_curve_age, age)
        return fair

    def estimate(self, bond: str, now: datetime) -> Fair | None:
        """The best value that we have, however old, for a bond that we already hold."""
        with suppress(Refusal):
            if (listing := self.find(bond)) and listing.marks:
                return self._value(listing.bond, self._best_mark(listing, now), now)[0]
        return None

    def dv01(self, listing: Listing, now: datetime) -> float:
        """In points, at the mark, so that it holds all day. With no usable mark, it is at par."""
        with suppress(Refusal):
            if listing.marks and not listing.marks[0].benchmark:
                return self._roll(listing.bond, listing.marks[0], now).today.dv01
        with suppress(Unpriceable):
            return Pricing(replace(listing.bond, kind="fixed"), self.settle).at_price(100).dv01
        return 0.0

    def anchors(self, now: datetime) -> dict[str, Anchor]:
        """The benchmarks that the settings name, as far as the files give their yields."""
        if self._anchors is None:
            anchors = {}
            for listing in map(self.find, self._settings.fair_value.benchmarks):
                with suppress(Refusal):
                    if listing and listing.marks and not listing.marks[0].benchmark:
                        rolled = self._roll(listing.bond, listing.marks[0], now)
                        move, as_of = self._file_move(rolled)
                        anchors[listing.bond.id] = Anchor(rolled.years, rolled.today.yield_ + move, as_of)
            self._anchors = anchors
        return self._anchors

    def _best_mark(self, listing: Listing, now: datetime) -> Mark:
        """The fresh mark from the most preferred source, or else the newest."""
        for source in self._settings.fair_value.sources:
            for mark in listing.marks:
                if (mark.source or "").casefold() == source.casefold() and not self._stale(listing.bond, mark, now):
                    return mark
        return listing.marks[0]

    def _fresh_mark(self, listing: Listing, now: datetime) -> Mark:
        if not listing.marks:
            raise Refusal(Reason.NO_MARK, "load one with `rfobot import marks`")
        mark = self._best_mark(listing, now)
        if refusal := self._stale(listing.bond, mark, now):
            raise refusal
        return mark

    def _stale(self, bond: Bond, mark: Mark, now: datetime) -> Refusal | None:
        limit = self._settings.limits.by_product[bond.product].max_mark_age
        if limit is not None:
            age = round((now - mark.as_of).total_seconds(), 3)
            return Refusal(Reason.STALE_MARK, f"it is {age:,.0f} s old", limit, age) if age > limit else None
        if day_of(mark.as_of) < self._fresh_from:
            return Refusal(Reason.STALE_MARK, f"it is of {day_of(mark.as_of)}, before the previous business day")
        return None

    def _value(self, bond: Bond, mark: Mark, now: datetime) -> tuple[Fair, datetime | None]:
        """Also the time up to which it allows for moves in rates, or None if it follows no curve."""
        rolled = self._roll(bond, mark, now)
        move, curve_time = self._curve_move(bond, rolled, now)
        if move != rolled.moved[0]:
            try:
                rolled.moved = (
                    move,
                    rolled.pricing.at_yield(rolled.today.yield_ + move) if move else rolled.today,
                )
            except Unpriceable as error:
                raise Refusal(Reason.BAD_MARK, str(error)) from None
        value = rolled.moved[1]
        spread = None
        if curves := self._curves_named(rolled.follows.curve):
            unmoved = value.yield_ - move + rolled.follows.beta * self._file_move(rolled)[0]
            spread = round(100 * (unmoved - curves[-1].yield_at(rolled.years)), 6)
        fair = Fair(
            value.price,
            value.yield_,
            spread,
            value.duration,
            value.dv01,
            value.workout,
            age=max((now - mark.as_of).total_seconds(), 0.0),
            as_of=mark.as_of,
            source=mark.source,
            mark=rolled.price,
            roll=rolled.today.price - rolled.price,
            curve_move=value.price - rolled.today.price,
            curve_move_bp=round(100 * move, 6),
        )
        return fair, curve_time

    def _curve_move(self, bond: Bond, rolled: Rolled, now: datetime) -> tuple[float, datetime | None]:
        if rolled.mark.benchmark and rolled.mark.spread is not None:
            return self._yield_over_benchmark(rolled.mark, now) - rolled.today.yield_, None
        if rolled.follows.beta == 0:
            return 0.0, None
        move, as_of = self._file_move(rolled)
        if rolled.follows.curve == TREASURY and self._benchmarks:
            # Its own market is left out, or anybody's order in it could drag our price along.
            markets = [
                (self._benchmarks[other], anchor)
                for other, anchor in self.anchors(now).items()
                if other != bond.id and other in self._benchmarks
            ]
            if live := live_move(markets, as_of, rolled.years, now):
                move, as_of = move + live[0], live[1]
        return rolled.follows.beta * move, as_of

    def _file_move(self, rolled: Rolled) -> tuple[float, datetime]:
        if not (curves := self._curves_named(rolled.follows.curve)):
            return 0.0, rolled.mark.as_of
        then, latest = curve_of(rolled.mark, curves), curves[-1]
        return latest.yield_at(rolled.years) - then.yield_at(rolled.years), max(rolled.mark.as_of, latest.as_of)

    def _roll(self, bond: Bond, mark: Mark, now: datetime) -> Rolled:
        if rolled := self._rolled.get(mark):
            return rolled
        if mark.price is None and bond.calls is None and bond.product != "treasury" and bond.kind != "bill":
            raise Refusal(Reason.UNKNOWN_CALLS, "a yield or a spread could be to any date; give `calls`, or a price")
        follows: Follows = getattr(self._settings.fair_value, bond.product)
        if mark.spread is not None:  # It keeps its spread, whatever its product's beta.
            follows = Follows(curve=mark.curve or follows.curve)
        settled = min(settlement(day_of(mark.as_of)), self.settle)
        try:
            pricing = Pricing(bond, self.settle)
            then = self._as_marked(
                bond, pricing if settled == self.settle else Pricing(bond, settled), mark, follows, now
            )
            today = then if settled == self.settle else pricing.at_yield(then.yield_)
        except Unpriceable as error:
            raise Refusal(Reason.BAD_MARK, str(error)) from None
        years = years_between(self.settle, today.workout)
        rolled = self._rolled[mark] = Rolled(mark, then.price, pricing, today, years, follows, (0.0, today))
        return rolled

    def _as_marked(self, bond: Bond, pricing: Pricing, mark: Mark, follows: Follows, now: datetime) -> Analytics:
        if mark.price is not None:
            return pricing.at_price(float(mark.price))
        if mark.yield_ is not None:
            return pricing.at_yield(float(mark.yield_))
        assert mark.spread is not None
        if mark.benchmark:
            benchmark = self._benchmark_of(mark)
            base = self._roll(benchmark.bond, benchmark.marks[0], now).today.yield_
            return pricing.at_yield(base + float(mark.spread) / 100)
        curves = self._curves_named(follows.curve)
        if not curves:
            raise Refusal(Reason.NO_CURVE, f'its mark is a spread to the curve "{follows.curve}", which is not loaded')
        if day_of(curves[-1].as_of) < self._fresh_from:
            raise Refusal(Reason.STALE_CURVE, f"its mark is a spread to the curve of {day_of(curves[-1].as_of)}")
        curve, spread = curve_of(mark, curves), float(mark.spread) / 100
        # The yield decides the workout date, which decides where the curve is read.
        workout = bond.maturity
        for _ in range(WORKOUT_TRIES):
            value = pricing.at_yield(curve.yield_at(years_between(self.settle, workout)) + spread)
            if value.workout == workout:
                return value
            workout = value.workout
        raise Refusal(Reason.BAD_MARK, "its spread fits no one workout date on this curve")

    def _yield_over_benchmark(self, mark: Mark, now: datetime) -> float:
        benchmark = self._benchmark_of(mark)
        return (
            self._value(benchmark.bond, self._best_mark(benchmark, now), now)[0].yield_ + float(mark.spread or 0) / 100
        )

    def _benchmark_of(self, mark: Mark) -> Listing:
        listing = self.find(mark.benchmark or "")
        if (
            listing is None
            or not listing.marks
            or any(own.benchmark and own.spread is not None for own in listing.marks)
        ):
            raise Refusal(Reason.NO_MARK, f"its benchmark {mark.benchmark} has no price or yield of its own")
        return listing

    def _curves_named(self, name: str) -> Sequence[Curve]:
        if name not in self._curves:
            try:
                self._curves[name] = self._reference.curves(name, self._batch)
            except Failure as failure:
                raise Refusal(Reason.NO_REFERENCE, str(failure)) from None
        return self._curves[name]
