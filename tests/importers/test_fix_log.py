import gzip
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bot.importers.fix_log import MAX_LINE_CHARS, BadLine, LoggedMessage, messages_in, read_log
from bot.model.errors import Failure
from tests.importers.logs import message

SENT = datetime(2027, 1, 12, 15, 0, 1, 250_000, tzinfo=UTC)
REQUEST = message("R", SENT, {131: "R1", 58: "Société | 10 lots", 38: 100})
FOUND = LoggedMessage(SENT, 7, "rq", "R", REQUEST.encode())


def read(tmp_path, content):
    (path := tmp_path / "log").write_bytes(content)
    return list(read_log(path))


@pytest.mark.parametrize("separator", ["\x01", "|", "^A", "<SOH>"])
@pytest.mark.parametrize(
    "layout",
    [
        "{}\n{}",
        "{}{}",
        "20270112-15:00:01.250000000 : {}\r\n20270112-15:00:02.000000000 : {}\r\n",
        "<20270112-15:00:01, FIX.4.4:A->B, incoming> ({})\n<20270112, FIX.4.4:A->B, event> (Logon)\n<x> ({})\n",
        "12 janv. reçu [fil 8=1] {}\r受信 {} \r",
    ],
)
def test_each_layout_gives_the_bytes_that_were_sent(tmp_path, layout, separator):
    text = REQUEST.replace("\x01", separator)
    assert read(tmp_path, layout.format(text, text).encode()) == [FOUND, FOUND]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_any_usual_encoding_is_read_plain_or_packed(tmp_path, encoding, pack):
    assert read(tmp_path, pack(f"reçu {REQUEST}\n".encode(encoding))) == [FOUND]


def test_damage_is_named_by_its_line_and_the_rest_is_read(tmp_path):
    lines = [REQUEST.replace("38=100", "38=900"), REQUEST[:60] + REQUEST, REQUEST[30:], "an event"]
    assert read(tmp_path, "\n".join(lines).encode()) == [
        BadLine(1, "its length or its checksum is wrong, so it is not as it was sent"),
        BadLine(2, "the message is cut off before its checksum"),
        FOUND,
        BadLine(3, "the start of a message is missing"),
    ]


def test_a_request_that_the_engine_itself_made_is_not_an_rfo_for_us(tmp_path):
    assert read(tmp_path, message("R", SENT, {131: "R1"}, outgoing=True).encode()) == [None]


def test_gzip_that_is_cut_off_gives_what_came_before(tmp_path):
    packed = gzip.compress("".join(f"{number} {REQUEST}\n" for number in range(2000)).encode())
    *whole, last = read(tmp_path, packed[: len(packed) // 2])
    assert set(whole) == {FOUND}
    assert last == BadLine(len(whole) + 1, "the gzip data is cut off or damaged from here on")


@pytest.mark.parametrize(
    ("content", "refusal"),
    [
        (b"x" * (MAX_LINE_CHARS + 1), "Line 1 of .* is over"),
        (gzip.compress((b"x" * 999 + b"\n") * 9000), "expands over"),
    ],
    ids=["line", "expansion"],
)
def test_a_file_past_a_limit_is_refused(tmp_path, content, refusal):
    with pytest.raises(Failure, match=refusal):
        read(tmp_path, content)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.integers(0, len(FOUND.text) - 1), st.binary(min_size=0, max_size=1))
def test_a_message_with_one_byte_changed_or_lost_is_never_misread(place, byte):
    line = (FOUND.text[:place] + byte + FOUND.text[place + 1 :]).decode("latin-1")
    assert {found for found in messages_in(line) if isinstance(found, LoggedMessage)} <= {FOUND}


def test_a_message_that_was_sent_in_a_leap_second_is_not_damaged(tmp_path):
    """The two times have the same digits, so the checksum holds."""
    text = message("R", datetime(2016, 12, 31, 23, 59, 6, tzinfo=UTC), {131: "R1"}).replace("23:59:06", "23:59:60")
    [found] = read(tmp_path, text.encode())
    assert found[0] == datetime(2016, 12, 31, 23, 59, 59, 999_999, tzinfo=UTC)
