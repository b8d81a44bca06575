"""The subcommands of `rfobot adjust`, with which a trader steers the bot for a time without editing a file."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from msgspec.structs import replace

from bot.cli.options import DEFAULT_CONFIG, Config, Json, Reason, read_settings, required_reason
from bot.cli.output import print_json, print_result, print_table
from bot.model.adjustments import Adjustment
from bot.model.commands import Adjust, ClearAdjustment, Receipt
from bot.model.errors import Failure
from bot.system.text import printable, spelled_out

app = typer.Typer(
    help="Override a price, or block or widen some bonds, for a time.\n\n"
    'Example: rfobot adjust widen --state IL --bp 10 --for 1h --reason "downgrade"'
)


def _choosing(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Choosing the RFOs (all of them by default)")


For = Annotated[str | None, typer.Option("--for", metavar="SPAN", help="End after this long: 90s, 15m, 2h or 3d.")]
Until = Annotated[
    str | None, typer.Option("--until", metavar="WHEN", help="End at this New York time, or after this date.")
]
Ids = Annotated[list[str] | None, _choosing("--id", "ID", "This bond. Repeat a flag to name several.")]
Issuers = Annotated[list[str] | None, _choosing("--issuer", "NAME", "This issuer, written as in the bonds file.")]
States = Annotated[list[str] | None, _choosing("--state", "CODE", "This state.")]
Sectors = Annotated[list[str] | None, _choosing("--sector", "NAME", "This sector.")]
Ratings = Annotated[list[str] | None, _choosing("--rating", "RATING", "This rating.")]
Products = Annotated[list[str] | None, _choosing("--product", "PRODUCT", "Treasury, agency, corporate or municipal.")]
OurSide = Annotated[Literal["bid", "offer"] | None, _choosing("--side", "bid|offer", "Only this side of ours.")]
Summon = Annotated[bool | None, _choosing("--summon/--no-summon", None, "Only summonses, or only firm requests.")]
MinFace = Annotated[int | None, _choosing("--min-face", "FACE", "Requests of at least this face.")]
MaxFace = Annotated[int | None, _choosing("--max-face", "FACE", "Requests of at most this face.")]
MinYears = Annotated[float | None, _choosing("--min-years", "YEARS", "Bonds with at least these years to maturity.")]
MaxYears = Annotated[float | None, _choosing("--max-years", "YEARS", "Bonds with at most these years to maturity.")]
Bases = Annotated[list[str] | None, _choosing("--basis", "BASIS", "Fair values that rest on this, such as grid.")]


@app.command()
def price(
    identifier: Annotated[str, typer.Argument(metavar="ID", help="The bond's ISIN, CUSIP or FIGI.")],
    reason: Reason,
    price: Annotated[float | None, typer.Option("--price", metavar="PRICE", help="The new clean price.")] = None,
    yield_: Annotated[float | None, typer.Option("--yield", metavar="YIELD", help="The new yield, in percent.")] = None,
    span: For = None,
    until: Until = None,
    yes: Annotated[bool, typer.Option("--yes", help="Confirm a value that is far from the last one.")] = False,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Override one bond's fair value. Live quotes in it are priced afresh.

    A value that is far from the last fair value must be confirmed.

    Example: rfobot adjust price 91282CJZ5 --price 98.5 --until 16:00 --reason "mark is stale"
    """
    from bot.control.client import submit
    from bot.control.status import current_adjustments
    from bot.store.opening import open_reference
    from bot.tools.adjust import check_override, end_of

    now, settings, when = datetime.now(UTC), read_settings(config), {"id": [identifier]}
    wanted = Adjustment(kind="price", until=end_of(span, until, now), reason=required_reason(reason), when=when)
    with open_reference(settings) as reference:
        in_force = current_adjustments(config)
        override, doubt = check_override(
            settings, reference, replace(wanted, price=price, yield_=yield_), in_force, now
        )
    if doubt and not yes:
        try:
            typer.confirm(f"{doubt}\nUse it?", abort=True, err=True)
        except typer.Abort:
            raise Failure("\nNothing has changed. If the value is right, confirm it, or add --yes.") from None
    last = f"The last fair value was {override.last_fair:.3f}." if override.last_fair else "It had no fair value."
    _print_receipt(submit(settings, Adjust(override)), json, last)


