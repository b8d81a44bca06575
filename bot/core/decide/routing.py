"""Which strategy gets an RFO."""

from collections.abc import Collection, Sequence
from datetime import date
from hashlib import sha256

from bot.bonds.pricing import years_between
from bot.bonds.terms import Bond
from bot.config.settings import StrategyRoute, When
from bot.config.values import folded
from bot.model.estimates import Basis
from bot.model.reasons import Reason, Refusal
from bot.model.view import Rfo


def route(routes: Sequence[StrategyRoute], rfo: Rfo, bond: Bond, settle: date, basis: Basis) -> str:
    """Returns the name of the first strategy whose `when` conditions the RFO meets.

    Each `share` begins where the last one that the RFO could have had ended, so two shares of 0.2 get a fifth each.
    """
    shared_out = 0.0
    for candidate in routes:
        if not (when := candidate.when).model_fields_set:
            return candidate.name
        if not matches(when, rfo, bond, settle, basis):
            continue
        if when.share is None or _lot(rfo.id) < (shared_out := round(shared_out + when.share, 12)):
            return candidate.name
    raise Refusal(Reason.NO_STRATEGY, "no strategy's `when` matches")


def matches(when: When, rfo: Rfo, bond: Bond, settle: date, basis: Basis) -> bool:
    return (
        when.side in (None, rfo.side)
        and when.summon in (None, rfo.summon)
        and (when.basis is None or basis in when.basis)
        and _within(when.min_face, rfo.face, when.max_face)
        and matches_bond(when, bond, settle)
    )


def matches_bond(when: When, bond: Bond, settle: date) -> bool:
    """Whether the bond meets those of the conditions that are about its terms."""
    end = bond.redemption.day if bond.redemption else bond.maturity
    return (
        _within(when.min_years, years_between(settle, end), when.max_years)
        and (when.product is None or bond.product in when.product)
        and (when.rating is None or _among(when.rating, bond.rating))
        and (when.sector is None or _among(when.sector, bond.sector))
        and (when.state is None or _among(when.state, bond.state))
        and (when.issuer is None or _among(when.issuer, bond.issuer))
        and (when.id is None or _among(when.id, bond.id, bond.cusip or bond.id[2:11], bond.figi))
    )


def _lot(rfo_id: str) -> float:
    """Returns a number from 0 up to 1 that is as good as random, and the same in every process and every release."""
    return int.from_bytes(sha256(rfo_id.encode(errors="backslashreplace")).digest()[:6]) / 2**48


def _within(least: float | None, value: float, most: float | None) -> bool:
    return (least is None or least <= value) and (most is None or value <= most)


def _among(wanted: Collection[str], *values: str | None) -> bool:
    return any(folded(value) in wanted for value in values if value)
