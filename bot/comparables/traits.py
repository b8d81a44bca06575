"""What the model knows of a bond apart from its mark, as one row of a numpy array."""

import re
from collections import defaultdict
from datetime import date
from functools import lru_cache
from itertools import count
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import lsqr

from bot.bonds.pricing import years_between
from bot.bonds.tax import is_exempt
from bot.bonds.terms import Bond
from bot.model.reference import name_key

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Traits = NDArray[Any]
"""An array of `TRAITS`, with a row for each bond."""

MISSING = 0
"""The code of a label that the bond's terms do not give."""
LABELS = ("issuer", "prefix", "sector", "state", "seniority", "tax", "rating")
TRAITS = np.dtype(
    [(name, np.int32) for name in LABELS]
    + [(name, np.float64) for name in ("years", "coupon", "age", "call_years")]
    + [(name, np.float64) for name in ("premium", "issuer_premium", "issuer_size", "issuer_term", "curve", "lag")]
)
"""`rating` counts notches from 1 for AAA, and the other labels are arbitrary codes. `age` is NaN without a dated date,
and `call_years` is `years` for a bond that cannot be called. `premium` is explained in `_coupon_premiums`.
`issuer_size` and `issuer_term` are the logarithms of the number of the issuer's bonds and of their usual term at issue.
`curve` is the yield that the bond's spread is over, and `lag` is 1 for a mark of an earlier day than the fit."""

_NOTCHES = {
    name: notch
    for scale in (
        "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C",
        "AAA AA1 AA2 AA3 A1 A2 A3 BAA1 BAA2 BAA3 BA1 BA2 BA3 B1 B2 B3 CAA1 CAA2 CAA3 CA C",
    )
    for notch, name in enumerate(scale.split(), 1)
} | {"BAA": 9, "BA": 12, "CAA": 18, "D": 21}
WORST_NOTCH = max(_NOTCHES.values())


class TraitsBuilder:
    """Gathers the traits of one product's bonds, without keeping the bonds themselves."""

    def __init__(self) -> None:
        self._codes: defaultdict[str, int] = defaultdict(count(MISSING + 1).__next__, {"": MISSING})
        self._rows: list[tuple[float, ...]] = []

    def add(self, bond: Bond, settle: date, years: float) -> None:
        """A bond that is called or pre-refunded no longer has its issuer's credit, so all such count as one issuer."""
        codes, redeemed = self._codes, bond.redemption and "(redeemed)"
        starts = [call.start for call in bond.calls or () if bond.call_style != "once" or call.start > settle]
        first_call = years_between(settle, min(starts)) if starts and bond.coupon and not redeemed else years
        self._rows.append(
            (
                codes[redeemed or name_key(bond.issuer)],
                codes[redeemed or _prefix(bond)],
                codes[redeemed or name_key(bond.sector)],
                codes[name_key(bond.state)],
                codes[name_key(bond.seniority)],
                codes[_tax_class(bond.tax_status or "")],
                notch_of(bond.rating or ""),
                years,
                bond.coupon,
                years_between(bond.dated, settle) if bond.dated else nan,
                min(max(first_call, 0.0), years),
                *(0.0,) * 6,
            )
        )

    def finish(self) -> Traits:
        """Returns the traits in the order that the bonds were added, with gaps filled from each issuer's others."""
        traits = np.array(self._rows, TRAITS)
        _inherit(traits["issuer"], traits["prefix"])
        traits["issuer"] = np.where(traits["issuer"] == MISSING, -traits["prefix"], traits["issuer"])
        issuers = traits["issuer"] = np.unique(traits["issuer"], return_inverse=True)[1]
        for label in ("sector", "state", "rating", "seniority"):
            _inherit(traits[label], issuers)
        traits["premium"] = premium = _coupon_premiums(traits)
        recency = np.nan_to_num(1 / (1 + np.abs(traits["age"]) / 3))
        traits["issuer_premium"] = (np.bincount(issuers, premium * recency) / (np.bincount(issuers, recency) + 0.3))[
            issuers
        ]
        sizes = np.bincount(issuers)
        traits["issuer_size"] = np.log(sizes)[issuers]
        traits["issuer_term"] = (np.bincount(issuers, np.log1p(traits["years"] + np.fmax(traits["age"], 0))) / sizes)[
            issuers
        ]
        return traits


def _prefix(bond: Bond) -> str:
    """Returns the six characters that stand for the issuer in the bond's CUSIP, or its whole id if it has none."""
    return bond.cusip[:6] if bond.cusip else bond.id[2:8] if bond.id.startswith(("US", "CA")) else bond.id


@lru_cache(maxsize=1024)
def notch_of(rating: str) -> int:
    """Returns 1 for AAA or Aaa, 2 for AA+ or Aa1, and so on. Of several ratings, the worst counts."""
    return max((_NOTCHES.get(word, MISSING) for word in re.findall(r"[A-Z]+[1-3+-]?", rating.upper())), default=MISSING)


@lru_cache(maxsize=256)
def _tax_class(tax_status: str) -> str:
    if tax_status and not is_exempt(tax_status):
        return "taxable"
    return "amt" if re.search(r"(?<!non-)(?<!non )(?<!no )\bamt\b", tax_status.casefold()) else ""


def _inherit(labels: NDArray[np.int32], groups: NDArray[Any]) -> None:
    """Gives each bond that lacks a label the one that is commonest in its group."""
    known = labels != MISSING
    if known.any() and not known.all():
        pairs, counts = np.unique(groups[known].astype(np.int64) << 32 | labels[known], return_counts=True)
        pairs = pairs[np.argsort(counts, kind="stable")]
        commonest = np.full(groups.max() + 1, MISSING)
        commonest[pairs >> 32] = pairs & 0xFFFFFFFF
        labels[~known] = commonest[groups[~known]]


def _coupon_premiums(traits: Traits) -> Floats:
    """Returns each coupon less that of other bonds issued at the same time for the same term, or 0 if unknown.

    A bond is issued near par, so this is what the market then charged for its credit.
    """
    premiums = np.zeros(len(traits))
    known = np.flatnonzero(np.isfinite(traits["age"]) & (traits["coupon"] > 0))
    if len(known):
        age, coupon = traits["age"][known], traits["coupon"][known]
        term = np.searchsorted([4, 6, 8.5, 15, 25], age + traits["years"][known])
        cells = [
            term,
            age // 2,
            age // 0.5,
            age // (1 / 12),
            age // (1 / 52),
            age // 1 * 8 + term,
            age // 0.25 * 8 + term,
        ]
        market = sparse.hstack([_indicators(cell) for cell in cells])
        # The issuers are in the regression, or a month in which only strong ones borrowed would seem a cheap one.
        design = sparse.hstack([market, _indicators(traits["issuer"][known])], format="csr")
        usual = market @ lsqr(design, coupon - coupon.mean(), damp=1.0, iter_lim=100)[0][: market.shape[1]]
        premiums[known] = np.clip(coupon - coupon.mean() - usual, -3, 3)
    return premiums


def _indicators(cells: NDArray[Any]) -> Any:
    columns = np.unique(cells, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(cells)), (np.arange(len(cells)), columns)))
