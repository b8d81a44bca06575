"""Turning the bytes of a user's file into text. Settings, strategies, tables and FIX logs all use these rules.

The rules look only at byte-order marks and zero bytes, because the detection libraries score a file as prose, which
a table of figures is not. charset-normalizer takes valid UTF-8 with a typographic minus sign for Windows-1252, and
chardet takes UTF-16 without a mark for Chinese or for binary. Both garble a file pasted together from two encodings.
"""

import codecs
import io
from typing import IO

UTF_8 = "utf-8-sig"
_SAMPLE_BYTES = 4096


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def encoding_of(start: bytes) -> str:
    """Returns the encoding that the first bytes of a file show, or else `UTF_8`."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if any(start) and high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return UTF_8


def open_text(file: IO[bytes]) -> io.TextIOWrapper:
    """Wraps a seekable file as text, with every line end as a newline. Bytes that are not UTF-8 are Windows-1252."""
    encoding = encoding_of(file.read(_SAMPLE_BYTES))
    file.seek(0)
    return io.TextIOWrapper(file, encoding, "windows-1252" if encoding == UTF_8 else "replace")


def decode(content: bytes) -> str:
    return open_text(io.BytesIO(content)).read()
