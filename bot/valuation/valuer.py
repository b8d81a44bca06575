"""Fair value: the mark or an estimate, rolled to today's settlement and moved with the curve.

Our quotes are firm and rivals see the same market, so we win most when this is wrong. Whatever is
missing, old or doubtful raises a Refusal.
"""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from functools import cached_property

from msgspec.structs import replace

from bot.bonds.curve import TREASURY
from bot.bonds.identifiers import source_of
from bot.bonds.pricing import Pricing, Unpriceable
from bot.bonds.quotable import missing_term, why_unquotable
from bot.bonds.terms import Bond
from bot.config.settings import Settings
from bot.model.reasons import Reason, Refusal
from bot.model.reference import Listing, Mark, Reference, name_key
from bot.model.view import Fair
from bot.valuation.curve_move import BenchmarkMark, BenchmarkMarket, live_move
from bot.valuation.estimate import Estimate
from bot.valuation.marks import CACHED_BONDS, MarkPricer, is_over_benchmark
from bot.valuation.principal import principal_of
from bot.valuation.rolling import MarkRoller, RolledMark, RolledMarks
from bot.valuation.stand_ins import StandIns


class Valuer:
    """Works out the fair value of bonds on one day, from one version of the reference data and of the settings."""

    def __init__(
        self,
        reference: Reference,
        batch: int,
        settings: Settings,
        day: date,
        benchmarks: Mapping[str, BenchmarkMarket],
        rolled: RolledMarks | None = None,
    ) -> None:
        """Valuers that follow one another may share `rolled`, to save repeating the bond maths that still holds."""
        self._marks = MarkPricer(reference, batch, settings)
        self._roller = MarkRoller(self._marks, day, rolled)
        self._stand_ins = StandIns(reference.stand_ins, batch, settings, self._marks, self._roller, day)
        self.settle, self.find = self._roller.settle, self._marks.find
        self.last_pricing = self._roller.last_pricing
        self._settles, self._settings = self._roller.settles, settings
        self._limits = settings.limits.by_product
        self._benchmarks = benchmarks
        self._quotable: dict[str, Listing] = {}
        """The bonds that `listing` has lately let through, since each RFO asks for its bond several times."""

    def make_room(self, bonds: int) -> None:
        """Keeps the values of this many more bonds, for a command that goes over a large portfolio twice."""
        self._marks.cached_bonds += bonds

    def listing(self, identifier: str) -> Listing:
        """Returns a bond that we may quote, and raises a Refusal for any other."""
        if identifier in self._quotable:
            return self._quotable[identifier]
        listing = self.find(identifier)
        if listing is None:
            if self._settings.venue.environment != "test" and source_of(identifier) is None:
                raise Refusal(Reason.BAD_IDENTIFIER, f"{identifier} is malformed or has a wrong check digit")
            raise Refusal(Reason.UNKNOWN_BOND, f"{identifier} is not in the reference store")
        if listing.restricted:
            raise Refusal(Reason.RESTRICTED, "the bond or its issuer is on the restricted list")
        if why := why_unquotable(listing.bond, self._settles[listing.bond.product]):
            term = missing_term(listing.bond, why)
            raise Refusal(why, f"it is quoted once its terms have `{term}`" if term else "such a bond is never quoted")
        if len(self._quotable) > CACHED_BONDS:
            self._quotable = {}
        self._quotable[identifier] = listing
        return listing

    def settle_of(self, bond: Bond) -> date:
        """Returns the day on which today's trades in the bond settle. It is `settle`, except on a Good Friday."""
        return self._settles[bond.product]

    def fair(self, listing: Listing, now: datetime) -> Fair:
        """Returns a fair value that is fit to quote on, and raises a Refusal if there is none."""
        if listing.held_sources and self._marks.is_held(listing, now):
            raise Refusal(Reason.HELD_MARK, f"it is held back; release it with `rfobot marks accept {listing.bond.id}`")
        mark, estimate = self._marks.best_mark(listing, now) if listing.marks else None, None
        if mark is None or self._marks.staleness(listing.bond, mark, now):
            estimate = self._stand_ins.to_quote(listing.bond, now, mark)
            mark = estimate.mark
        elif mark.benchmark and is_over_benchmark(mark) and self.fair(self._marks.benchmark_of(mark), now).band_bp:
            raise Refusal(Reason.STALE_MARK, f"its benchmark {mark.benchmark} has no fresh mark")
        rolled = self._roller.roll(listing.bond, mark)
        if rolled.doubt:
            raise Refusal(*rolled.doubt.args)  # One that is raised again and again would keep every traceback.
        fair, curve_time = self._value(listing.bond, rolled, now, estimate)
        return self._within_curve_limits(listing.bond, fair, curve_time, now)

    def overridden(self, bond: Bond, override: Mark, now: datetime) -> Fair:
        """Does what `fair` does, with a trader's override for the mark. It ages and moves as a mark does."""
        if refusal := self._marks.staleness(bond, override, now):
            detail = f"{override.source} overrides the mark, and {refusal.detail}"
            raise Refusal(refusal.reason, detail, refusal.limit, refusal.value)
        rolled = self._roller.roll(bond, override)
        if rolled.doubt:
            raise Refusal(*rolled.doubt.args)
        return replace(self._within_curve_limits(bond, *self._value(bond, rolled, now), now), basis="override")

    def value_at(self, bond: Bond, mark: Mark, now: datetime) -> Fair:
        """Returns what a mark comes to now, however old or doubtful it is."""
        return self._value(bond, self._roller.roll(bond, mark), now)[0]

    def _within_curve_limits(self, bond: Bond, fair: Fair, curve_time: datetime | None, now: datetime) -> Fair:
        limits = self._limits[bond.product]
        if limits.max_curve_move_bp is not None and abs(fair.curve_move_bp) > limits.max_curve_move_bp:
            moved = round(fair.curve_move_bp, 2)
            raise Refusal("max_curve_move_bp", f"the curve moved {moved} bp", limits.max_curve_move_bp, abs(moved))
        if limits.max_curve_age is not None and curve_time is not None:
            age = (now - curve_time).total_seconds()
            if age > limits.max_curve_age:
                detail = f"the newer of the curve and the mark is {age:,.0f} s old"
                raise Refusal(Reason.STALE_CURVE, detail, limits.max_curve_age, age)
        return fair

    def estimate(self, bond: str, now: datetime) -> Fair | None:
        """Returns the best value that we have, however old or doubtful, for valuing what we already hold."""
        with suppress(Refusal):
            if listing := self.find(bond):
                mark = self._marks.best_mark(listing, now) if listing.marks else None
                if estimate := self._stand_ins.to_hold(listing.bond, now, mark):
                    return self._value(listing.bond, self._roller.roll(listing.bond, estimate.mark), now, estimate)[0]
                return self._best_value(listing, now) if mark else None
        return None

    def dv01(self, listing: Listing) -> float:
        """Returns the DV01 in points. It holds all day, being taken at the mark, else at an estimate, else at par."""
        try:
            if mark := listing.marks[0] if listing.marks else self._stand_ins.any_mark(listing.bond):
                return self._roller.roll(listing.bond, mark).today.dv01
        except Refusal:  # This is on each new bond's path, where `suppress` would cost more than the rest.
            pass
        with suppress(Unpriceable):
            return Pricing(replace(listing.bond, kind="fixed"), self.settle_of(listing.bond)).at_price(100).dv01
        return 0.0

    def principal(self, listing: Listing) -> float:
        """Returns the dollars of principal that a dollar of face stands for, as `Fair.principal`. It never raises."""
        bond = listing.bond
        if bond.factor != 1 or bond.reference_cpi:
            with suppress(Refusal):
                return principal_of(bond, self.settle_of(bond), self._marks)[0]
        return bond.factor

    @cached_property
    def anchors(self) -> dict[str, BenchmarkMark]:
        """The marks of the benchmarks that the settings name, by bond, as far as the files give their yields."""
        anchors = {}
        for listing in map(self.find, self._settings.fair_value.benchmarks):
            if listing and listing.marks and listing.bond.kind != "tips" and not is_over_benchmark(listing.marks[0]):
                with suppress(Refusal):
                    rolled = self._roller.roll(listing.bond, listing.marks[0])
                    yield_ = rolled.today.yield_ + rolled.move
                    if not rolled.doubt:
                        anchors[listing.bond.id] = BenchmarkMark(rolled.years, yield_, rolled.as_of)
        return anchors

    def _best_value(self, listing: Listing, now: datetime) -> Fair:
        return self.value_at(listing.bond, self._marks.best_mark(listing, now), now)

    def _value(
        self, bond: Bond, rolled: RolledMark, now: datetime, estimate: Estimate | None = None
    ) -> tuple[Fair, datetime | None]:
        """Returns fair value, and the time up to which it allows for moves in rates if it follows a curve."""
        move, curve_time = self._curve_move(bond, rolled, now)
        if rolled.last is None or rolled.last[0] != move:
            rolled.last = move, _fair_after_move(rolled, move)
        age = (now - rolled.mark.as_of).total_seconds()
        fair = replace(rolled.last[1], age=age if age > 0 else 0.0)
        if estimate is not None:
            evidence = estimate.evidence_after(fair.age)
            fair = replace(fair, basis=estimate.basis, band_bp=estimate.band_at(now), evidence=evidence)
        return fair, curve_time

    def _curve_move(self, bond: Bond, rolled: RolledMark, now: datetime) -> tuple[float, datetime | None]:
        """Returns the change in yield since the mark, in percent, and the time up to which that is known."""
        if (mark := rolled.mark).benchmark and is_over_benchmark(mark):
            base = self._best_value(self._marks.benchmark_of(mark), now).yield_
            return base + float(mark.spread or 0) / 100 - rolled.today.yield_, None
        if (beta := rolled.link.beta) == 0:
            return 0.0, None
        if self._benchmarks and name_key(rolled.link.curve) == TREASURY:
            # The bond's own market is left out, or anybody's order in it could drag our price along.
            markets = [
                (self._benchmarks[other], marked)
                for other, marked in self.anchors.items()
                if other != bond.id and other in self._benchmarks
            ]
            if live := live_move(markets, rolled.as_of, rolled.years, now):
                return beta * (rolled.move + live[0]), live[1]
        return beta * rolled.move, rolled.as_of


def _fair_after_move(rolled: RolledMark, move: float) -> Fair:
    try:
        value = rolled.pricing.at_yield(rolled.today.yield_ + move) if move else rolled.today
        if value.price > rolled.ceiling:
            value = rolled.pricing.at_price(rolled.ceiling)
    except Unpriceable as error:
        raise Refusal(Reason.BAD_MARK, str(error)) from None
    yield_from_files = rolled.today.yield_ + rolled.link.beta * rolled.move
    return Fair(
        value.price,
        value.yield_,
        None if rolled.curve_yield is None else round(100 * (yield_from_files - rolled.curve_yield), 6),
        value.duration,
        value.dv01,
        value.workout,
        age=0.0,
        as_of=rolled.mark.as_of,
        source=rolled.mark.source,
        mark=rolled.then.price,
        roll=rolled.today.price - rolled.then.price,
        curve_move=value.price - rolled.today.price,
        curve_move_bp=round(100 * move, 6) if move else 0.0,
        principal=rolled.principal,
    )
