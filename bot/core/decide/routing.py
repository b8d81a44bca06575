"""Which strategy gets an RFO."""

from collections.abc import Collection, Sequence
from datetime import date

from bot.bonds.pricing import years_between
from bot.bonds.terms import Bond
from bot.config.settings import StrategyRoute, When
from bot.config.values import folded
from bot.model.estimates import Basis
from bot.model.reasons import Reason, Refusal
from bot.model.view import Rfo


def route(routes: Sequence[StrategyRoute], rfo: Rfo, bond: Bond, settle: date, basis: Basis) -> str:
    """Returns the name of the first strategy whose `when` conditions the RFO meets."""
    for candidate in routes:
        if not candidate.when.model_fields_set or matches(candidate.when, rfo, bond, settle, basis):
            return candidate.name
    raise Refusal(Reason.NO_STRATEGY, "no strategy's `when` matches")


def matches(when: When, rfo: Rfo, bond: Bond, settle: date, basis: Basis) -> bool:
    end = bond.redemption.day if bond.redemption else bond.maturity
    return (
        when.side in (None, rfo.side)
        and when.summon in (None, rfo.summon)
        and (when.basis is None or basis in when.basis)
        and _within(when.min_face, rfo.face, when.max_face)
        and _within(when.min_years, years_between(settle, end), when.max_years)
        and _among(when.product, bond.product)
        and _among(when.rating, bond.rating)
        and _among(when.sector, bond.sector)
        and _among(when.state, bond.state)
        and _among(when.issuer, bond.issuer)
        and _among(when.id, bond.id, bond.cusip or bond.id[2:11], bond.figi)
    )


def _within(least: float | None, value: float, most: float | None) -> bool:
    return (least is None or least <= value) and (most is None or value <= most)


def _among(wanted: Collection[str] | None, *values: str | None) -> bool:
    return wanted is None or any(folded(value) in wanted for value in values if value)
