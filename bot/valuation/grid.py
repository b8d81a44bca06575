"""An estimate from the desk's own grid of spreads."""

from datetime import date, timedelta
from decimal import Decimal
from math import floor, sqrt

from bot.bonds.curve import Curve
from bot.bonds.pricing import years_between
from bot.bonds.terms import Bond
from bot.model.grid import GridCurve
from bot.model.reference import Mark
from bot.valuation.estimate import DAY_SECONDS, DEVIATIONS_IN_BAND, Estimate, daily_drift_bp

MAX_AGE = timedelta(days=31)

_ASSUMED_BAND = {True: (8.0, 0.06), False: (12.0, 0.08)}
"""The least band in basis points, and the band as a share of the spread, for rows with an issuer and without."""
_BAND_PER_YEAR_BEYOND = 1.5
"""The basis points by which a spread may be wrong for each year that a bond lies beyond the ends of its rows."""
_AWKWARD_BAND_BP = 50.0
"""The least band of an awkward municipal. Municipal curves are of bonds with a 5% coupon and a distant call."""


def estimate_from_grid(bond: Bond, rows: GridCurve, words: str, settle: date, years: float, curve: Curve) -> Estimate:
    """Interpolates the rows at `years`, as a spread over `curve`, which is the latest. `words` describe the rows."""
    spread = rows.spread_at(years)
    band = rows.band_bp or assumed_band_bp(rows, spread)
    if bond.product == "municipal" and _is_awkward(bond, settle, years, curve.yield_at(years) + spread / 100):
        band = max(band, _AWKWARD_BAND_BP)
    beyond = max(rows.years[0] - years, years - rows.years[-1], 0)

    # A spread holds over the latest curve, so the mark is as new as that. The band allows for the age of the rows.
    as_of, drift = max(rows.as_of, curve.as_of), daily_drift_bp(bond.product, spread, follows_curve=True)
    lead = (as_of - rows.as_of).total_seconds()
    band = sqrt(
        band**2 + (beyond * _BAND_PER_YEAR_BEYOND) ** 2 + (DEVIATIONS_IN_BAND * drift) ** 2 * lead / DAY_SECONDS
    )
    evidence = [
        (
            bond.id,
            round(curve.yield_at(rows.years[row]) + rows.spreads[row] / 100, 3),
            round(lead) + 0.0,
            round(weight, 2),
            f"{rows.spreads[row]:g} bp at {rows.years[row]:g} years for {words}",
        )
        for weight, row in rows.weights_at(years)
    ]
    return Estimate("grid", Mark(bond.id, as_of, spread=Decimal(f"{spread:.4f}"), source="grid"), band, evidence, drift)


def assumed_band_bp(rows: GridCurve, spread: float) -> float:
    """Returns the band of a spread from rows that no marks have checked."""
    least, of_spread = _ASSUMED_BAND[rows.key.issuer is not None]
    return max(least, of_spread * abs(spread))


def _is_awkward(bond: Bond, settle: date, years: float, yield_: float) -> bool:
    """Whether a municipal has a coupon under 4%, a call within two years, or a price under de minimis."""
    starts = [call.start for call in bond.calls or () if bond.call_style != "once" or call.start > settle]
    if bond.coupon < 4 or (starts and bond.call_style != "make-whole" and years_between(settle, min(starts)) < 2):
        return True
    if yield_ <= bond.coupon:
        return False
    discount: float = 100 * (1 - bond.coupon / yield_) * (1 - (1 + yield_ / 200) ** (-2 * years))
    return discount > 0.25 * floor(years)
