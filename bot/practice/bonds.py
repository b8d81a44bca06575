"""The bonds that the simulator trades: a store's own, or made-up ones that are first loaded into the store."""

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
from bot.simulator.structures import made_up_cpi
from bot.simulator.universe import made_up_bonds, made_up_curve
from bot.store.reference.store import ReferenceStore
from bot.valuation.valuer import Valuer

PricedBonds = list[tuple[Bond, float | None]]

MADE_UP = "made up"
"""The file name that each batch of made-up data bears."""
_MADE_UP_BONDS = 200
_MAX_BONDS = 20_000
_INVENTORY_BONDS = 140
_INVENTORY_FACE = 50_000


def is_made_up(store: ReferenceStore) -> bool:
    """Returns whether the store is empty or holds only made-up data. No other store is ever given any."""
    return all(batch.file == MADE_UP for batch in store.batches())


def load_made_up_bonds(store: ReferenceStore, seed: int, now: datetime) -> PricedBonds:
    """Loads made-up bonds with their marks, a curve and the CPI, and returns the bonds with their prices."""
    bonds = list(made_up_bonds(_MADE_UP_BONDS, seed, day_of(now)))
    marks = [Mark(bond.id, now, Decimal(str(price))) for bond, price in bonds]
    terms, cpi = [bond for bond, _ in bonds], made_up_cpi(day_of(now))
    store.load(now, bonds=terms, marks=marks, curves=[made_up_curve(now)], cpi=cpi, file=MADE_UP)
    return [*bonds]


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


def starting_inventory(bonds: PricedBonds, seed: int) -> SetPositions:
    """Returns a command that gives the bot positions to offer from, since it does not sell short."""
    priced = [(bond, price) for bond, price in bonds if price]
    chosen = Random(seed).sample(priced, min(_INVENTORY_BONDS, len(priced)))
    holdings = tuple(Holding(bond.id, _INVENTORY_FACE, round(Decimal(price), 3)) for bond, price in chosen)
    return SetPositions(holdings, None, partial=False, file=MADE_UP)


def behaviour_for(settings: Settings) -> VenueBehaviour:
    """Returns the behaviour of a venue that has set up the account as the settings say."""
    venue = settings.venue
    return VenueBehaviour(
        units=venue.units, quote_units=venue.quote_units, id_source=venue.id_source, change_size=venue.change_size
    )
