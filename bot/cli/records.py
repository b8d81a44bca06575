"""Asking what the bot holds, and what it did."""

from typing import Annotated

import typer

from bot.cli.options import DEFAULT_CONFIG, Config, From, Json, To, print_json, print_table

app = typer.Typer()


@app.command()
def positions(json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """List what we hold. A short position has a negative face.

    Example: rfobot positions --json
    """
    from bot.audit import portfolio
    from bot.config.file import load_settings
    from bot.store.opening import open_reference, read_trail

    settings = load_settings(config)
    with read_trail(settings) as trail, open_reference(settings) as reference:
        lines = portfolio.positions(trail, reference)
    if json:
        print_json(lines)
    elif lines:
        rows = [(line.id, line.face, line.available, line.price, line.description) for line in lines]
        print_table(["id", "face", "available", "cost", "description"], rows)
    else:
        print("No positions.")


@app.command()
def trades(start: From = None, end: To = None, json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """List the trades that stand, as corrected.

    Example: rfobot trades --from 2027-01-04
    """
    from bot.audit import portfolio
    from bot.audit.narration import printable
    from bot.audit.period import period
    from bot.config.file import load_settings
    from bot.store.opening import open_reference, read_trail

    settings = load_settings(config)
    with read_trail(settings) as trail, open_reference(settings) as reference:
        found = portfolio.trades(trail, *period(start, end), reference)
    columns = ["trade_id", "id", "side", "face", "price", "accrued", "fees", "net_money", "settles", "contra", "cusip"]
    columns += [name for name in portfolio.CLEARING_FIELDS if any(trade[name] is not None for trade in found)]
    if json:
        print_json(found)
    elif found:
        rows = [(f"{trade['time']:%F %T}", *map(trade.get, columns)) for trade in found]
        shown = [[printable(cell) if isinstance(cell, str) else cell for cell in row] for row in rows]
        print_table(["time (UTC)", *columns], shown)
    else:
        print("No trades.")


@app.command()
def explain(
    identifier: Annotated[str, typer.Argument(metavar="ID", help="The RFO's own ID, a QuoteID or an ExecID.")],
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Tell one RFO's whole story.

    Example: rfobot explain RFO20270104-SD-000000000002
    """
    from bot.audit.explain import explain_rfo
    from bot.config.file import load_settings
    from bot.store.opening import read_trail

    with read_trail(load_settings(config)) as trail:
        story = explain_rfo(trail, identifier)
    if json:
        print_json(story)
    else:
        print(story)
