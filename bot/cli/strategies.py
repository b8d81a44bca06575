"""Writing a strategy, and seeing what it would quote."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from bot.cli import imports
from bot.cli.common import DEFAULT_CONFIG, Config, Json, print_json, print_table

app = typer.Typer()


@app.command()
def preview(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, TSV or xlsx, with id, side and face.")],
    map_: imports.Map = None,
    sheet: imports.Sheet = None,
    decimal: imports.DecimalMark = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Show what the bot would quote now for a list, and why. Nothing is sent or recorded.

    The side is ours: bid, buy or BWIC; offer, sell or OWIC. The rows count against the limits together.

    Example: rfobot preview list.csv
    """
    from bot.importers.options import ImportOptions
    from bot.tools.preview import preview

    result = preview(config, file, ImportOptions(map=tuple(map_ or ()), sheet=sheet, decimal=decimal))
    if json:
        print_json(result)
        return
    print_table(
        ["line", "id", "side", "face", "strategy", "price", "why"],
        ((rfo.line, rfo.id, rfo.side, rfo.face, rfo.strategy, rfo.price or "pass", rfo.why) for rfo in result.rfos),
    )
    quoted = sum(rfo.outcome == "quoted" for rfo in result.rfos)
    print(f"\n{quoted:,} quoted, {len(result.rfos) - quoted:,} passed. Nothing was sent.", *result.notes, sep="\n")


@app.command()
def new_strategy(
    name: Annotated[str, typer.Argument(metavar="NAME", help="For its file and its class.")],
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Write a working strategy and its test, in the folder of the settings file.

    Example: rfobot new-strategy short_paper
    """
    from bot.tools.new_strategy import write_strategy

    written = write_strategy(name, config.parent)
    print(f"Wrote {written.strategy} and {written.test}. Test it with: pytest {shlex.quote(str(written.test))}\n")
    print(f"To use it, put this in {config} above any other [[strategy]], since the first match gets the RFO:\n")
    print(f"{written.route}\n\nThen see its quotes with `rfobot preview`.")
