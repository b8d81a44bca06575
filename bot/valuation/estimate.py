"""An estimate: a mark that we have made ourselves, with a band and the evidence for it."""

from datetime import datetime
from math import sqrt

from msgspec import Struct

from bot.model.estimates import Basis, Evidence
from bot.model.reference import Mark

DEVIATIONS_IN_BAND = 1.645
"""A normal error is within this many deviations nine times in ten."""
DAY_SECONDS = 86_400

_SPREAD_DRIFT_BP = {"treasury": 0.5, "agency": 1.0, "corporate": 1.5, "municipal": 2.0}
_DRIFT_PER_SPREAD = 0.0125
_RATES_DRIFT_BP = 4.0


class Estimate(Struct, gc=False):
    """What stands in for one bond's mark. It is rolled, and moved with the curve, as any mark is."""

    basis: Basis
    mark: Mark
    band_bp: float
    """The band at the time of `mark`."""
    evidence: list[tuple[str, float, float, float, str]]
    """The fields of each `Evidence`, with its age at the time of `mark`."""
    drift_bp: float = 0.0
    """The deviation of a day's moves that the curve does not show, by which the band grows."""

    def band_at(self, now: datetime) -> float:
        if not self.drift_bp:
            return self.band_bp
        days = max((now - self.mark.as_of).total_seconds(), 0) / DAY_SECONDS
        return round(sqrt(self.band_bp**2 + days * (DEVIATIONS_IN_BAND * self.drift_bp) ** 2), 1)

    def evidence_after(self, seconds: float) -> tuple[Evidence, ...]:
        """Returns the evidence with the ages that it has so many seconds after the time of `mark`."""
        seconds = round(seconds)
        return tuple([Evidence(bond, y, age + seconds, weight, text) for bond, y, age, weight, text in self.evidence])


def daily_drift_bp(product: str, spread_bp: float, follows_curve: bool) -> float:
    """Returns the deviation that we assume for a day's move in a bond's yield, beyond what the curve shows."""
    own = max(_SPREAD_DRIFT_BP[product], _DRIFT_PER_SPREAD * spread_bp)
    return own if follows_curve else sqrt(own**2 + _RATES_DRIFT_BP**2)
