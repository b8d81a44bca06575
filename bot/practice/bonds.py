"""The bonds that the simulator trades: a store's own, or made-up ones that are first loaded into the store."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from msgspec.structs import replace

from bot.bonds.calendar import day_of
from bot.bonds.terms import Bond
from bot.config.settings import Settings
from bot.importers.options import ImportOptions
from bot.model.commands import SetPositions
from bot.model.errors import Failure
from bot.model.estimates import FIT_KINDS, VENUE_PRINTS
from bot.model.reference import Mark
from bot.model.trades import Holding
from bot.simulator.issuers import is_marked, made_up_issuers, moves_with_issuer
from bot.simulator.market import Market
from bot.simulator.scenario import VenueBehaviour
from bot.simulator.structures import made_up_cpi
from bot.simulator.universe import made_up_bonds, made_up_curve
from bot.store.reference.store import ReferenceStore
from bot.tools.imports import import_into
from bot.valuation.valuer import Valuer

PricedBonds = list[tuple[Bond, float | None]]

MADE_UP = "made up"
"""The file name that each batch of made-up data bears."""
_MADE_UP_BONDS = 200
_MADE_UP_ISSUERS = 12
_MAX_BONDS = 20_000
_MAX_HISTORY_BONDS = 1000
"""A history marks each of its bonds every hour, so its size and its time grow with their number."""
WITH_PRICES = ImportOptions(as_of="now", force=True)
"""The flags that take a bonds file's prices as today's, whatever its own date."""
_INVENTORY_BONDS = 140
_INVENTORY_FACE = 50_000


def is_made_up(store: ReferenceStore) -> bool:
    """Returns whether the store is empty or holds only made-up data. No other store is ever given any."""
    return all(batch.file in (MADE_UP, VENUE_PRINTS) or batch.kind in FIT_KINDS for batch in store.batches())


def made_up_for(settings: Settings, seed: int, now: datetime) -> PricedBonds:
    """Returns made-up bonds. Issuers with few marks are among them if the settings quote on any estimates."""
    issuers, day = _MADE_UP_ISSUERS if settings.fair_value.products_on() else 0, day_of(now)
    return [*made_up_bonds(_MADE_UP_BONDS, seed, day), *made_up_issuers(issuers, seed, day)]


def load_made_up_bonds(store: ReferenceStore, seed: int, now: datetime, own: PricedBonds | None = None) -> PricedBonds:
    """Loads made-up bonds, or `own`, with marks, a curve and the CPI, and returns the bonds with their prices."""
    bonds: PricedBonds = own or [*made_up_bonds(_MADE_UP_BONDS, seed, day_of(now))]
    marks = [Mark(bond.id, now, Decimal(str(price))) for bond, price in bonds if is_marked(bond)]
    terms, cpi = [bond for bond, _ in bonds], made_up_cpi(day_of(now))
    store.load(now, bonds=terms, marks=marks, curves=[made_up_curve(now)], cpi=cpi, file=MADE_UP)
    return bonds


def load_marks(store: ReferenceStore, market: Market, now: datetime) -> None:
    """Loads the marks, the curve and the CPI that a dealer would have now, which lag the true prices."""
    moment = now.timestamp()
    marks = [Mark(bond, now, Decimal(str(price))) for bond, price in market.marks(moment).items()]
    curve = replace(market.marked_curve(moment), as_of=now)
    store.load(now, marks=marks, curves=[curve], cpi=made_up_cpi(day_of(now)), file=MADE_UP)


def bonds_in_store(store: ReferenceStore, settings: Settings, now: datetime) -> PricedBonds:
    """Returns the store's bonds, each at the bot's own fair value. The true price then drifts away from that."""
    batch = store.latest()
    valuer = Valuer(store, batch, settings, day_of(now), {})
    bonds = [listing.bond for listing in store.listings(batch, _MAX_BONDS)]
    return [(bond, fair.price if (fair := valuer.estimate(bond.id, now)) else None) for bond in bonds]


def bonds_in_file(settings: Settings, path: Path, seed: int) -> PricedBonds:
    """Returns the bonds of a file that have prices, or a sample if it has many. No store is left with any of it."""
    with TemporaryDirectory() as folder, ReferenceStore(Path(folder)) as store:
        with advice_on_bonds_file():
            import_into(store, settings, "bonds", path, WITH_PRICES)
        priced: PricedBonds = [each for each in bonds_in_store(store, settings, datetime.now(UTC)) if each[1]]
    if not priced:
        raise Failure(f"No bond in {path.name} can be valued. Check that they have prices, and have not matured.")
    return Random(seed).sample(priced, min(len(priced), _MAX_HISTORY_BONDS))


@contextmanager
def advice_on_bonds_file() -> Iterator[None]:
    """Adds to a failure what the file of `--bonds` must be like."""
    try:
        yield
    except Failure as failure:
        advice = "--bonds needs terms and prices in one file, which `rfobot import` can read without flags."
        raise type(failure)(f"{failure}\n{advice}") from None


def starting_inventory(bonds: PricedBonds, seed: int) -> SetPositions:
    """Returns a command that gives the bot positions to offer from, since it does not sell short."""
    priced = [(bond, price) for bond, price in bonds if price]
    count = _INVENTORY_BONDS + sum(moves_with_issuer(bond) for bond, _ in priced) // 2
    chosen = Random(seed).sample(priced, min(count, len(priced)))
    holdings = tuple(Holding(bond.id, _INVENTORY_FACE, round(Decimal(price), 3)) for bond, price in chosen)
    return SetPositions(holdings, None, partial=False, file=MADE_UP)


def behaviour_for(settings: Settings) -> VenueBehaviour:
    """Returns the behaviour of a venue that has set up the account as the settings say."""
    venue = settings.venue
    return VenueBehaviour(
        units=venue.units, quote_units=venue.quote_units, id_source=venue.id_source, change_size=venue.change_size
    )
