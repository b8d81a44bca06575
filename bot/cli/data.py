"""The commands about bonds and their marks: bond, calc, estimate, marks and securities.

`data_import.py` has import.
"""

import csv
import sys
from typing import Annotated, Any, Literal

import typer

from bot.cli import data_import, options
from bot.cli.options import DEFAULT_CONFIG, Config, Json, import_options, read_settings
from bot.cli.output import MAX_LISTED, print_json, print_result, print_table
from bot.model.errors import Failure

app = typer.Typer()
marks = typer.Typer(help="Release marks that were held back.\n\nExample: rfobot marks accept 91282CDJ7")
securities = typer.Typer(help="Compare the venue's list of bonds with ours.\n\nExample: rfobot securities sync")
for name, group in {"import": data_import.app, "marks": marks, "securities": securities}.items():
    app.add_typer(group, name=name, no_args_is_help=True)


@app.command()
def bond(
    identifier: Annotated[str, typer.Argument(metavar="ID", help="An ISIN, a CUSIP or a FIGI.")],
    as_of: Annotated[
        str | None, typer.Option(metavar="WHEN", help="Show only what had been loaded by this date or time.")
    ] = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Show one bond's terms, marks, analytics and fair value.

    Example: rfobot bond 91282CDJ7
    """
    from bot.audit.estimates import evidence_text
    from bot.control.status import current_adjustments
    from bot.system.text import printable
    from bot.tools.bond import describe_bond

    fields = describe_bond(read_settings(config), identifier, as_of, () if as_of else current_adjustments(config))
    if json:
        print_json(fields)
        return
    mark, held = fields.pop("mark"), fields.pop("held_marks")
    lines = [("mark", f"{_mark_text(mark)}, in force")] if mark and mark not in held else []
    lines += [("other mark", _mark_text(other)) for other in fields.pop("other_marks") if other not in held]
    for each in held:
        newer = "is newer, and " if mark and each["as_of"] > mark["as_of"] else ""
        lines.append(("held back", f"{_mark_text(each)}, which {newer}waits for: rfobot marks accept {fields['id']}"))
    lines += (fields.pop("analytics") or {}).items()
    fair, no_fair_value = fields.pop("fair"), fields.pop("no_fair_value")
    lines.append(("fair value", fair["price"]) if fair else ("no fair value", no_fair_value))
    if fair and fair["band_bp"] is not None:
        lines += [("fair yield", fair["yield"]), ("basis", fair["basis"]), ("band", f"{fair['band_bp']:g} bp")]
        lines += (("evidence", printable(evidence_text(each))) for each in fair["evidence"])
    lines += [("principal", fair["principal"])] if fair and fair["principal"] != 1 else []
    lines += ((each.name, printable(f"{each.terms}: {each.reason}")) for each in fields.pop("adjustments"))
    fields["calls"] = fields["calls"] or "unknown"
    fields["end_of_month"] = {True: "yes", False: "no"}.get(fields["end_of_month"])
    del fields["isin"]
    print(fields.pop("name"))
    for name, value in (*fields.items(), *lines):
        if value is not None and value is not False:
            shown = "yes" if value is True else round(value, 6) if isinstance(value, float) else value
            print(f"{name.replace('_', ' '):17} {shown}")


@app.command()
def calc(
    file: options.File,
    convention: Annotated[
        Literal["street", "treasury"],
        typer.Option(metavar="street|treasury", help="Use the market's yield formula, or that of Treasury auctions."),
    ] = "street",
    product: options.Product = None,
    map_: options.Map = None,
    sheet: options.Sheet = None,
    dates: options.Dates = None,
    rates: options.Rates = None,
    decimal: options.DecimalMark = None,
) -> None:
    """Work out prices and yields for a file of bonds, and print them as CSV.

    Each row needs a bond's terms, a `settle` date, and either a `price` or a `yield`.

    Example: rfobot calc bonds.csv > answers.csv
    """
    from bot.audit.export import spreadsheet_safe
    from bot.importers.tabular.table import SkippedRow
    from bot.tools.calc import calculate

    reading = import_options(map_, product=product, sheet=sheet, dates=dates, rates=rates, decimal=decimal)
    rows, errors = [], []
    for name, answer in calculate(file, convention, reading):
        if isinstance(answer, SkippedRow):
            errors.append(f"line {answer.line}: {answer.cause}")
            rows.append([spreadsheet_safe(name), *[""] * 6, errors[-1], "", "", ""])
        else:
            worst, other = answer
            numbers = map(_decimals, (worst.price, worst.yield_, worst.accrued, worst.duration, worst.dv01))
            others = map(_decimals, (other.yield_to_maturity, other.average_life, other.yield_to_average_life))
            rows.append([spreadsheet_safe(name), *numbers, str(worst.workout), "", *others])
    header = ["id", "price", "yield", "accrued", "duration", "dv01", "workout", "error"]
    header += ["yield_to_maturity", "average_life", "yield_to_average_life"]
    csv.writer(sys.stdout, lineterminator="\n").writerows([header, *rows])
    if errors:
        raise Failure("\n  ".join([f"Rows without an answer: {len(errors):,}", *errors[:MAX_LISTED]]))


@app.command()
def estimate(
    force: Annotated[bool, typer.Option("--force", help="Use a fit even if it is much worse than the last.")] = False,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Fit the comparables now, and say how well they predict marks that were left out.

    A running bot uses the fit at once. An import of marks makes one too.

    Example: rfobot estimate
    """
    from bot.tools.estimate import estimate

    report = estimate(read_settings(config), force)
    if json:
        print_json(report)
    else:
        headings = ["product", "bonds", "marks", "median error", "mean error", "band held", "quotable"]
        print_table(headings, (each.cells() for each in report.products))
        print(f"\n{report.quotable:.0%} of the {report.bonds:,} stored bonds can now be quoted.")
        for line in (*(each.shares() for each in report.products), *report.notes):
            print(line)
    problems = [each.problem for each in report.products if each.problem]
    if not report.ok:
        raise Failure("\n".join(problems))
    for problem in () if json else problems:
        print(problem)


@marks.command()
def accept(
    identifiers: Annotated[list[str], typer.Argument(metavar="ID", help="One or more ISINs, CUSIPs or FIGIs.")],
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Release marks that were held back for jumping, or for lying far from the Treasury curve.

    Example: rfobot marks accept 91282CDJ7 US023135CF19
    """
    from bot.audit.export import fields_of
    from bot.tools.marks import accept_marks

    accepted = [fields_of(mark) for mark in accept_marks(read_settings(config), identifiers)]
    print_result(json, accepted, "\n".join(f"Accepted {mark['id']}: {_mark_text(mark)}" for mark in accepted))


@securities.command()
def sync(config: Config = DEFAULT_CONFIG, json: Json = False) -> None:
    """Ask the venue's test environment for its list of bonds, and show which lack terms or marks.

    It logs on to the TR session, so stop the bot first.

    Example: rfobot securities sync --json
    """
    from bot.tools.securities import sync

    coverage = sync(read_settings(config))
    if json:
        print_json(coverage)
        return
    ready = coverage.listed - len(coverage.without_terms) - len(coverage.without_marks)
    print(f"The venue lists {coverage.listed:,} bonds, and {ready:,} have terms and a mark.")
    for lack, kind, names in (("terms", "bonds", coverage.without_terms), ("a mark", "marks", coverage.without_marks)):
        if names:
            print(f"\nWithout {lack}: {len(names):,}. Load them with `rfobot import {kind}`.")
            print(*(f"  {name}" for name in names[:MAX_LISTED]), sep="\n")
        if len(names) > MAX_LISTED:
            print(f"  and {len(names) - MAX_LISTED:,} more, which --json lists")


def _decimals(number: float | None) -> str:
    return "" if number is None else f"{number:z.10f}"


def _mark_text(mark: dict[str, Any]) -> str:
    from bot.importers.as_of import shown

    level = next(f"{name} {mark[name]}" for name in ("price", "yield", "spread") if mark[name] is not None)
    over = f" over {base}" if (base := mark["benchmark"] or mark["curve"]) else ""
    return f"{level}{over} as of {shown(mark['as_of'])}" + (f", from {mark['source']}" if mark["source"] else "")
