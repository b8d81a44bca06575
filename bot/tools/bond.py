"""`rfobot bond`: everything that the store knows about one bond."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Any

from msgspec import Struct
from msgspec.structs import astuple

from bot.audit.export import fields_of
from bot.bonds.calendar import day_of, settlement
from bot.bonds.identifiers import source_of
from bot.bonds.naming import trader_name
from bot.bonds.other_yields import other_yields
from bot.bonds.quotable import why_unquotable
from bot.bonds.terms import Bond
from bot.config.settings import Settings, When
from bot.core.adjustment_index import AdjustmentIndex
from bot.core.decide.routing import matches_bond
from bot.importers.as_of import parse_as_of, stamp_of
from bot.importers.tabular.cells import Unreadable
from bot.model.adjustments import Adjustment
from bot.model.errors import Failure, UsageError
from bot.model.reasons import Reason, Refusal
from bot.model.reference import Mark
from bot.store.opening import open_reference
from bot.tools.marks import off_curve_marks
from bot.valuation.marks import MarkPricer, require_known_calls
from bot.valuation.valuer import Valuer

_LATER_TERMS = Bond.__struct_fields__[Bond.__struct_fields__.index("call_style") :]
"""The terms that release 0.1.0 lacked. They come last, so that its keys keep their places."""


def describe_bond(
    settings: Settings, identifier: str, as_of: str | None = None, adjustments: Sequence[Adjustment] = ()
) -> dict[str, Any]:
    """Returns the bond's terms, marks, analytics and fair value, as far as we had learned them by `as_of`.

    Of the trader's `adjustments`, it lists those that cover any RFO in the bond, and uses any override.
    """
    identifier, now = identifier.strip().upper(), datetime.now(UTC)
    try:
        when = stamp_of(parse_as_of(as_of, now), now).as_of if as_of else now
    except Unreadable as error:
        raise UsageError(f"--as-of {error}. Name a past date or time.") from None
    with open_reference(settings) as store:
        batch = store.batch_at(when) if as_of else store.latest()
        if not (listing := store.find(identifier, batch)):
            if store.environment != "test" and not source_of(identifier):
                raise Failure(f"{identifier} is not an ISIN, a CUSIP or a FIGI with the right check digit.")
            state = "was not in the store by then" if as_of else "is not in the store"
            raise Failure(f"{identifier} {state}. Load its terms with: rfobot import bonds FILE")
        pricer = MarkPricer(store, batch, settings)
        best = pricer.best_mark(listing, when) if listing.marks else None
        held = store.held_marks(identifier, batch) + off_curve_marks(pricer, listing)
        candidates = AdjustmentIndex({each.number: each for each in adjustments}).candidates(listing.bond)
        terms = _terms(listing.bond)
        later_terms = {name: terms.pop(name) for name in _LATER_TERMS}
        return terms | {
            "restricted": listing.restricted,
            "passed_as": why_unquotable(listing.bond, settlement(day_of(when), listing.bond.product)),
            "mark": fields_of(best) if best else None,
            "other_marks": [fields_of(mark) for mark in listing.marks if mark is not best],
            "held_marks": [fields_of(mark) for mark in held],
            **_analytics(listing.bond, best, pricer),
            **_fair(identifier, Valuer(store, batch, settings, day_of(when), {}), when, candidates.override),
            **later_terms,
            "name": trader_name(listing.bond),
            "adjustments": [each for each in adjustments if _covers(each, listing.bond, settlement(day_of(when)))],
        }


def _covers(adjustment: Adjustment, bond: Bond, settle: date) -> bool:
    return matches_bond(When.model_validate(adjustment.when), bond, settle)


def _terms(bond: Bond) -> dict[str, Any]:
    """Returns the terms as the columns of a bonds file, with the defaults that empty cells stand for."""
    treasury = bond.product == "treasury"
    usual_day_count = "act/360" if bond.kind == "bill" else "act/act" if treasury else "30/360"
    return (
        {"id": bond.id, "isin": None if bond.id == bond.figi else bond.id, "cusip": None, "figi": None}
        | fields_of(bond)
        | {
            "calls": _schedule_text(bond.calls or () if treasury else bond.calls),
            "day_count": bond.day_count or usual_day_count,
            "call_style": bond.call_style or ("continuous" if bond.calls else None),
            "redemption": _schedule_text([bond.redemption] if bond.redemption else None),
            "sinks": _schedule_text(bond.sinks),
            "steps": _schedule_text(bond.steps),
        }
    )


def _schedule_text(schedule: Sequence[Struct] | None) -> str | None:
    """Returns a schedule as a bonds file writes it, such as `2030-06-01@102;2031-06-01@100`."""
    if schedule is None:
        return None
    return ";".join(f"{day}@{level:.15g}" for day, level in map(astuple, schedule)) or "none"


def _analytics(bond: Bond, mark: Mark | None, pricer: MarkPricer) -> dict[str, Any]:
    """Prices the mark for its own settlement date, so that a matured bond has analytics too."""
    if mark is None:
        return {"analytics": None, "unpriced": "it has no mark"}
    settle = settlement(day_of(mark.as_of), bond.product)
    try:
        require_known_calls(bond, mark)
        value = pricer.analytics(bond, mark, settle)
        analytics = {"settle": settle} | fields_of(value) | fields_of(other_yields(bond, settle, value.price))
        return {"analytics": analytics, "unpriced": None}
    except Refusal as refusal:
        unknown_calls = refusal.reason == Reason.UNKNOWN_CALLS
        why = "its calls are unknown, so it needs a price for a mark" if unknown_calls else refusal.detail
        return {"analytics": None, "unpriced": why}


def _fair(identifier: str, valuer: Valuer, now: datetime, override: Mark | None) -> dict[str, Any]:
    """Returns the fair value that a quote would start from, or why there is none. Live benchmarks are left out."""
    try:
        listing = valuer.listing(identifier)
        fair = valuer.overridden(listing.bond, override, now) if override else valuer.fair(listing, now)
        return {"fair": fields_of(fair), "no_fair_value": None}
    except Refusal as refusal:
        return {"fair": None, "no_fair_value": f"{refusal.reason}: {refusal.detail}"}
