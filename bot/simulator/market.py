"""True prices, and the marks that lag them.

A price is a function of the seed, the bond and the time, so asking for one changes no other, and any
moment can be asked about. It is the starting price at a constant yield, moved by parallel shifts of the
curve and by random moves of the bond's own, or of its issuer's. A mark is the same price an hour late.
"""

from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache
from math import exp, log
from zlib import crc32

import numpy as np
from msgspec import Struct

from bot.bonds.calendar import day_of, settlement
from bot.bonds.curve import Curve
from bot.bonds.inflation import index_ratio
from bot.bonds.pricing import Pricing, years_between
from bot.bonds.quotable import why_unquotable
from bot.bonds.sinking import factor_on
from bot.bonds.terms import Bond, Unpriceable
from bot.simulator.issuers import is_marked, moves_with_issuer
from bot.simulator.scenario import Scenario
from bot.simulator.structures import made_up_cpi
from bot.simulator.universe import BENCHMARK_YEARS, made_up_curve

MARK_LAG_SECONDS = 3600.0

_CURVE_BP_PER_DAY = 4.0
_MUNICIPAL_BETA = 0.6
_OWN_DEVIATION = {"treasury": 0.001, "agency": 0.0015, "corporate": 0.002, "municipal": 0.002}
"""The standard deviation of a bond's own moves, as a fraction of its price, from a duration of four years up."""
_ISSUER_DEVIATION_BP, _ISSUE_DEVIATION_BP = 4.0, 1.0
"""For bonds that move with their issuer, the deviations in yield of the issuer's moves and of each bond's own."""


class Valuation(Struct, frozen=True, gc=False):
    """A bond's price and analytics for one settlement date, before any move of the market."""

    settle: date
    price: float
    yield_: float | None
    accrued: float
    duration: float
    principal: float
    """The dollars of principal that a dollar of face stands for."""

    def yield_at(self, price: float) -> float | None:
        """Returns the yield at a price, to first order, which is near enough for the yields that the venue shows."""
        if self.yield_ is None or not self.duration:
            return None
        return round(self.yield_ - 100 * log(price / self.price) / self.duration, 4)


