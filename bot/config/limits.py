"""The `[limits]` table. None is a limit that is off."""

import re
from datetime import date, time
from functools import cached_property
from typing import Annotated, get_args

from pydantic import AfterValidator, Field

from bot.bonds.terms import Product
from bot.config.hours import TIME_RANGE
from bot.config.values import Amount, Count, Number, OneOrMore, OrOff, Seconds, Section

LONGEST_WINDOW = 3600


def read_blackout(text: str) -> tuple[date | None, time, time]:
    """The day if it names one, and the start and the end in New York time."""
    if not (match := re.fullmatch(rf"(?:(\d{{4}}-\d\d-\d\d) )?{TIME_RANGE}", text)):
        raise ValueError('write New York times as "08:29-08:32", or "2027-01-27 13:55-14:10" for one day')
    start, end = time.fromisoformat(match[2]), time.fromisoformat(match[3])
    if start >= end:
        raise ValueError("a blackout must end after it starts; write one that spans midnight as two")
    return date.fromisoformat(match[1]) if match[1] else None, start, end


def _blackout(text: str) -> str:
    read_blackout(text)
    return text


class BondLimits(Section):
    """Limits on one quote or one bond. A product's own replace the general ones."""

    max_quote_face: OrOff[Count] = None
    min_quote_face: OrOff[Count] = None
    max_price_gap: OrOff[Amount] = None
    min_margin: OrOff[Number] = 0.0
    max_position_face: OrOff[Count] = None
    max_short_face: OrOff[Count] = 0
    max_issuer_face: OrOff[Count] = None
    max_mark_age: OrOff[Seconds] = None
    max_mark_jump: OrOff[Amount] = None
    max_curve_age: OrOff[Seconds] = None
    max_curve_move_bp: OrOff[Amount] = None


class TotalLimits(Section):
    """Limits on a sum of bonds. A product's own bind its bonds, and the general ones still bind them all."""

    max_gross_face: OrOff[Count] = None
    max_net_face: OrOff[Count] = None
    max_dv01: OrOff[Amount] = None
    max_daily_face: OrOff[Count] = None


class ProductLimits(BondLimits, TotalLimits):
    pass


class Limits(BondLimits, TotalLimits):
    max_quote_face: OrOff[Count]
    max_position_face: OrOff[Count]
    max_gross_face: OrOff[Count]
    max_price_gap: OrOff[Amount]

    max_live_quotes: OrOff[Count] = None
    max_messages_per_second: OrOff[Count] = None
    blackouts: OneOrMore[Annotated[str, AfterValidator(_blackout)]] = ()

    max_daily_loss: OrOff[Amount] = None
    max_one_way_dv01: OrOff[Amount] = None
    one_way_window: Annotated[Seconds, Field(le=LONGEST_WINDOW)] = 60.0
    max_rejects_per_minute: OrOff[Count] = 10
    max_clock_drift: OrOff[Seconds] = 1.0

    treasury: ProductLimits = ProductLimits()
    agency: ProductLimits = ProductLimits()
    corporate: ProductLimits = ProductLimits()
    municipal: ProductLimits = ProductLimits()

    @cached_property
    def totals(self) -> dict[str, TotalLimits]:
        """By product."""
        return {product: getattr(self, product) for product in get_args(Product)}

    @cached_property
    def by_product(self) -> dict[str, BondLimits]:
        def merged(own: TotalLimits) -> BondLimits:
            names = BondLimits.model_fields
            return BondLimits(**{name: getattr(own if name in own.model_fields_set else self, name) for name in names})

        return {product: merged(own) for product, own in self.totals.items()}
