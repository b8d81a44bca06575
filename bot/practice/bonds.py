"""What the practice venue trades: a store's own bonds, or made-up ones that are put into it."""

from datetime import datetime
from decimal import Decimal
from random import Random

from msgspec.structs import replace

from bot.bonds.calendar import day_of
from bot.bonds.terms import Bond
from bot.config.settings import Settings
from bot.model.commands import SetPositions
from bot.model.reference import Mark
from bot.model.trades import Holding
from bot.simulator.market import Market
from bot.simulator.scenario import VenueBehaviour
from bot.simulator.universe import made_up_bonds, made_up_curve
from bot.store.reference.store import ReferenceStore
from bot.valuation.valuer import Valuer

PricedBonds = list[tuple[Bond, float | None]]

MADE_UP = "made up"
"""Stands for the file in each batch of made-up data."""
MADE_UP_BONDS = 200
MOST_BONDS = 20_000
INVENTORY_BONDS = 140
INVENTORY_FACE = 50_000


def is_made_up(store: ReferenceStore) -> bool:
    """Also if it is empty. Only such a store is ever given made-up data."""
    return all(batch.file == MADE_UP for batch in store.batches())


def make_up(store: ReferenceStore, seed: int, now: datetime) -> PricedBonds:
    stock = list(made_up_bonds(MADE_UP_BONDS, seed, day_of(now)))
    marks = [Mark(bond.id, now, Decimal(str(price))) for bond, price in stock]
    store.load(now, bonds=[bond for bond, _ in stock], marks=marks, curves=[made_up_curve(now)], file=MADE_UP)
    return [*stock]


def load_marks(store: ReferenceStore, market: Market, now: datetime) -> None:
    """The marks and the curve that a dealer would have now, which lag the truth."""
    moment = now.timestamp()
    marks = [Mark(bond, now, Decimal(str(price))) for bond, price in market.marks(moment).items()]
    store.load(now, marks=marks, curves=[replace(market.marked_curve(moment), as_of=now)], file=MADE_UP)


def bonds_in_store(store: ReferenceStore, settings: Settings, now: datetime) -> PricedBonds:
    """Each bond at the bot's own fair value, which the true price then drifts away from."""
    batch = store.latest()
    valuer = Valuer(store, batch, settings, day_of(now), {})
    bonds = [listing.bond for listing in store.listings(batch, MOST_BONDS)]
    return [(bond, fair.price if (fair := valuer.estimate(bond.id, now)) else None) for bond in bonds]


def inventory(stock: PricedBonds, seed: int) -> SetPositions:
    """Something to offer from, since the bot does not sell short."""
    priced = [(bond, price) for bond, price in stock if price]
    chosen = Random(seed).sample(priced, min(INVENTORY_BONDS, len(priced)))
    holdings = tuple(Holding(bond.id, INVENTORY_FACE, round(Decimal(price), 3)) for bond, price in chosen)
    return SetPositions(holdings, None, partial=False, file=MADE_UP)


def behaviour_for(settings: Settings) -> VenueBehaviour:
    """A venue that has this account set up as the settings say."""
    venue = settings.venue
    return VenueBehaviour(
        units=venue.units, quote_units=venue.quote_units, id_source=venue.id_source, change_size=venue.change_size
    )
