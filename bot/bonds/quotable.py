"""Which bonds have all the terms that a price and a quote need."""

import re
from datetime import date

from bot.bonds.terms import PRICED_KINDS, Bond

_CALLED = re.compile(r"(fully)?called(infull)?|(pre|advance)?refunded|prere(f|fd)?|escrowed(to(call|maturity))?|etm")
_MISSING_TERM = {"tips": "reference_cpi", "step-up": "steps", "sinking": "sinks", "factored": "sinks"}


def is_priced_kind(bond: Bond) -> bool:
    """Whether the bond's kind, with the schedules that it has, is enough to convert between price and yield."""
    kind = bond.kind
    if kind in PRICED_KINDS:
        return True
    if not bond.coupon:  # A file may leave out the coupon of such a kind, which is then stored as 0.
        return False
    if kind == "tips":  # Other issuers link the coupon to inflation, and not the principal.
        return bond.product == "treasury"
    return bool(bond.steps if kind == "step-up" else kind == "sinking" and bond.sinks)


def why_unquotable(bond: Bond, settle: date) -> str | None:
    """Returns in a word or two why we would not quote the bond, or None if we would."""
    kind = bond.kind
    if kind not in PRICED_KINDS and not (is_priced_kind(bond) and (kind != "tips" or bond.reference_cpi)):
        return kind or "unknown kind"
    if bond.maturity <= settle:
        return "matured"
    if bond.status and not (bond.redemption and _is_called(bond.status)):
        return bond.status
    if bond.redemption and bond.redemption.day <= settle:
        return "redeemed"
    # A file's factor for a TIPS is a past day's index ratio.
    if bond.factor != 1 and kind != "tips" and (bond.sinks is None or not 0 < bond.factor < 1):
        return "factored"
    if bond.dated and settle < bond.dated:
        return "not yet issued"
    return None


def missing_term(bond: Bond, why: str) -> str | None:
    """Returns the column of a bonds file that would remove this reason not to quote the bond, if there is one."""
    term = "redemption" if _is_called(why) else _MISSING_TERM.get(why)
    return term if term and not getattr(bond, term) else None


def _is_called(status: str) -> bool:
    return _CALLED.fullmatch(re.sub("[^a-z]", "", status.casefold())) is not None
