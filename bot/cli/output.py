"""How commands print: JSON, tables and progress, and output files that appear only when they are complete."""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import msgspec

from bot.model.errors import Failure
from bot.system.files import private_opener
from bot.system.text import printable, printable_json, unfiltered

if TYPE_CHECKING:
    from bot.accounts.breaks import Break

MAX_LISTED = 20
"""The most skipped lines, bonds or sweep results that are printed for a person. `--json` gives more."""
_PROGRESS_LOG_SECONDS = 5.0


def print_json(document: object) -> None:
    print(printable_json(msgspec.json.Encoder(decimal_format="number").encode(document)))


def print_result(json: bool, result: object, text: str | None = None) -> None:
    """Prints the result as JSON if `json` is set. Otherwise it prints `text`, which is by default the result's own."""
    if json:
        print_json(result)
    else:
        print(text or result)


@contextmanager
def json_on_failure(json: bool) -> Iterator[None]:
    """Makes sure that a check which fails under `--json` still prints a JSON document."""
    try:
        yield
    except Failure as failure:
        if json:
            print_json({"ok": False, "problem": str(failure)})
        raise


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints aligned columns, with numbers to the right. Nothing is cut to fit, since every digit matters."""
    lines = [[*map(printable, headings)], *([_cell(value) for value in row] for row in rows)]
    columns = list(zip(*lines, strict=True))
    widths = [max(map(len, column)) for column in columns]
    numeric = [all(not cell.strip("+-.,%0123456789") for cell in column[1:]) for column in columns]
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        print("  ".join(cell.rjust(width) if right else cell.ljust(width) for cell, width, right in cells).rstrip())


def print_breaks(breaks: Sequence["Break"]) -> None:
    """Prints each bond of which a positions file has another face than we do, and then the trades that may say why."""
    if not breaks:
        return
    print()
    rows = [(each.id, each.name, each.ours, each.theirs, each.theirs - each.ours) for each in breaks]
    print_table(["id", "bond", "ours", "theirs", "difference"], rows)
    trades = [
        (each.id, trade.trade_id, f"{trade.time:%F %R}", "bought" if trade.side.sign > 0 else "sold", trade.face, cause)
        for each in breaks
        for trade in each.trades[:MAX_LISTED]
        for cause in [f"{trade.why}{': this would explain it' if trade.explains else ''}"]
    ]
    if trades:
        print()
        print_table(["id", "trade", "time (UTC)", "we", "face", "how it stands"], trades)


def _cell(value: object) -> str:
    if value is None:
        return ""
    return f"{value:,}" if isinstance(value, int) else printable(str(value))


@contextmanager
def progress(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function that shows progress on standard error, given the number done and the total (0 if unknown).

    On a terminal it rewrites one line. Into a log it writes a line every few seconds.
    """
    terminal, due = sys.stderr.isatty(), time.monotonic() + _PROGRESS_LOG_SECONDS

    def show(done: int, total: int) -> None:
        nonlocal due
        text = f"{done:,} of {total:,} {unit}" if total else f"{done:,} {unit}"
        if terminal:
            print(f"\r{text}", end="", file=unfiltered(sys.stderr), flush=True)
        elif time.monotonic() >= due:
            due = time.monotonic() + _PROGRESS_LOG_SECONDS
            print(text, file=sys.stderr, flush=True)

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # SIGTERM then tidies up as Ctrl-C does.
    try:
        yield show
    finally:
        if terminal:
            print("\r\x1b[K", end="", file=unfiltered(sys.stderr), flush=True)


@contextmanager
def output_file(path: Path | None) -> Iterator[TextIO | None]:
    """Yields a draft that replaces `path` once the block succeeds, or None if there is no path.

    Only its owner can read it. It is opened at once, so that a wrong path is found before the work and not after it.
    """
    if path is None:
        yield None
        return
    is_device = path.exists() and not path.is_file()  # A device such as /dev/stdout is written directly.
    target = path if is_device else path.resolve()
    draft = path if is_device else target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with open(draft, "w", encoding="utf-8", errors="backslashreplace", newline="", opener=private_opener) as file:
            yield file
        if not is_device:
            draft.replace(target)
    except OSError as error:
        raise Failure(f"{path} cannot be written: {error.strerror}. Name another file.") from None
    finally:
        if not is_device and draft.exists():
            draft.unlink()
