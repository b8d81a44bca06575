"""The commands that account for the whole book: pnl, risk and reconcile."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bot.cli import options
from bot.cli.data_import import AsOf, Profile
from bot.cli.options import DEFAULT_CONFIG, Config, From, Json, To, import_options, read_settings
from bot.cli.output import MAX_LISTED, print_breaks, print_json, print_table, progress

if TYPE_CHECKING:
    from bot.accounts.risk import Risk
    from bot.accounts.statement import Unvalued

app = typer.Typer()


@app.command()
def pnl(
    start: From = None,
    end: To = None,
    by: Annotated[
        Literal["strategy", "day", "product", "bond"],
        typer.Option(metavar="KEY", help="Split it by strategy, day, product or bond."),
    ] = "strategy",
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Show the whole book's profit, split into margin, carry, rates, credit and fees.

    It covers every position and trade, from the first unless you give --from. A position with no fair value is listed.

    Example: rfobot pnl --from today --by product
    """
    from bot.accounts.pnl import book_profit
    from bot.audit.period import period
    from bot.control.snapshots import read_trail_for_state
    from bot.system.clock import system_clock

    since, until = period(start, end)
    settings = read_settings(config)
    with read_trail_for_state(settings) as trail, progress("bonds") as show:
        statement = book_profit(settings, trail, since, until, system_clock().wall, show, daily=by == "day").statement(
            by
        )
    if json:
        print_json(statement)
        return
    print(f"Profit in dollars on {statement.covers}.\n")
    print_table(statement.headings, statement.rows(decimals=2))
    _print_gaps(statement.unvalued, "Not counted, for want of a fair value", statement.notes)


@app.command()
def risk(
    by: Annotated[
        Literal["product", "state", "sector", "rating", "issuer", "maturity", "bond"],
        typer.Option(metavar="KEY", help="Group by product, state, sector, rating, issuer, maturity or bond."),
    ] = "product",
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Show face and DV01 by group and by key maturity, the use of each limit, and a hedge.

    It sends no order.

    Example: rfobot risk --by state
    """
    from bot.accounts.risk import risk_now
    from bot.system.clock import system_clock

    found = risk_now(read_settings(config), system_clock(), by)
    if json:
        print_json(found)
    else:
        _print_risk(found)


@app.command()
def reconcile(
    file: options.File,
    partial: Annotated[bool, typer.Option("--partial", help="Compare only the bonds that are listed.")] = False,
    as_of: AsOf = None,
    profile: Profile = None,
    map_: options.Map = None,
    sheet: options.Sheet = None,
    dates: options.Dates = None,
    decimal: options.DecimalMark = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Compare a positions file with what we held at its time, and change nothing.

    Each difference comes with the trades that may explain it. The exit status is 1 if there is one.

    Example: rfobot reconcile custodian.csv --as-of 2027-01-04
    """
    from bot.importers.as_of import shown
    from bot.tools.reconcile import reconcile

    flags = {"partial": partial, "as_of": as_of, "profile": profile, "sheet": sheet, "dates": dates, "decimal": decimal}
    result = reconcile(read_settings(config), file, import_options(map_, **flags))
    if json:
        print_json(result)
    else:
        print(f"Bonds in the file: {result.compared:,}, as of {shown(result.as_of)}. Breaks: {len(result.breaks):,}.")
        print_breaks(result.breaks)
        for warning in result.warnings[:MAX_LISTED]:
            print(f"Warning: {warning}")
    raise typer.Exit(1 if result.breaks else 0)


def _print_risk(found: "Risk") -> None:
    from bot.accounts.statement import LOSS_COVERS

    groups = [(_label(each.key, each.name), each.bonds, each.face, each.gross, each.dv01) for each in found.groups]
    groups.append(("all", sum(each.bonds for each in found.groups), found.face, found.gross, found.dv01))
    print_table(
        [found.by, "bonds", "net face", "gross face", "DV01"], [(*row[:-1], f"{row[-1]:,.2f}") for row in groups]
    )
    if found.key_maturities:
        print()
        keys = [
            (key.years, f"{key.dv01:,.2f}")
            + (
                ("buy" if hedge.face > 0 else "sell", abs(hedge.face), _label(hedge.id, hedge.name))
                if hedge
                else (None,) * 3
            )
            for key in found.key_maturities
            for hedge in [key.hedge if key.hedge and key.hedge.face else None]
        ]
        print_table(["years", "DV01", "to hedge", "face", "of"], keys)
    if found.limits:
        print()
        fullest = sorted(found.limits, key=lambda use: -use.share)
        uses = [
            (use.rule, round(use.value), round(use.limit), f"{use.share:.0%}", where)
            for use in fullest
            for where in [
                LOSS_COVERS if use.rule == "max_daily_loss" else _label(use.where, found.names.get(use.where))
            ]
        ]
        print_table(["limit", "used, with live quotes", "of", "share", "where"], uses[: 2 * MAX_LISTED])
        if len(uses) > 2 * MAX_LISTED:
            print(f"and {len(uses) - 2 * MAX_LISTED:,} that are less used, which --json lists")
    _print_gaps(found.unvalued, "With no fair value", found.notes)


def _print_gaps(unvalued: Sequence["Unvalued"], heading: str, notes: Sequence[str]) -> None:
    if unvalued:
        print(f"\n{heading}: {len(unvalued):,}")
        rows = [(_label(each.id, each.name), each.face, each.reason) for each in unvalued[:MAX_LISTED]]
        print_table(["bond", "face", "why"], rows)
    if len(unvalued) > MAX_LISTED:
        print(f"and {len(unvalued) - MAX_LISTED:,} more, which --json lists")
    if notes:
        print("", *notes, sep="\n")


def _label(key: str | None, name: str | None) -> str:
    return "  ".join(filter(None, (key, name)))
