"""Turns the bytes of a user's file into text, for settings, strategies and tables alike."""

from json import detect_encoding


def decode(content: bytes) -> str:
    """Reads UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and otherwise Windows-1252.

    The candidates are named because statistical detectors score a file as prose, which a table of figures is not.
    Latin-1 accepts every byte, so that no such detector is ever asked.
    """
    if (encoding := detect_encoding(content)) == "utf-8" and content.isascii():
        text = content.decode()
    else:
        from bs4 import UnicodeDammit  # It is slow to import, and most settings files are plain ASCII.

        text = UnicodeDammit(content, user_encodings=[encoding, "windows-1252", "latin-1"]).unicode_markup or ""
    return text.replace("\r\n", "\n").replace("\r", "\n")
