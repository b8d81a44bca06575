import gzip
import io
import resource
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fuzz.properties import MESSAGES, TABLES, check_fix, check_log, check_table, framed
from tests.importers.reading import ATT

PIECES = [*'\x01|=",;\t\n\r\0-.019(%', "", "٣", "²", "1e99", "9" * 30, "\ufeff", "8=FIX", "99991231-23:59:59"]
MEGABYTES, SECONDS = 600, 20


@st.composite
def damaged(draw, samples):
    """A sound sample, with a few stretches cut, replaced or copied from elsewhere in it."""
    data = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(0, 4))):
        start, source = (draw(st.integers(0, len(data))) for _ in range(2))
        patch = st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=3) | st.just(data[source : source + 12])
        data = data[:start] + draw(patch) + data[start + draw(st.integers(0, 5)) :]
    return data


def workbook(part="", old=b"", new=b""):
    book, plain, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["id", "price", "as_of"], [ATT, 99.5, "2026-03-24"]):
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            if not name.startswith("docProps/core"):  # It holds the time of saving.
                content = source.read(name).replace(old, new) if name.endswith(part) else source.read(name)
                target.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return changed.getvalue()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@pytest.mark.slow
@settings(max_examples=300, derandomize=True, deadline=None)
@given(damaged(MESSAGES))
def test_a_damaged_message_is_never_misread_and_raises_nothing(data):
    check_fix(data)


@pytest.mark.slow
@settings(max_examples=100, derandomize=True, deadline=None)
@given(damaged([*MESSAGES, *map(framed, MESSAGES), gzip.compress(framed(MESSAGES[0]), mtime=0)]))
def test_a_damaged_log_is_never_misread_and_raises_only_failures(folder, data):
    check_log(data, folder)


@pytest.mark.slow
@settings(max_examples=60, derandomize=True, deadline=None)
@given(damaged([*(text.encode() for text in TABLES.values()), TABLES["marks"].encode("utf-16"), workbook()]))
def test_a_damaged_table_is_never_misread_and_raises_only_failures(folder, data):
    check_table(data, folder)


def oversized_files():
    """Yields the reader, the content and what the reader must say."""
    head, sheet = b"id,price,as_of\n", "sheet1.xml"
    laughs = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    entities = f'<!DOCTYPE a [<!ENTITY e0 "ha">{laughs}]><worksheet a="&e10;" '.encode()
    yield "log", gzip.compress(b"x" * 10**7) * 200, "is over 1,048,576 characters"
    yield "log", gzip.compress((b"x" * 999 + b"\n") * 10**4) * 20, "expands over 200 times"
    yield "log", b"8=FIX" * 200_000, "read"
    yield "log", framed(MESSAGES[0] + b"x" * 10**6 + b"\x01"), "read"
    yield "table", head + b"x" * 10**7, "longer than the limit"
    yield "table", head + b'"\n",' * 10**6, "longer than the limit"
    yield "table", head + b'"' + b"x\n" * 10**6, "never closes"
    yield "table", workbook(sheet, b"<sheetData>", b"<sheetData>" + b" " * 3 * 10**7), "unpacks to"
    yield "table", workbook(sheet, b"<worksheet ", entities), "cannot be read as xlsx"
    yield "table", workbook(sheet, b'<row r="2"', b'<row r="999999999999"'), "limit of"
    for filler in (" ", "1", "(", "1,", "a ", "1:", "\u0301\u0316"):
        cell = b'"x%bx"' % (filler * (45_000 // len(filler))).encode()
        yield "table", b"%b\n%b%b,%b,%b\n" % (cell, head, ATT.encode(), cell, cell), "read"


CHILD = """
import sys
from pathlib import Path
from bot.importers.fix_log import read_log
from bot.model.errors import Failure
from tests.importers.reading import read

for path in map(Path, sys.argv[1:]):
    try:
        list(read_log(path)) if path.suffix == ".log" else read(path.parent, "marks", path.read_bytes())
        print("read", flush=True)
    except Failure as failure:
        print(failure, flush=True)
"""


@pytest.mark.slow
def test_oversized_files_are_read_or_refused_under_a_cap_on_memory_and_processor_time(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (MEGABYTES << 20,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (SECONDS,) * 2)

    expected = {}
    for number, (reader, content, says) in enumerate(oversized_files()):
        (path := tmp_path / f"{number}.{reader}").write_bytes(content)
        expected[path] = says
    root, one_thread = Path(__file__).parents[2], {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", CHILD, *expected]
    done = subprocess.run(command, cwd=root, env=one_thread, preexec_fn=cap, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    for says, line in zip(expected.values(), done.stdout.splitlines(), strict=True):
        assert says in line
