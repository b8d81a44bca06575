"""Reading the settings file, with errors that give the line, the key and what to do."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import SecretStr, ValidationError

from bot.config.encoding import decode
from bot.config.problems import problems
from bot.config.settings import Database, Settings
from bot.model.errors import Place, UsageError

MAX_BYTES = 1_000_000
END_MARKER = "# end of settings"
_END_MARKER = re.compile(r"(?im)^[ \t]*#[ \t]*end of settings[ \t]*$")
_PROMISE_OF_END_MARKER = re.compile(f'(?m)^#.*"{END_MARKER}"')
"""A comment that quotes the marker says that the file has one, so that even a first reading notices its loss."""

_TOML_HINT = 'Write each key once, text in straight "quotes", and a number as 250000 or 250_000.'


def load_settings(path: Path) -> Settings:
    """Reads and checks the settings file. Raises `UsageError` with the faults that it has."""
    return parse_settings(read_settings_file(path), path)


def read_settings_file(path: Path) -> bytes:
    """Returns the file's content, or only enough of a huge one for `parse_toml` to refuse it."""
    try:
        return read_at_most(path, MAX_BYTES + 1)
    except FileNotFoundError:
        raise UsageError(f"There is no {path}. Write one with `rfobot init`, or name one with --config.") from None
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}.") from None


def read_at_most(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def has_end_marker(text: str) -> bool:
    return _END_MARKER.search(text) is not None


def lost_end_marker(path: Path) -> UsageError:
    return UsageError(
        f"{path} has lost its last line, so it may have been cut short. See that nothing else is missing, "
        f"and then put this line back at the end: {END_MARKER}"
    )


def parse_toml(content: bytes, path: Path) -> tuple[str, dict[str, Any]]:
    """Returns the text of a settings file and its tables."""
    if len(content) > MAX_BYTES:
        raise UsageError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes for settings. Is it the right file?")
    text = decode(content).replace("\xa0", " ")  # No-break spaces come with text pasted from a web page.
    if _PROMISE_OF_END_MARKER.search(text) and not has_end_marker(text):
        raise lost_end_marker(path)
    try:
        return text, tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{path} is not valid TOML: {error}. {_TOML_HINT}") from None


def parse_settings(content: bytes, path: Path) -> Settings:
    text, tables = parse_toml(content, path)
    try:
        settings = Settings.model_validate(tables)
    except ValidationError as error:
        lines = (f"{path}{line_of(text, place)}: {problem}" for place, problem in problems(error, Settings))
        raise UsageError("\n".join(lines)) from None
    resolved: dict[str, Any] = {"data_dir": resolve_path(path.absolute().parent, settings.data_dir)}
    if url := os.environ.get("RFOBOT_DATABASE_URL"):
        resolved["database"] = Database(url=SecretStr(url))
    return settings.model_copy(update=resolved)


def resolve_path(folder: Path, written: Path | str) -> Path:
    """Resolves a path that is written in the settings against the settings file's folder."""
    try:
        return folder / Path(written).expanduser()
    except RuntimeError:
        raise UsageError(f'"{written}" starts with the ~ of no known user. Write the path in full.') from None


def line_of(text: str, place: Place) -> str:
    """Returns ", line N" for a key, or nothing. It searches the text, since the TOML parser keeps no positions."""
    text = re.sub(r"(?m)^[ \t]*#.*", "", text)
    found = None
    for index, part in enumerate(place):
        if isinstance(part, int):
            continue
        hits = list(re.compile(rf"(?<![\w-]){re.escape(part)}[\"']?\s*[=.\]]").finditer(text, found or 0))
        following = place[index + 1] if index + 1 < len(place) else None
        if isinstance(following, int):
            hits = [hit for hit in hits if text.startswith("]]", hit.end() - 1)][following:] or hits
        if hits:
            found = hits[0].start()
    return "" if found is None else f", line {text.count(chr(10), 0, found) + 1}"
