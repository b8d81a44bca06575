"""Keeps text from operators, files, strategies and the venue from acting on the terminal that shows it."""

import re
from typing import Any, TextIO

_UNSAFE_IN_JSON = "\x7f-\x9f\u202a-\u202e\u2066-\u2069"
"""The control characters that JSON lets through, and those that reorder the text around them."""
_CONTROL = re.compile(f"[\x00-\x08\x0b\x0c\x0e-\x1f{_UNSAFE_IN_JSON}]|\r(?!\n)")
_JSON_CONTROL = re.compile(f"[{_UNSAFE_IN_JSON}]")


def printable(text: str) -> str:
    """Returns the text as one line, with a space for each character that cannot be printed."""
    return text if text.isprintable() else "".join(each if each.isprintable() else " " for each in text)


def without_controls(text: str) -> str:
    """Returns the text with a space for each control character, except tabs and the ends of lines."""
    return _CONTROL.sub(" ", text)


def spelled_out(text: str) -> str:
    """Returns text that is to be stored, with control characters and bytes that are not text written as escapes."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text).encode(errors="backslashreplace").decode()


def printable_json(document: bytes) -> str:
    """Returns JSON that has the same value, with every control character written as an escape."""
    return _JSON_CONTROL.sub(lambda found: f"\\u{ord(found[0]):04x}", document.decode())


class PlainTextStream:
    """Stands in for standard output or standard error, and lets no control character through.

    Every `print` goes through it, so no command has to remember which of its words came from outside.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.rich_proxied_file = stream
        """Rich looks for this name, and writes its own colours straight to the stream."""

    def write(self, text: str) -> int:
        return self._stream.write(without_controls(text))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def unfiltered(stream: TextIO) -> TextIO:
    """Returns the stream behind a `PlainTextStream`, for our own escape codes and for output that must be exact."""
    return getattr(stream, "rich_proxied_file", stream)
