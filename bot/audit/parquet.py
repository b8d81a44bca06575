"""`rfobot audit export --format parquet`, for pandas and DuckDB. It needs the extra `parquet`."""

import shlex
import sys
from collections.abc import Iterable
from itertools import islice
from typing import BinaryIO

from bot.model.errors import UsageError
from bot.store.trail.rows import Row

ROWS_A_GROUP = 100_000


def write_parquet(rows: Iterable[Row], out: BinaryIO) -> None:
    """Writes the rows' own columns, except that `time` becomes a timestamp. Each payload stays as it was stored."""
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        install = f"{shlex.quote(sys.executable)} -m pip install 'pyarrow>=17'"
        raise UsageError(f"The library for Parquet is missing. Install it with: {install}") from None
    types = {"number": pa.int64(), "time": pa.timestamp("us", "UTC"), "steady": pa.float64(), "version": pa.int32()}
    schema, remaining = pa.schema([(name, types.get(name, pa.string())) for name in Row._fields]), iter(rows)
    with parquet.ParquetWriter(out, schema, compression="zstd") as writer:
        while group := list(islice(remaining, ROWS_A_GROUP)):
            writer.write_table(pa.table(list(zip(*group, strict=True)), Row._fields).cast(schema))
