"""Learning from recorded RFOs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from bot.cli import logs  # noqa: F401 (it adds its command to `import`)
from bot.cli.options import DEFAULT_CONFIG, Config, From, Json, To, print_json, print_table
from bot.cli.output import progress, written
from bot.model.errors import UsageError

if TYPE_CHECKING:
    from bot.backtest.recording.recording import Recording
    from bot.backtest.study import Study

app = typer.Typer()

Delay = Annotated[int, typer.Option(metavar="MS", min=0, max=600_000, help="How long each answer takes.")]
Seed = Annotated[int, typer.Option(metavar="N", help="For drawing the fills that the recording leaves unknown.")]

POINTS_SHOWN = 20


@app.command()
def backtest(
    start: From = None,
    end: To = None,
    tried: Annotated[
        Path | None, typer.Option("--try", metavar="FILE", help="Other settings, whole or in part, to compare.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Write a page with charts.")] = None,
    rows: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write a row for each RFO.")] = None,
    delay: Delay = 0,
    seed: Seed = 1,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Run the settings over recorded RFOs. It only reads the store, so the bot may be running.

    Example: rfobot backtest --try wider.toml --report wider.html
    """
    from bot.backtest import study

    if report and rows and report.resolve() == rows.resolve():
        raise UsageError("--report and --rows name the same file. Give each its own.")
    with _recording(config, start, end) as recording, written(report) as page, written(rows) as table:
        trial, present = study.trial_of(recording.settings, config.parent, delay / 1000, seed), None
        if tried:
            settings, folder = study.settings_to_try(tried, recording.settings, config.parent)
            trial, present = study.trial_of(settings, folder, delay / 1000, seed), trial
        with progress("RFOs") as show:
            found = study.backtest(recording, trial, present, table, show)
        _write_page(found, recording, page)
    _print(found, json, report, rows)


@app.command()
def report(
    start: From = None,
    end: To = None,
    out: Annotated[Path, typer.Option(metavar="OUT.html", help="The page to write.")] = Path("report.html"),
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Write the page of results for a period as it really went, with response times.

    Example: rfobot report --from 2027-01-04 --to 2027-01-08 --out week.html
    """
    from bot.backtest.study import live_period

    with _recording(config, start, end) as recording, written(out) as page, progress("RFOs") as show:
        found = live_period(recording, show)
        _write_page(found, recording, page)
    _print(found, json, out)


@app.command()
def fit(start: From = None, end: To = None, json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """Estimate the win curve from recorded quotes, as params for the `inventory` strategy.

    Example: rfobot fit --from 2027-01-04
    """
    from bot.backtest.fit import fit

    with _recording(config, start, end) as recording, progress("RFOs") as show:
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
def sweep(
    grid: Annotated[
        list[str], typer.Argument(metavar="PARAM=A,B,C...", help="Write STRATEGY.PARAM for one strategy's alone.")
    ],
    start: From = None,
    end: To = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Local processes. By default, one for each core.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    delay: Delay = 0,
    seed: Seed = 1,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Backtest a grid of strategies' params, choose on the earlier days, and report on the later ones.

    Example: rfobot sweep margin=0.1,0.2,0.3 widen_per_hour=0,0.5
    """
    from functools import partial

    from bot.backtest.parallel import in_processes, on_cluster
    from bot.backtest.recording.packed import pack_recording
    from bot.backtest.report.tables import shown
    from bot.backtest.study import trial_of
    from bot.backtest.sweep import named, read_grid, sweep

    if workers and scheduler:
        raise UsageError("--workers counts local processes, and --scheduler uses a cluster's. Give one of them.")
    with _recording(config, start, end) as recording, progress("RFOs read") as show:
        present = trial_of(recording.settings, config.parent, delay / 1000, seed)
        points, tape = read_grid(grid, present), pack_recording(recording, show)
    run = partial(on_cluster, address=scheduler) if scheduler else partial(in_processes, workers=workers)
    with progress("backtests") as show:
        swept = sweep(tape, present, points, run, show)
    if json:
        print_json(swept)
        return
    print("Earlier days: {} to {}. Later days: {} to {}.\n".format(*swept.earlier_days, *swept.later_days))
    later = ("profit", "margin", "certain_face", "expected_face", "possible_face")
    print_table(
        ["Params", "Earlier profit", "Later profit", "Later margin", "Certain face", "Expected", "Possible"],
        [
            [
                named(each.params),
                shown("profit", each.earlier["profit"]),
                *(shown(key, each.later[key]) for key in later),
            ]
            for each in (*swept.points[:POINTS_SHOWN], swept.present)
        ],
    )
    interval = " (95%: {:+,.0f} to {:+,.0f})".format(*swept.gain_interval) if swept.gain_interval else ""
    print(f"\nChosen on the earlier days, of {len(swept.points):,} tried: {named(swept.chosen.params)}")
    print(f"On the later days it made {swept.gain:+,.0f} dollars against the present settings{interval}.")
    print(*swept.notes, sep="\n")


def _recording(config: Path, start: str | None, end: str | None) -> "Recording":
    from bot.audit.period import period
    from bot.backtest.recording.recording import Recording
    from bot.config.file import load_settings

    return Recording(load_settings(config), *period(start, end))


def _write_page(study: "Study", recording: "Recording", page: TextIO | None) -> None:
    if page:
        from bot.backtest.report.html import render
        from bot.practice.bonds import MADE_UP

        page.write(render(study, simulated=MADE_UP in recording.files))


def _print(study: "Study", json: bool, *files: Path | None) -> None:
    from bot.backtest.report import tables

    results, present = study.results, study.present
    if json:
        print_json(study.document())
        return
    print(f"{'Backtest' if results.backtest else 'Live results'}, {tables.span(results)}")
    print_table(tables.figure_headings(results, present), tables.figure_rows(results, present))
    print("\nPassed:", ", ".join(f"{count:,} {reason}" for reason, count in results.passes.items()) or "none")
    if results.response_ms:
        print("Response times in ms:", ", ".join(f"{name} {time}" for name, time in results.response_ms.items()))
    if present:
        print("\nTried:", "; ".join(study.changes) or "no change")
        print(f"The answers differ on {study.differing:,} RFOs{', and most on these:' if study.differing else '.'}")
    if study.differences:
        print_table(tables.DIFFERENCE_COLUMNS, tables.difference_rows(study.differences))
    print("", *results.notes, *(f"Wrote {file}." for file in files if file), sep="\n")
