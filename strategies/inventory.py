"""The `inventory` strategy.

The costs of position and of DV01 are linear, as in the approximation of Guéant, Lehalle and Fernandez-Tapia.
"""

from functools import cache
from math import erf, exp, log, sqrt

from bot.api import Field, Pass, Quote, Rfo, Strategy, View, band_margin, near_de_minimis


class Inventory(Strategy):
    """Quotes the margin with the best expected profit on a win curve, after what a win would cost us."""

    class Params(Strategy.Params):
        alpha: float = -0.6
        beta: float = Field(6, gt=0)
        """We win with a chance of 1 / (1 + exp(alpha + beta * margin)), where the margin is in points."""
        mark_error: float = Field(0.05, ge=0)
        """The standard deviation of fair value's error, in points."""
        bidders: int = Field(3, ge=1, le=100)
        """The number of responders on a usual request, counting us."""
        position_cost: float = Field(0.1, ge=0)
        """The cost in points of each million of face by which we are off `target_face` in the bond."""
        target_face: int = 0
        dv01_cost: float = Field(0.15, ge=0)
        """The cost in basis points of each $1,000 by which the portfolio is off `target_dv01`."""
        target_dv01: float = 0
        age_cost: float = Field(0, ge=0)
        """The cost in points of each day by which our position in the bond is older than `aged_days`."""
        aged_days: int = Field(30, ge=0)
        floor: float = 0
        """The least margin after fees, in points, however much we want the trade."""
        band_share: float = Field(0.5, ge=0)
        """The share of an estimate's band that is added to the cost of a win and to the floor."""
        de_minimis_bp: float = Field(15, ge=0)

    params: Params

    def price(self, rfo: Rfo, view: View) -> Quote | Pass:
        params = self.params
        if near_de_minimis(view, params.de_minimis_bp):
            return Pass("near de minimis")
        # These say how far off target we are half way through the trade, counted in the trade's direction.
        face = rfo.sign * (view.position - params.target_face) + rfo.face / 2
        dv01 = rfo.sign * (view.dv01 - params.target_dv01) + rfo.face * view.fair.principal / 100 * view.fair.dv01 / 2
        parts = {
            "fees": view.fees,
            "winner's curse": params.mark_error * expected_maximum(params.bidders),
            "position": params.position_cost * face / 1_000_000,
            "book DV01": params.dv01_cost * dv01 / 1000 * view.fair.dv01,
        }
        parts |= band_margin(view, params.band_share)
        if params.age_cost and (overdue := (view.days_held or 0) - params.aged_days) > 0:
            adds_to_it = rfo.sign * view.position > 0
            # Beyond the position itself, a trade against it only starts a new one.
            share = 1 if adds_to_it else -min(abs(view.position) / rfo.face, 1)
            parts["aged position"] = share * params.age_cost * overdue
        cost = sum(parts.values())
        parts["markup"] = (1 + lambert_w_of_exp(-params.alpha - params.beta * cost - 1)) / params.beta
        if (shortfall := view.fees + params.floor + parts.get("band", 0) - sum(parts.values())) > 0:
            parts["up to the floor"] = shortfall
        return Quote(view.fair.price - rfo.sign * sum(parts.values()), parts=parts)


def lambert_w_of_exp(x: float) -> float:
    """Returns Lambert's W(exp(x)), by Newton's method on its logarithm, so that no x overflows."""
    log_w = log(x) if x > 1 else x
    for _ in range(8):
        log_w -= (exp(log_w) + log_w - x) / (exp(log_w) + 1)
    return exp(log_w)


@cache
def expected_maximum(count: int) -> float:
    """Returns the expected maximum of `count` standard normals.

    That is the integral, from zero up, of P(maximum > x) less P(maximum < -x).
    """
    step = 0.01
    below = [(1 + erf((index + 0.5) * step / sqrt(2))) / 2 for index in range(800)]
    return step * sum(1 - chance**count - (1 - chance) ** count for chance in below)
