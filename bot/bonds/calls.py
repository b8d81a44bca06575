"""The days on which a callable bond can be redeemed early, by its call style."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import dropwhile
from operator import attrgetter, itemgetter

from msgspec.structs import astuple

from bot.bonds.schedule import Schedule
from bot.bonds.sinking import sinks_set_yield
from bot.bonds.terms import Bond, Call

CALL_NOTICE = timedelta(days=30)
_PAR_CALL_WINDOW = timedelta(days=366)
_START = attrgetter("start")


def call_workouts(bond: Bond, schedule: Schedule, earliest: date) -> Iterator[tuple[date, float]]:
    """Yields each call from `earliest` on that could be the worst, with its price, latest first.

    While the call price, the coupon and the principal stay the same, a call is worst either on the first day or at
    the end, where the next span begins. So each such span has one call to try.
    """
    calls = _fixed_price_calls(bond) if bond.call_style == "make-whole" else bond.calls or ()
    spans: list[tuple[date, float]] = list(map(astuple, calls))
    if len(spans) > 1:  # Of two prices for one date, the lower comes last and so stands.
        spans.sort(key=lambda span: (span[0], -span[1]))
    if bond.call_style == "once":
        yield from (call for call in reversed(spans) if earliest <= call[0] < bond.maturity)
        return
    listed = dict(spans) if bond.call_style == "discrete" else None
    if bond.steps or bond.sinks:
        spans = _split(spans, bond)
    end = bond.maturity
    for start, price in reversed(spans):
        day = max(start, earliest)
        if listed and day not in listed:
            day = schedule.next_coupon(day)
        if day < end:
            yield day, price
            end = day


def call_within_notice(bond: Bond, settle: date) -> tuple[date, float] | None:
    """Returns the first call after settlement and its price, if it is no further off than the notice period.

    Notice of it may have been given already, or the bond may need less notice than most, as agencies do.
    """
    latest = settle + CALL_NOTICE
    if bond.redemption or not bond.calls or min(map(_START, bond.calls)) > latest:
        return None
    first = min(call_workouts(bond, Schedule(bond), settle + timedelta(1)), default=None)
    return first if first and first[0] <= latest else None


def has_known_calls(bond: Bond) -> bool:
    """Whether the terms say when the bond can end, so that a yield stands for one price."""
    return (
        bond.calls is not None
        or bond.product == "treasury"
        or bond.kind == "bill"
        or bond.redemption is not None
        or bond.call_style == "make-whole"
    )


def _split(spans: list[tuple[date, float]], bond: Bond) -> list[tuple[date, float]]:
    """Starts a new span at each step, and at each sink that saves the issuer a part of the call's premium."""

    def price_on(day: date) -> float:
        return next((price for start, price in reversed(spans) if start <= day), 0.0)

    steps = [step.start for step in bond.steps or () if price_on(step.start)]
    sinks = [sink.day for sink in bond.sinks or () if price_on(sink.day) > 100 and sinks_set_yield(bond)]
    return sorted([*spans, *((day, price_on(day)) for day in {*steps, *sinks})], key=itemgetter(0))


def _fixed_price_calls(bond: Bond) -> Iterator[Call]:
    """Leaves out a make-whole call, which pays at least the market price and so is never the worst.

    Files list one at its floor, which is par. A make-whole period often ends in an ordinary call, which shows by
    being at a premium or in the bond's last year.
    """
    calls = bond.calls or ()
    return dropwhile(lambda call: call.price == 100 and bond.maturity - call.start > _PAR_CALL_WINDOW, calls)
