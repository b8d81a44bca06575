"""`rfobot bond`, `calc` and `marks accept`, and the one place that adds them and `import` to the command."""

import csv
import sys
from datetime import datetime
from typing import Annotated, Any, Literal

import typer

from bot.cli import imports
from bot.cli.common import DEFAULT_CONFIG, Config, Json, print_json
from bot.model.errors import Failure

app = typer.Typer()
marks = typer.Typer(
    help="Release marks that were held back.\n\nExample: rfobot marks accept 91282CDJ7", no_args_is_help=True
)
app.add_typer(imports.app, name="import")
app.add_typer(marks, name="marks")


@app.command()
def bond(
    identifier: Annotated[str, typer.Argument(metavar="ID", help="An ISIN, a CUSIP or a FIGI.")],
    as_of: Annotated[
        str | None, typer.Option(metavar="WHEN", help="Show only what had been loaded by this date or time.")
    ] = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Show one bond's terms, mark and analytics.

    Example: rfobot bond 91282CDJ7
    """
    from bot.config.file import load_settings
    from bot.tools.bond import describe_bond

    facts = describe_bond(load_settings(config), identifier, as_of)
    if json:
        print_json(facts)
        return
    lines = [("mark", mark) for mark in filter(None, [facts.pop("mark"), *facts.pop("other_marks")])]
    lines += [("held back", mark) for mark in facts.pop("held_marks")]
    facts["calls"] = facts["calls"] or "unknown"
    analytics = facts.pop("analytics") or {}
    fair, no_fair_value = facts.pop("fair"), facts.pop("no_fair_value")
    del facts["isin"]
    for name, value in [
        *facts.items(),
        *((name, _mark_text(mark)) for name, mark in lines),
        *analytics.items(),
        ("fair value", fair["price"]) if fair else ("no fair value", no_fair_value),
    ]:
        if value is not None and value is not False:
            shown = "yes" if value is True else round(value, 6) if isinstance(value, float) else value
            print(f"{name.replace('_', ' '):17} {shown}")


@marks.command()
def accept(
    identifiers: Annotated[list[str], typer.Argument(metavar="ID...", help="ISINs, CUSIPs or FIGIs.")],
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Release marks that were held back for moving more than max_mark_jump.

    Example: rfobot marks accept 91282CDJ7 US023135CF19
    """
    from bot.config.file import load_settings
    from bot.tools.bond import fields_of
    from bot.tools.marks import accept_marks

    accepted = [fields_of(mark) for mark in accept_marks(load_settings(config), identifiers)]
    if json:
        print_json(accepted)
        return
    for mark in accepted:
        print(f"Accepted {mark['id']}: {_mark_text(mark)}")


@app.command()
def calc(
    file: imports.File,
    convention: Annotated[
        Literal["street", "treasury"], typer.Option(help="The market's, or that of Treasury auctions.")
    ] = "street",
    product: imports.Product = None,
    map_: imports.Map = None,
    sheet: imports.Sheet = None,
    dates: imports.Dates = None,
    rates: imports.Rates = None,
    decimal: imports.DecimalMark = None,
) -> None:
    """Work out prices and yields, as CSV. Each row has a bond's terms, settle, and price or yield.

    Example: rfobot calc bonds.csv > answers.csv
    """
    from bot.audit.export import spreadsheet_safe
    from bot.importers.options import ImportOptions
    from bot.importers.tabular.table import SkippedRow
    from bot.tools.calc import calculate

    options = ImportOptions(
        product=product, map=tuple(map_ or ()), sheet=sheet, dates=dates, rates=rates, decimal=decimal
    )
    rows, failed = [], []
    for name, answer in calculate(file, convention, options):
        if isinstance(answer, SkippedRow):
            failed.append(f"  line {answer.line}: {answer.cause}")
            rows.append([spreadsheet_safe(name), *[""] * 6, f"line {answer.line}: {answer.cause}"])
        else:
            numbers = answer.price, answer.yield_, answer.accrued, answer.duration, answer.dv01
            rows.append([spreadsheet_safe(name), *(f"{number:z.10f}" for number in numbers), str(answer.workout), ""])
    header = ["id", "price", "yield", "accrued", "duration", "dv01", "workout", "error"]
    csv.writer(sys.stdout, lineterminator="\n").writerows([header, *rows])
    if failed:
        raise Failure("\n".join([f"Rows without an answer: {len(failed):,}", *failed[: imports.SKIPS_SHOWN]]))


def _mark_text(mark: dict[str, Any]) -> str:
    from bot.importers.as_of import shown

    as_of: datetime = mark["as_of"]
    level = next(f"{name} {mark[name]}" for name in ("price", "yield", "spread") if mark[name] is not None)
    over = f" over {base}" if (base := mark["benchmark"] or mark["curve"]) else ""
    return f"{level}{over} as of {shown(as_of)}" + (f", from {mark['source']}" if mark["source"] else "")
