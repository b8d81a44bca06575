"""All that is known of one bond."""

from datetime import UTC, datetime
from typing import Any

import msgspec

from bot.bonds.calendar import day_of, settlement
from bot.bonds.identifiers import source_of
from bot.bonds.pricing import Unpriceable, obstacle
from bot.bonds.terms import Bond
from bot.desk.marks import MarkPricer
from bot.desk.stores import open_reference
from bot.importers.cells import Unreadable
from bot.importers.dating import read_when, stamp_of
from bot.model.errors import Failure, UsageError
from bot.model.reference import Listing
from bot.model.settings import Settings


def describe_bond(settings: Settings, identifier: str, as_of: str | None = None) -> dict[str, Any]:
    """Its terms, marks and analytics, as far as we had learned them by `as_of`."""
    identifier, now = identifier.strip().upper(), datetime.now(UTC)
    try:
        then = stamp_of(read_when(as_of, now), now).as_of if as_of else now
    except Unreadable as error:
        raise UsageError(f"--as-of {error}. Name a past date or time.") from None
    with open_reference(settings) as store:
        batch = store.batch_at(then) if as_of else store.latest()
        if not (listing := store.find(identifier, batch)):
            if store.environment != "test" and not source_of(identifier):
                raise Failure(f"{identifier} is not an ISIN, a CUSIP or a FIGI with a right check digit.")
            state = "was not in the store by then" if as_of else "is not in the store"
            raise Failure(f"{identifier} {state}. Load its terms with: rfobot import bonds FILE")
        marks = [fields_of(mark) for mark in listing.marks]
        return _terms(listing.bond) | {
            "restricted": listing.restricted,
            "passed_as": obstacle(listing.bond, settlement(day_of(then))),
            "mark": marks[0] if marks else None,
            "other_marks": marks[1:],
            "held_marks": [fields_of(mark) for mark in store.held_marks(identifier, batch)],
            **_analytics(listing, MarkPricer(store, batch, settings)),
        }


def fields_of(value: msgspec.Struct) -> dict[str, Any]:
    return {name.rstrip("_"): field for name, field in msgspec.structs.asdict(value).items()}


def _terms(bond: Bond) -> dict[str, Any]:
    """In the columns of a bonds file, and with what an empty one stands for."""
    treasury = bond.product == "treasury"
    calls = ";".join(f"{call.start}@{call.price:.15g}" for call in bond.calls or ()) or "none"
    usual_day_count = "act/360" if bond.kind == "bill" else "act/act" if treasury else "30/360"
    return (
        {"id": bond.id, "isin": None if bond.id == bond.figi else bond.id, "cusip": None, "figi": None}
        | fields_of(bond)
        | {
            "calls": calls if treasury or bond.calls is not None else None,
            "day_count": bond.day_count or usual_day_count,
        }
    )


def _analytics(listing: Listing, pricer: MarkPricer) -> dict[str, Any]:
    """At the newest mark and for its own settlement date, so that a matured bond has them too."""
    if not listing.marks:
        return {"analytics": None, "unpriced": "it has no mark"}
    bond, mark = listing.bond, listing.marks[0]
    if mark.price is None and bond.calls is None and bond.product != "treasury":
        return {"analytics": None, "unpriced": "its calls are unknown, so it needs a price for a mark"}
    settle = settlement(day_of(mark.as_of))
    try:
        return {
            "analytics": {"settle": settle} | fields_of(pricer.analytics(bond, mark, settle)),
            "unpriced": None,
        }
    except Unpriceable as error:
        return {"analytics": None, "unpriced": str(error)}
