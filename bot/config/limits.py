"""The `[limits]` table of the settings, in which None is a limit that is off. `bot.core.risk` says how to add one."""

import re
from datetime import date, datetime, time, timedelta
from functools import cached_property, lru_cache
from typing import Annotated, get_args

from pydantic import Field, field_validator

from bot.bonds.calendar import day_of, new_york_time
from bot.bonds.terms import Product
from bot.config.groups import GroupLimit
from bot.config.hours import TIME_RANGE
from bot.config.values import Amount, Count, Number, OneOrMore, OrOff, Seconds, Section, checked_by

LONGEST_WINDOW = 3600
"""The most seconds that `one_way_window` may be, and so how long the core remembers the DV01 of a fill."""
MUNICIPAL_BAND_BP = 25.0
"""The `max_band_bp` of municipals when the settings give none."""


def _parse_blackout(text: str) -> tuple[date | None, time, time]:
    """Returns a blackout's day, or None if it is daily, and its start and end in New York time."""
    if not (match := re.fullmatch(rf"(?:(\d{{4}}-\d\d-\d\d) )?{TIME_RANGE}", text)):
        raise ValueError('write New York times as "08:29-08:32", or "2027-01-27 13:55-14:10" for one day')
    start, end = time.fromisoformat(match[2]), time.fromisoformat(match[3])
    if start >= end:
        raise ValueError("a blackout must end after it starts; write one that spans midnight as two")
    return date.fromisoformat(match[1]) if match[1] else None, start, end


@lru_cache(maxsize=4)
def _blackout_periods(texts: tuple[str, ...], today: date) -> list[tuple[datetime, datetime, str]]:
    """Returns the start, the end and the text of today's blackouts and tomorrow's, as a quote can outlive midnight."""
    return [
        (new_york_time(day, start), new_york_time(day, end), text)
        for text in texts
        for only_on, start, end in [_parse_blackout(text)]
        for day in (today, today + timedelta(days=1))
        if only_on in (None, day)
    ]


class BondLimits(Section):
    """The limits on one quote or one bond. Those that a product sets replace the general ones for its bonds."""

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
    max_band_bp: OrOff[Amount] = 15.0
    max_estimate_face: OrOff[Count] = None


class TotalLimits(Section):
    """The risk limits on a sum over bonds, such as gross face or DV01.

    A product's own limits apply to its bonds, on top of the general ones.
    """

    max_gross_face: OrOff[Count] = None
    max_net_face: OrOff[Count] = None
    max_dv01: OrOff[Amount] = None
    max_daily_face: OrOff[Count] = None


class ProductLimits(BondLimits, TotalLimits):
    """The limits that one product may set for itself, in a table such as `[limits.municipal]`."""


class Limits(BondLimits, TotalLimits):
    """The whole `[limits]` table. The four limits with no default must be set, or explicitly switched off."""

    max_quote_face: OrOff[Count]
    max_position_face: OrOff[Count]
    max_gross_face: OrOff[Count]
    max_price_gap: OrOff[Amount]

    max_live_quotes: OrOff[Count] = None
    max_messages_per_second: OrOff[Count] = None
    blackouts: OneOrMore[Annotated[str, checked_by(_parse_blackout)]] = ()

    max_daily_loss: OrOff[Amount] = None
    max_one_way_dv01: OrOff[Amount] = None
    one_way_window: Annotated[Seconds, Field(le=LONGEST_WINDOW)] = 60.0
    max_rejects_per_minute: OrOff[Count] = 10
    max_clock_drift: OrOff[Seconds] = 1.0

    treasury: ProductLimits = ProductLimits()
    agency: ProductLimits = ProductLimits()
    corporate: ProductLimits = ProductLimits()
    municipal: ProductLimits = ProductLimits()
    group: tuple[GroupLimit, ...] = ()

    @field_validator("group", mode="before")
    @classmethod
    def _is_a_list(cls, tables: object) -> object:
        if isinstance(tables, dict):
            raise ValueError("write its heading with two pairs of brackets, as [[limits.group]]")
        return tables

    def blackouts_at(self, now: datetime, within_seconds: float = 0.0, today: date | None = None) -> list[str]:
        """Returns a description of each blackout that is in force now, or that starts within so many seconds."""
        return [
            f"{text} in New York"
            for start, end, text in _blackout_periods(self.blackouts, today or day_of(now))
            if now < end and (start - now).total_seconds() <= within_seconds
        ]

    @cached_property
    def product_totals(self) -> dict[str, TotalLimits]:
        """The limits on the sum of a product's bonds, for each product that sets limits of its own."""
        return {product: own for product in get_args(Product) if (own := getattr(self, product)).model_fields_set}

    @cached_property
    def by_product(self) -> dict[str, BondLimits]:
        """The limits on one quote or bond for each product: its own where it sets them, else the general ones."""

        def merged(own: TotalLimits) -> BondLimits:
            names = BondLimits.model_fields
            return BondLimits(**{name: getattr(own if name in own.model_fields_set else self, name) for name in names})

        limits = {product: merged(getattr(self, product)) for product in get_args(Product)}
        if "max_band_bp" not in self.model_fields_set | self.municipal.model_fields_set:
            limits["municipal"] = limits["municipal"].model_copy(update={"max_band_bp": MUNICIPAL_BAND_BP})
        return limits
