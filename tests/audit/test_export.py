import io
from datetime import datetime
from decimal import Decimal

from pyarrow import parquet

from bot.audit.export import write_csv
from bot.audit.parquet import write_parquet


def test_no_cell_can_be_a_formula_and_numbers_stay_numbers():
    write_csv([["=1+1", "+A1", "-A1", "@SUM", " =x", "\tx", "a=b", -5, Decimal("-1.5"), None]], out := io.StringIO())
    assert out.getvalue() == "'=1+1,'+A1,'-A1,'@SUM,' =x,'\tx,a=b,-5,-1.5,\r\n"


def test_no_cell_holds_a_control_character():
    write_csv([["a\x1b[2Jb\x9b", "two\nlines"]], out := io.StringIO())
    assert out.getvalue() == 'a [2Jb ,"two\nlines"\r\n'


def test_parquet_has_every_column_exactly_and_its_times_as_timestamps(bench):
    bench.fill(bench.live())
    bench.engine.commit()
    for rows in (list(bench.trail.rows()), []):
        write_parquet(rows, out := io.BytesIO())
        expected = [row._asdict() | {"time": datetime.fromisoformat(row.time)} for row in rows]
        assert parquet.ParquetFile(out).read().to_pylist() == expected