@app.command()
def block(
    reason: Reason,
    span: For = None,
    until: Until = None,
    id_: Ids = None,
    issuer: Issuers = None,
    state: States = None,
    sector: Sectors = None,
    rating: Ratings = None,
    product: Products = None,
    side: OurSide = None,
    summon: Summon = None,
    min_face: MinFace = None,
    max_face: MaxFace = None,
    min_years: MinYears = None,
    max_years: MaxYears = None,
    basis: Bases = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Stop quoting some bonds, or all, and withdraw the live quotes in them.

    Example: rfobot adjust block --issuer "Acme Corp" --for 2h --reason "earnings"
    """
    _block_or_widen("block", **locals())


@app.command()
def widen(
    reason: Reason,
    bp: Annotated[float | None, typer.Option("--bp", metavar="N", help="Widen by basis points of yield.")] = None,
    points: Annotated[float | None, typer.Option("--points", metavar="N", help="Widen by points of price.")] = None,
    span: For = None,
    until: Until = None,
    id_: Ids = None,
    issuer: Issuers = None,
    state: States = None,
    sector: Sectors = None,
    rating: Ratings = None,
    product: Products = None,
    side: OurSide = None,
    summon: Summon = None,
    min_face: MinFace = None,
    max_face: MaxFace = None,
    min_years: MinYears = None,
    max_years: MaxYears = None,
    basis: Bases = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Bid lower and offer higher than the strategy does, in some bonds or in all. Live quotes move at once.

    Widenings that cover the same bond add up. A quote that would then break max_price_gap is passed.

    Example: rfobot adjust widen --state IL --bp 10 --for 1h --reason "downgrade"
    """
    _block_or_widen("widen", **locals())


@app.command("list")
def list_(json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """List the adjustments that are in force.

    Example: rfobot adjust list
    """
    from bot.control.status import current_adjustments

    if (found := current_adjustments(config)) and not json:
        rows = [(each.number, each.effect, each.end, each.by, each.reason) for each in found]
        print_table(["number", "adjustment", "until", "by", "reason"], rows)
    else:
        print_result(json, found, "No adjustments are in force.")


@app.command()
def clear(
    number: Annotated[int, typer.Argument(metavar="NUMBER", max=2**31, help="The number that `adjust list` shows.")],
    reason: Reason = "",
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """End an adjustment now.

    Example: rfobot adjust clear 3 --reason "the news is out"
    """
    from bot.control.client import submit_to_config

    receipt = submit_to_config(config, ClearAdjustment(number, spelled_out(reason)))
    print_result(json, receipt.adjustment, " ".join([f"Adjustment {number} is cleared.", *receipt.notes]))


def _block_or_widen(
    kind: Literal["block", "widen"],
    reason: str,
    span: str | None,
    until: str | None,
    json: bool,
    config: Path,
    bp: float | None = None,
    points: float | None = None,
    **flags: Any,
) -> None:
    from bot.control.client import submit
    from bot.store.opening import open_reference
    from bot.tools.adjust import check_widening, choose_bonds, end_of

    now, settings = datetime.now(UTC), read_settings(config)
    wanted = Adjustment(kind=kind, until=end_of(span, until, now), reason=required_reason(reason), bp=bp, points=points)
    if kind == "widen":
        check_widening(bp, points)
    with open_reference(settings) as reference:
        when, count = choose_bonds(reference, {key.rstrip("_"): value for key, value in flags.items()}, now)
    receipt = submit(settings, Adjust(replace(wanted, when=when)))
    _print_receipt(receipt, json, f"It covers {count:,} bond{'s' * (count != 1)}.")


def _print_receipt(receipt: Receipt, json: bool, note: str) -> None:
    if json:
        print_json(receipt.adjustment)
    else:
        print(printable(str(receipt.adjustment)))
        print(note, *receipt.notes)
