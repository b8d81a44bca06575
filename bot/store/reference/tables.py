"""The reference store's tables, and how values lie in them.

Every row names the batch that brought it, and only `mark_chains` is ever updated. Times are microseconds
since 1970, and decimals are text.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any

import msgspec
import sqlalchemy as sa

from bot.bonds.curve import Curve
from bot.bonds.identifiers import isin_of
from bot.bonds.terms import Bond
from bot.model.reference import Mark

MARK_VALUES = ("as_of", "closing", "price", "yield_", "spread", "curve", "benchmark")
NO_MARK = 0

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def _table(name: str, *columns: str) -> sa.TableClause:
    return sa.table(name, *map(sa.column, columns))


# `listings` and `restrictions` are the last batch, up to this one, that changed any of them.
batches = _table("reference_batches", "number", "kind", "learned", "file", "user", "rows", "listings", "restrictions")

bonds = _table("bonds", "number", "id", "batch", "terms")

# Only for what cannot be worked out from a bond's id: its FIGI, and the CUSIP of a foreign ISIN.
aliases = _table("aliases", "alias", "batch", "id")

# Marks are appended and have no index, so a day's import costs the same after a year as on the first day.
# Those of one bond and source form a chain in the order that we learned them, late history included:
# `mark_chains` names the last, and each names the `previous`. Each also says how things stood once it had
# arrived: `standing` is the mark in force (NULL for itself, NO_MARK for none), and `held` is the mark that
# waits to be accepted.
marks = _table("marks", "number", "batch", "previous", "standing", "held", *MARK_VALUES)
chains = _table("mark_chains", "id", "source", "last")

curves = _table("curves", "name", "batch", "as_of", "closing", "points")
restrictions = _table("restrictions", "batch", "entries")

bond_of = msgspec.json.Decoder(Bond).decode
_points_of = msgspec.json.Decoder(tuple[tuple[float, ...], tuple[float, ...]]).decode


def key_of(identifier: str) -> str:
    """A CUSIP is filed under the US ISIN that it gives."""
    return isin_of(identifier) if len(identifier) == 9 and _is_plain(identifier) else identifier


def _is_plain(text: str) -> bool:
    return text.isascii() and text.isalnum() and text == text.upper()


def json_text(value: object) -> str:
    return msgspec.json.encode(value).decode()


@lru_cache(maxsize=256)
def micros_of(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


@lru_cache(maxsize=256)
def moment_of(micros: int) -> datetime:
    return _EPOCH + micros * _MICROSECOND


def mark_columns(table: sa.FromClause) -> list[sa.ColumnElement[Any]]:
    return [table.c[name] for name in MARK_VALUES]


def mark_values(mark: Mark) -> tuple[Any, ...]:
    return (
        micros_of(mark.as_of),
        int(mark.closing),
        None if mark.price is None else str(mark.price),
        None if mark.yield_ is None else str(mark.yield_),
        None if mark.spread is None else str(mark.spread),
        mark.curve,
        mark.benchmark,
    )


def mark_of(bond_id: str, source: str, values: Sequence[Any]) -> Mark:
    as_of, closing, price, yield_, spread, curve, benchmark = values
    return Mark(
        bond_id,
        moment_of(as_of),
        price and Decimal(price),
        yield_ and Decimal(yield_),
        spread and Decimal(spread),
        curve,
        benchmark,
        source or None,
        bool(closing),
    )


def curve_of(name: str, as_of: int, closing: int, points: str) -> Curve:
    return Curve(name, moment_of(as_of), *_points_of(points), bool(closing))
