"""An estimate from the desk's own grid of spreads."""

from datetime import timedelta
from decimal import Decimal
from math import sqrt

from bot.bonds.curve import Curve
from bot.bonds.terms import Bond
from bot.model.grid import GridCurve
from bot.model.reference import Mark
from bot.valuation.estimate import DAY_SECONDS, DEVIATIONS_IN_BAND, Estimate, daily_drift_bp

MAX_AGE = timedelta(days=31)

_ASSUMED_BAND = {True: (8.0, 0.06), False: (12.0, 0.08)}
"""The least band in basis points, and the band as a share of the spread, for rows with an issuer and without."""
_BAND_PER_YEAR_BEYOND = 1.5
"""The basis points by which a spread may be wrong for each year that a bond lies beyond the ends of its rows."""


def estimate_from_grid(bond: Bond, rows: GridCurve, words: str, years: float, curve: Curve) -> Estimate:
    """Interpolates the rows at `years`, as a spread over `curve`, which is the latest."""
    spread = rows.spread_at(years)
    least, of_spread = _ASSUMED_BAND[rows.key.issuer is not None]
    band = rows.band_bp or max(least, of_spread * abs(spread))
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
