"""The commands for writing and judging strategies: new-strategy, preview, backtest, sweep, fit and report."""

import shlex
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from bot.cli import options
from bot.cli.options import DEFAULT_CONFIG, Config, From, Json, To, import_options, read_settings
from bot.cli.output import MAX_LISTED, output_file, print_json, print_table, progress
from bot.model.errors import UsageError

if TYPE_CHECKING:
    from bot.accounts.statement import Statement
    from bot.backtest.recording.recording import Recording
    from bot.backtest.results.scoring import Analysis

app = typer.Typer()

Delay = Annotated[int, typer.Option(metavar="MS", min=0, max=600_000, help="Delay each answer by this many ms.")]
Seed = Annotated[int, typer.Option(metavar="N", help="The random seed for fills that the recording leaves unknown.")]


@app.command()
def new_strategy(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The name for the strategy's file and class.")],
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


@app.command()
def preview(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV, TSV or Excel file with id, side and face.")],
    map_: options.Map = None,
    sheet: options.Sheet = None,
    decimal: options.DecimalMark = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Show what the bot would quote now for a list of bonds, and why.

    Nothing is sent or recorded. The rows count against the limits together.

    The side is ours: write bid, buy or BWIC if we would buy, and offer, sell or OWIC if we would sell.

    Example: rfobot preview list.csv
    """
    from bot.system.text import printable
    from bot.tools.preview import preview

    result = preview(config, file, import_options(map_, sheet=sheet, decimal=decimal))
    if json:
        print_json(result)
        return
    rows = [
        (rfo.line, rfo.id, rfo.name, rfo.side, rfo.face, rfo.strategy, rfo.price or "pass", rfo.why)
        for rfo in result.rfos
    ]
    print_table(["line", "id", "bond", "side", "face", "strategy", "price", "why"], rows)
    if estimates := [printable(line) for rfo in result.rfos for line in rfo.estimate_lines()]:
        print("", *estimates, sep="\n")
    quoted = sum(rfo.outcome == "quoted" for rfo in result.rfos)
    print(f"\n{quoted:,} quoted, {len(result.rfos) - quoted:,} passed. Nothing was sent.", *result.notes, sep="\n")


@app.command()
def backtest(
    start: From = None,
    end: To = None,
    tried: Annotated[
        Path | None, typer.Option("--try", metavar="FILE", help="Compare with these settings, whole or in part.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Write a page with charts.")] = None,
    rows: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write a row for each RFO.")] = None,
    delay: Delay = 0,
    seed: Seed = 1,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Show what the settings would have quoted and earned on recorded RFOs.

    It only reads the store, so the bot may be running.

    Example: rfobot backtest --try wider.toml --report wider.html
    """
    from bot.backtest import analysis

    if report and rows and report.resolve() == rows.resolve():
        raise UsageError("--report and --rows name the same file. Give each its own.")
    with _open_recording(config, start, end) as recording, output_file(report) as page, output_file(rows) as table:
        trial, present = analysis.make_run_spec(recording.settings, config.parent, delay / 1000, seed), None
        if tried:
            settings, folder = analysis.settings_to_try(tried, recording.settings, config.parent)
            trial, present = analysis.make_run_spec(settings, folder, delay / 1000, seed), trial
        with progress("RFOs") as show:
            result = analysis.backtest(recording, trial, present, table, show)
        _write_page(result, recording, page)
    _print_analysis(result, json, report, rows)


@app.command()
def sweep(
    grid: Annotated[
        list[str],
        typer.Argument(metavar="PARAM=A,B,C", help="The values to try. For one strategy, write STRATEGY.PARAM."),
    ],
    start: From = None,
    end: To = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Use this many local processes. The default is one per core.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    delay: Delay = 0,
    seed: Seed = 1,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Backtest every combination of some strategy params, and pick the best.

    It chooses on the earlier days of the recording, and reports how that choice did on the later days.

    Example: rfobot sweep margin=0.1,0.2,0.3 widen_per_hour=0,0.5
    """
    from bot.backtest.analysis import make_run_spec
    from bot.backtest.parallel import in_processes, on_cluster
    from bot.backtest.recording.packed import pack_recording
    from bot.backtest.report.tables import format_figure
    from bot.backtest.sweep import format_params, read_grid, sweep

    if workers and scheduler:
        raise UsageError("--workers counts local processes, and --scheduler uses a cluster's. Give one of them.")
    with _open_recording(config, start, end) as recording, progress("RFOs read") as show:
        present = make_run_spec(recording.settings, config.parent, delay / 1000, seed)
        points, packed = read_grid(grid, present), pack_recording(recording, show)
    run = partial(on_cluster, address=scheduler) if scheduler else partial(in_processes, workers=workers)
    with progress("backtests") as show:
        result = sweep(packed, present, points, run, show)
    if json:
        print_json(result)
        return
    print("Earlier days: {} to {}. Later days: {} to {}.\n".format(*result.earlier_days, *result.later_days))
    later = ("profit", "margin", "certain_face", "expected_face", "possible_face")
    print_table(
        ["Params", "Earlier profit", "Later profit", "Later margin", "Certain face", "Expected", "Possible"],
        [
            [
                format_params(each.params),
                format_figure("profit", each.earlier["profit"]),
                *(format_figure(key, each.later[key]) for key in later),
            ]
            for each in (*result.points[:MAX_LISTED], result.present)
        ],
    )
    interval = " (95%: {:+,.0f} to {:+,.0f})".format(*result.gain_interval) if result.gain_interval else ""
    print(f"\nChosen on the earlier days, of {len(result.points):,} tried: {format_params(result.chosen.params)}")
    print(f"On the later days it made {result.gain:+,.0f} dollars against the present settings{interval}.")
    print(*result.notes, sep="\n")


@app.command()
def fit(start: From = None, end: To = None, json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """Estimate from recorded quotes how the chance of winning depends on the margin.

    It prints the result as params for the `inventory` strategy.

    Example: rfobot fit --from 2027-01-04
    """
    from bot.backtest.fit import fit

    with _open_recording(config, start, end) as recording, progress("RFOs") as show:
        curve = fit(recording, show)
    if json:
        print_json(curve)
        return
    check = curve.check
    print(f"Fitted on {curve.quotes:,} quotes, {curve.days[0]} to {curve.days[1]}.")
    print(f"Standard errors: {curve.alpha_error} for alpha, {curve.beta_error} for beta.\n")
    print(f"Checked on {check.quotes:,} later quotes, {check.days[0]} to {check.days[1]}:")
    bands = [(f"{band.margin:.3f}", band.quotes, f"{band.predicted:.1%}", f"{band.won:.1%}") for band in check.bands]
    print_table(["Margin", "Quotes", "Predicted", "Won"], bands)
    print(f"Log loss {check.log_loss}, against {check.flat_log_loss} for a flat hit ratio. Lower is better.\n")
    print(*curve.notes, sep="\n")
    print('\n[[strategy]]\nname = "fitted"\nuse = "inventory"')
    print(f"params = {{ alpha = {curve.alpha}, beta = {curve.beta} }}")


@app.command()
def report(
    start: From = None,
    end: To = None,
    out: Annotated[Path, typer.Option(metavar="OUT.html", help="The page to write.")] = Path("report.html"),
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Write a page of the bot's actual results and response times for a period.

    Example: rfobot report --from 2027-01-04 --to 2027-01-08 --out week.html
    """
    from bot.accounts.pnl import profit_of_days
    from bot.backtest.analysis import live_period

    with _open_recording(config, start, end) as recording, output_file(out) as page, progress("RFOs") as show:
        result = live_period(recording, show)
        book = profit_of_days(recording, min(result.results.days), max(result.results.days))
        _write_page(result, recording, page, book)
    _print_analysis(result, json, out, book=book)


def _open_recording(config: Path, start: str | None, end: str | None) -> "Recording":
    from bot.audit.period import period
    from bot.backtest.recording.recording import Recording

    return Recording(read_settings(config), *period(start, end))


def _write_page(
    analysis: "Analysis", recording: "Recording", page: TextIO | None, book: "Statement | None" = None
) -> None:
    if page:
        from bot.backtest.report.html import render
        from bot.practice.bonds import MADE_UP

        page.write(render(analysis, simulated=MADE_UP in recording.files, book=book))


def _print_analysis(analysis: "Analysis", json: bool, *files: Path | None, book: "Statement | None" = None) -> None:
    from bot.backtest.report import tables

    results, present = analysis.results, analysis.present
    if json:
        print_json(analysis.document() | ({"book": book} if book else {}))
        return
    print(f"{'Backtest' if results.backtest else 'Live results'}, {tables.span(results)}")
    print_table(tables.figure_headings(results, present), tables.figure_rows(results, present))
    print(tables.COVERS)
    if bases := tables.valued_bases(results):
        print()
        print_table(["By basis", *bases], tables.basis_rows(bases))
    if book:
        print(f"\nThe whole book, with {book.covers}:")
        print_table(book.headings, book.rows(decimals=0))
    if book and book.unvalued:
        print(f"Positions left out for want of a fair value, which `rfobot pnl` lists: {len(book.unvalued):,}")
    if results.group_usage:
        print()
        print_table(tables.GROUP_COLUMNS, [*tables.group_rows(results)][:MAX_LISTED])
    if results.strategies:
        print()
        print_table(*tables.strategy_table(results))
    print("\nPassed:", ", ".join(f"{count:,} {reason}" for reason, count in results.passes.items()) or "none")
    if results.response_ms:
        print("Response times in ms:", ", ".join(f"{name} {time}" for name, time in results.response_ms.items()))
    if present:
        print("\nTried:", "; ".join(analysis.changes) or "no change")
        print(
            f"The answers differ on {analysis.differing:,} RFOs{', and most on these:' if analysis.differing else '.'}"
        )
    if analysis.differences:
        print_table(tables.DIFFERENCE_COLUMNS, tables.difference_rows(analysis.differences))
    print("", *results.notes, *(f"Wrote {file}." for file in files if file), sep="\n")