class Market:
    """The simulated bonds, with their true prices and the marks that a dealer would have for them."""

    def __init__(self, bonds: Iterable[tuple[Bond, float | None]], start: float, scenario: Scenario) -> None:
        self.bonds: dict[str, Bond] = {}
        self._starting_prices: dict[str, float] = {}
        for bond, price in bonds:
            self.add(bond, price)
        self._origin = start - MARK_LAG_SECONDS
        self._first_day = _day_in_hour(int(start // 3600))
        self.first_settle = settlement(self._first_day)
        self._jumps = [(start + after, bp) for after, bp in scenario.jumps]
        self._curve = made_up_curve(datetime.fromtimestamp(start, UTC))
        generator = np.random.default_rng(crc32(f"prices {scenario.seed}".encode()))
        self._own_moves = _MeanRevertingPath(generator, step=60, memory=60)
        self._rate_moves = _MeanRevertingPath(generator, step=300, memory=288 * 8)
        self._issuer_moves = _MeanRevertingPath(generator, step=300, memory=288 * 2)
        self._valuation = lru_cache(maxsize=100_000)(self._value_bond)
        self.benchmarks = self._nearest_to_tenors()
        """The IDs of the Treasuries that follow the curve alone."""

    def add(self, bond: Bond, price: float | None) -> None:
        self.bonds[bond.id] = bond
        if price is not None and price > 0:
            self._starting_prices[bond.id] = price

    def true_price(self, bond_id: str, now: float) -> float:
        return self._price(bond_id, self.valuation(bond_id, now), now)

    def true_curve(self, now: float) -> Curve:
        shift = self._curve_shift_bp(now) / 100
        yields = tuple(round(each + shift, 5) for each in self._curve.yields)
        return Curve(self._curve.name, datetime.fromtimestamp(now, UTC), self._curve.years, yields)

    def marks(self, now: float) -> dict[str, float]:
        """Returns the dealer's marks, for bonds that came with a price. At the start, a mark is that price."""
        return {
            bond_id: round(self._price(bond_id, self.valuation(bond_id, now), now - MARK_LAG_SECONDS), 6)
            for bond_id in self._starting_prices
            if is_marked(self.bonds[bond_id])
        }

    def marked_curve(self, now: float) -> Curve:
        """Returns the curve that goes with `marks`."""
        return self.true_curve(now - MARK_LAG_SECONDS)

    def valuation(self, bond_id: str, now: float) -> Valuation:
        return self._valuation(bond_id, _day_in_hour(int(now // 3600)))

    def _price(self, bond_id: str, valuation: Valuation, moment: float) -> float:
        product = (bond := self.bonds[bond_id]).product
        beta = _MUNICIPAL_BETA if product == "municipal" else 1.0
        move = -valuation.duration * beta * self._curve_shift_bp(moment) / 10_000
        if moves_with_issuer(bond):
            seconds = moment - self._origin
            shift_bp = _ISSUER_DEVIATION_BP * self._issuer_moves.change(crc32(bond_id[:8].encode()), seconds)
            shift_bp += _ISSUE_DEVIATION_BP * self._own_moves.change(crc32(bond_id.encode()), seconds)
            move -= valuation.duration * shift_bp / 10_000
        elif bond_id not in self.benchmarks:
            own = self._own_moves.change(crc32(bond_id.encode()), moment - self._origin)
            move += own * _OWN_DEVIATION[product] * min(1.0, valuation.duration / 4)
        return valuation.price * exp(move)

    def _curve_shift_bp(self, moment: float) -> float:
        """Returns the curve's parallel shift. A path with eight days' memory moves half its deviation in a day."""
        shift = 2 * _CURVE_BP_PER_DAY * self._rate_moves.change(0, moment - self._origin)
        for when, bp in self._jumps:
            if moment >= when:
                shift += bp
        return shift

    def _value_bond(self, bond_id: str, day: date) -> Valuation:
        bond, price = self.bonds[bond_id], self._starting_prices.get(bond_id)
        settle, first_settle = settlement(day, bond.product), settlement(self._first_day, bond.product)
        years, principal = years_between(settle, bond.maturity), factor_on(bond, settle)
        if bond.reference_cpi:
            principal = index_ratio(bond.reference_cpi, settle, made_up_cpi(settle))
        if not why_unquotable(bond, settle):
            with suppress(Unpriceable):
                first = Pricing(bond, first_settle)
                today = first.at_price(price) if price else first.at_yield(self._curve.yield_at(years))
                if settle != first_settle:
                    today = Pricing(bond, settle).at_yield(today.yield_)
                return Valuation(settle, today.price, today.yield_, today.accrued, today.duration, principal)
        return Valuation(settle, price or 100.0, None, 0.0, min(max(years, 0.0), 8.0), principal)

    def _nearest_to_tenors(self) -> tuple[str, ...]:
        settle = self.first_settle
        years = {
            bond.id: years_between(settle, bond.maturity)
            for bond in self.bonds.values()
            if bond.product == "treasury" and bond.kind == "fixed" and not why_unquotable(bond, settle)
        }
        nearest = (
            min(((abs(left - tenor), bond_id) for bond_id, left in years.items()), default=(99.0, ""))
            for tenor in BENCHMARK_YEARS
        )
        return tuple(bond_id for off_by, bond_id in nearest if off_by < 1)


class _MeanRevertingPath:
    """A random path with a standard deviation of 1, which forgets its past in about `memory` steps of `step` seconds.

    The path is a ring, so it never runs out.
    """

    STEPS = 1 << 14

    def __init__(self, generator: np.random.Generator, step: float, memory: int) -> None:
        fading = np.exp(-np.arange(self.STEPS) / memory)
        spectrum = np.fft.rfft(generator.standard_normal(self.STEPS)) * np.fft.rfft(fading)
        self._path: list[float] = (np.fft.irfft(spectrum) / np.linalg.norm(fading)).tolist()
        self._step = step

    def change(self, entry: int, seconds: float) -> float:
        """Returns the change over `seconds` from the step `entry`. Each bond enters the ring at a step of its own."""
        steps, part = divmod(seconds / self._step, 1)
        index, path = (entry + int(steps)) % self.STEPS, self._path
        return path[index - 1] + part * (path[index] - path[index - 1]) - path[entry % self.STEPS - 1]


@lru_cache(maxsize=1024)
def _day_in_hour(hour: int) -> date:
    return day_of(datetime.fromtimestamp(hour * 3600, UTC))
