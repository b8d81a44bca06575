"""The reference store's tables, and the conversion of values to and from their rows.

Every row names the batch that brought it, and only `mark_chains` is updated by a later batch. Times are microseconds
since 1970, and decimals are text.
"""

from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import compress
from operator import itemgetter
from typing import Any

import msgspec
import sqlalchemy as sa

from bot.bonds.curve import Curve
from bot.bonds.terms import Bond
from bot.model.reference import Mark, Restriction
from bot.store.database import ROW_NUMBER, SORTED_TEXT

MARK_VALUES = ("as_of", "closing", "price", "yield_", "spread", "curve", "benchmark", "accepted")
NO_MARK = 0
MOST_NAMED_BONDS = 5000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


metadata = sa.MetaData()

# `listings` and `restrictions` are the numbers of the last batches, up to this one, that changed any of those.
# `bonds` is a JSON list of the ids of the bonds that it changed, or NULL if it may bear on any bond.
batches = sa.Table(
    "reference_batches",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("learned", sa.BigInteger, nullable=False),
    sa.Column("file", sa.Text, nullable=False),
    sa.Column("user", sa.Text, nullable=False),
    *(sa.Column(name, sa.Integer, nullable=False) for name in ("rows", "listings", "restrictions")),
    sa.Column("bonds", sa.Text),
)

