"""How many dollars of principal a dollar of face stands for."""

from datetime import date

from bot.bonds.inflation import index_ratio
from bot.bonds.sinking import factor_on
from bot.bonds.terms import Bond, Unpriceable
from bot.model.reasons import Reason, Refusal
from bot.valuation.marks import MarkPricer

_LOWEST_RATIO, _HIGHEST_RATIO = 0.8, 5.0
"""An index ratio outside these comes from a wrong `reference_cpi`, or from another series than the CPI-U."""


def principal_of(bond: Bond, settle: date, marks: MarkPricer) -> tuple[float, Refusal | None]:
    """Returns the bond's factor or index ratio, with a refusal if that is only the best guess that we have.

    The guess serves to value what we hold. It is from the last CPI that was loaded, or else is the bond's factor.
    """
    if bond.kind != "tips" or not bond.reference_cpi:
        return factor_on(bond, settle), None
    cpi, refusal = marks.cpi, None
    try:
        ratio = index_ratio(bond.reference_cpi, settle, cpi)
    except Unpriceable as error:
        ratio = cpi[max(cpi)] / bond.reference_cpi if cpi else bond.factor
        refusal = Refusal(Reason.NO_CPI, f"{error}; load it with `rfobot import cpi`")
    if not _LOWEST_RATIO <= ratio <= _HIGHEST_RATIO:
        detail = f"its index ratio would be {ratio:g}; check its `reference_cpi`, and that the CPI is the CPI-U"
        return bond.factor, Refusal(Reason.NO_CPI, detail)
    return ratio, refusal
