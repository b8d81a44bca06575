"""The options that several commands share, and the loading of the settings and stores that `--config` names."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from bot.model.errors import UsageError
from bot.system.text import spelled_out

if TYPE_CHECKING:
    from bot.config.settings import Settings
    from bot.importers.options import ImportOptions
    from bot.store.reference.store import ReferenceStore
    from bot.store.trail.store import TrailStore

DEFAULT_CONFIG = Path("config.toml")

Config = Annotated[Path, typer.Option("--config", metavar="FILE", help="The settings file.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
From = Annotated[
    str | None, typer.Option("--from", metavar="WHEN", help="Start on this New York date, at a time, or `today`.")
]
To = Annotated[str | None, typer.Option("--to", metavar="WHEN", help="End after this New York date, or at a time.")]
Reason = Annotated[
    str, typer.Option(metavar="WHY", help="Your reason. The trail keeps it with your name and the time.")
]


def _reading_option(flag: str, metavar: str, text: str) -> Any:
    """Declares an option that says how to read a file. The help lists these under a heading of their own."""
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading the file")


File = Annotated[Path, typer.Argument(metavar="FILE", help="A CSV, TSV or Excel file.")]
Product = Annotated[
    Literal["treasury", "agency", "corporate", "municipal"] | None,
    typer.Option("--product", metavar="PRODUCT", help="The default product: treasury, agency, corporate or municipal."),
]
Map = Annotated[
    list[str] | None,
    _reading_option("--map", "FIELD=COLUMN", "Read a field from this column, by heading or number. FIELD= ignores it."),
]
Sheet = Annotated[str | None, _reading_option("--sheet", "NAME", "Read this worksheet of the workbook.")]
Dates = Annotated[
    Literal["mdy", "dmy"] | None, _reading_option("--dates", "mdy|dmy", "Read 03/04 as March 4, or as 3 April.")
]
Rates = Annotated[
    Literal["percent", "fraction"] | None,
    _reading_option("--rates", "percent|fraction", "Read a rate of 0.05 as 0.05%, or as 5%."),
]
DecimalMark = Annotated[
    Literal["point", "comma"] | None, _reading_option("--decimal", "point|comma", "The file's decimal mark.")
]


def import_options(map_: list[str] | None, **flags: Any) -> "ImportOptions":
    from bot.importers.options import ImportOptions

    return ImportOptions(map=tuple(map_ or ()), **flags)


def required_reason(reason: str) -> str:
    """Refuses a blank reason, and spells out its control characters, since others will read it."""
    if not reason.strip():
        raise UsageError("Say why with --reason, since the trail keeps it.")
    return spelled_out(reason)


def read_settings(config: Path) -> "Settings":
    """Loads the settings file. The import waits until now because pydantic is slow to load."""
    from bot.config.file import load_settings

    return load_settings(config)


@contextmanager
def open_stores(settings: "Settings") -> Iterator[tuple["TrailStore", "ReferenceStore"]]:
    """Opens the trail, for reading only, and the reference store."""
    from bot.store.opening import open_reference, read_trail

    with read_trail(settings) as trail, open_reference(settings) as reference:
        yield trail, reference