# A row is one version of a bond's terms. Each field of `Bond` has a column of the same name, so a new field needs a
# column here and a migration, and nothing else. A column marked `json` holds a schedule as JSON text.
bonds = sa.Table(
    "bonds",
    metadata,
    sa.Column("number", ROW_NUMBER, primary_key=True),
    sa.Column("id", SORTED_TEXT, nullable=False),
    sa.Column("batch", sa.Integer, nullable=False),
    sa.Column("product", sa.Text, nullable=False),
    sa.Column("coupon", sa.Double, nullable=False),
    sa.Column("maturity", sa.Date, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("cusip", sa.Text),
    sa.Column("figi", sa.Text),
    sa.Column("dated", sa.Date),
    sa.Column("first_coupon", sa.Date),
    sa.Column("frequency", sa.Integer, nullable=False),
    sa.Column("day_count", sa.Text),
    sa.Column("calls", sa.Text, info={"json": True}),
    sa.Column("status", sa.Text),
    sa.Column("factor", sa.Double, nullable=False),
    sa.Column("min_denomination", sa.BigInteger),
    sa.Column("increment", sa.BigInteger),
    sa.Column("issuer", sa.Text),
    sa.Column("sector", sa.Text),
    sa.Column("rating", sa.Text),
    sa.Column("state", sa.Text),
    sa.Column("tax_status", sa.Text),
    sa.Column("issue_price", sa.Double),
    sa.Column("description", sa.Text),
    sa.Column("last_coupon", sa.Date),
    sa.Column("call_style", sa.Text),
    *(sa.Column(name, sa.Text, info={"json": True}) for name in ("redemption", "sinks", "steps")),
    sa.Column("seniority", sa.Text),
    sa.Column("reference_cpi", sa.Double),
    sa.Column("end_of_month", sa.Boolean),
    sa.Index("bonds_by_id", "id", "batch"),
)

# An alias is an identifier that cannot be worked out from a bond's id: its FIGI, or the CUSIP of a foreign ISIN.
aliases = sa.Table(
    "aliases",
    metadata,
    sa.Column("alias", SORTED_TEXT, primary_key=True),
    sa.Column("batch", sa.Integer, primary_key=True),
    sa.Column("id", SORTED_TEXT, nullable=False),
)

# Marks are appended and have no index, so a day's import costs the same after a year as on the first day.
# Those of one bond and source form a chain in the order that we learned them, late history included:
# `mark_chains` names the last, and each names the `previous`. Each also says how things stood once it had
# arrived: `standing` is the mark in force (NULL for itself, NO_MARK for none), and `held` is the mark that
# waits to be accepted.
marks = sa.Table(
    "marks",
    metadata,
    sa.Column("number", ROW_NUMBER, primary_key=True, autoincrement=False),
    sa.Column("batch", sa.Integer, nullable=False),
    *(sa.Column(name, sa.BigInteger) for name in ("previous", "standing", "held")),
    sa.Column("as_of", sa.BigInteger, nullable=False),
    sa.Column("closing", sa.SmallInteger, nullable=False),
    *(sa.Column(name, sa.Text) for name in ("price", "yield_", "spread", "curve", "benchmark")),
    sa.Column("accepted", sa.SmallInteger, nullable=False, server_default="0"),
)

chains = sa.Table(
    "mark_chains",
    metadata,
    sa.Column("id", SORTED_TEXT, primary_key=True),
    sa.Column("source", SORTED_TEXT, primary_key=True),
    sa.Column("last", sa.BigInteger, nullable=False),
)

curves = sa.Table(
    "curves",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("batch", sa.Integer, primary_key=True),
    sa.Column("as_of", sa.BigInteger, primary_key=True),
    sa.Column("closing", sa.SmallInteger, nullable=False),
    sa.Column("points", sa.Text, nullable=False),
)

# A row is the CPI of the month that begins on `month`. A later batch's row for the same month corrects it.
cpi = sa.Table(
    "cpi",
    metadata,
    sa.Column("month", sa.Date, primary_key=True),
    sa.Column("batch", sa.Integer, primary_key=True),
    sa.Column("cpi", sa.Double, nullable=False),
)

restrictions = sa.Table(
    "restrictions",
    metadata,
    sa.Column("batch", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("entries", sa.Text, nullable=False),
)

# `side` is empty where it is not known.
prints = sa.Table(
    "prints",
    metadata,
    sa.Column("id", SORTED_TEXT, primary_key=True),
    sa.Column("time", sa.BigInteger, primary_key=True),
    sa.Column("price", sa.Double, primary_key=True),
    sa.Column("face", sa.BigInteger, primary_key=True),
    sa.Column("side", SORTED_TEXT, primary_key=True),
    sa.Column("batch", sa.Integer, nullable=False),
)

# A row is the whole of the desk's grid of spreads, as a JSON list of `GridCurve`.
grids = sa.Table(
    "grids",
    metadata,
    sa.Column("batch", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("curves", sa.Text, nullable=False),
)

fits = sa.Table(
    "fits",
    metadata,
    sa.Column("product", sa.Text, primary_key=True),
    sa.Column("batch", sa.Integer, primary_key=True),
    sa.Column("as_of", sa.BigInteger, nullable=False),
    *(sa.Column(name, sa.SmallInteger, nullable=False) for name in ("closing", "has_curve")),
    sa.Column("marks", sa.Integer, nullable=False),
    *(sa.Column(name, sa.Double, nullable=False) for name in ("median_error_bp", "mean_error_bp", "band_held")),
)

# `estimate` is a `FittedYield` in MessagePack. The batch comes first in the key, so that a fit only appends.
fitted_yields = sa.Table(
    "fitted_yields",
    metadata,
    sa.Column("batch", sa.Integer, primary_key=True),
    sa.Column("id", SORTED_TEXT, primary_key=True),
    sa.Column("estimate", sa.LargeBinary, nullable=False),
)

# A row is an archive that has the prints and the fitted yields of these batches, so that they may be deleted here.
archived_estimates = sa.Table(
    "archived_estimates",
    metadata,
    sa.Column("last_batch", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("first_batch", sa.Integer, nullable=False),
    *(sa.Column(name, sa.Text, nullable=False) for name in ("archive", "seal")),
)

# A row is one version of one of the desk's own tables, whose rows are those of `desk_rows` with its batch.
desk_tables = sa.Table(
    "desk_tables",
    metadata,
    sa.Column("name", SORTED_TEXT, primary_key=True),
    sa.Column("batch", sa.Integer, primary_key=True),
)

# `key` is a bond's id, or "issuer " and an issuer's name in lower case with no spaces. `cells` is a JSON object.
desk_rows = sa.Table(
    "desk_rows",
    metadata,
    sa.Column("batch", sa.Integer, primary_key=True),
    sa.Column("key", SORTED_TEXT, primary_key=True),
    sa.Column("cells", sa.Text, nullable=False),
)

BOND_COLUMNS = [bonds.c[name] for name in Bond.__struct_fields__]
_PARSERS: list[tuple[int, Callable[[str], Any]]] = [
    (index, msgspec.json.Decoder(field.type).decode if column.info.get("json") else date.fromisoformat)
    for index, (column, field) in enumerate(zip(BOND_COLUMNS, msgspec.structs.fields(Bond), strict=True))
    if column.info.get("json") or isinstance(column.type, sa.Date)
]
"""The position and the parser of each field of `Bond` that the driver may return as text."""
_parsed_cells = itemgetter(*(index for index, _ in _PARSERS))
_END_OF_MONTH = Bond.__struct_fields__.index("end_of_month")

ids_of = msgspec.json.Decoder(tuple[str, ...]).decode
restrictions_of = msgspec.json.Decoder(list[Restriction]).decode
_points_of = msgspec.json.Decoder(tuple[tuple[float, ...], tuple[float, ...]]).decode


def bond_of(row: Sequence[Any]) -> Bond:
    """Returns the bond in a row that begins with `BOND_COLUMNS`."""
    values = list(row[: len(BOND_COLUMNS)])
    for index, parse in compress(_PARSERS, _parsed_cells(values)):  # Most of these cells are null.
        if type(values[index]) is str:
            values[index] = parse(values[index])
    if values[_END_OF_MONTH] is not None:  # SQLite returns 0 or 1.
        values[_END_OF_MONTH] = bool(values[_END_OF_MONTH])
    return Bond(*values)


def bond_values(terms: Sequence[Bond]) -> dict[str, Sequence[Any]]:
    """Returns the bonds' values by column. It leaves out a column that is all null, since nulls are slow to bind."""
    by_column: dict[str, Sequence[Any]] = {}
    for column, values in zip(BOND_COLUMNS, zip(*map(msgspec.structs.astuple, terms), strict=True), strict=False):
        if any(values) or values.count(None) < len(values):
            if column.info.get("json"):
                by_column[column.name] = [None if value is None else json_text(value) for value in values]
            else:
                by_column[column.name] = msgspec.to_builtins(values) if isinstance(column.type, sa.Date) else values
    return by_column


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


def in_force(link: sa.FromClause) -> sa.ColumnElement[int]:
    """Returns the number of the mark that was in force once a row of `marks` had arrived."""
    return sa.func.coalesce(link.c.standing, link.c.number)


def mark_values(mark: Mark) -> tuple[Any, ...]:
    return (
        micros_of(mark.as_of),
        int(mark.closing),
        None if mark.price is None else str(mark.price),
        None if mark.yield_ is None else str(mark.yield_),
        None if mark.spread is None else str(mark.spread),
        mark.curve,
        mark.benchmark,
        int(mark.accepted),
    )


def mark_of(bond_id: str, source: str, values: Sequence[Any]) -> Mark:
    as_of, closing, price, yield_, spread, curve, benchmark, accepted = values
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
        bool(accepted),
    )


def curve_of(name: str, as_of: int, closing: int, points: str) -> Curve:
    return Curve(name, moment_of(as_of), *_points_of(points), bool(closing))
