"""The book's face and DV01 by group and by key maturity, and how much of each limit it uses."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import Literal, NamedTuple

from msgspec import Struct

from bot.accounts.hedge import KeyMaturity, key_maturities, usable_treasuries
from bot.accounts.statement import Unvalued, unvalued_position
from bot.bonds.curve import TREASURY
from bot.bonds.naming import trader_name
from bot.bonds.pricing import years_between
from bot.bonds.terms import Bond
from bot.config.groups import USUAL_BUCKETS, bucket_years
from bot.config.settings import Settings
from bot.config.values import folded
from bot.control.snapshots import read_trail_for_state
from bot.core.context import Context
from bot.core.risk.groups import NO_VALUE
from bot.core.risk.usage import LimitUsage, limit_usage
from bot.core.state.state import State
from bot.engine.follower import TrailFollower
from bot.model.moment import Moment
from bot.store.opening import open_reference
from bot.store.reference.store import ReferenceStore
from bot.system.locks import is_running
from bot.valuation.marks import curve_years
from bot.valuation.profit import end_of, trades_flat

By = Literal["product", "state", "sector", "rating", "issuer", "maturity", "bond"]
_READ_AHEAD = 1000
"""This many bonds are read from the store in one query, which then has them at hand."""


class Held(NamedTuple):
    """One position. Its face is counted at its principal, as the limits count it."""

    id: str
    bond: Bond | None
    face: int
    dv01: float
    years: float
    """The tenor at which curves are read for the bond."""
    is_valued: bool
    """Whether it has a fair value, or has been repaid and needs none."""


class RiskLine(Struct):
    """What we hold of one group of bonds."""

    key: str
    face: int = 0
    """The longs less the shorts."""
    gross: int = 0
    """The longs plus the shorts."""
    dv01: float = 0.0
    bonds: int = 0
    name: str | None = None
    """For a bond, its issuer, coupon and maturity."""

    def add(self, held: Held) -> None:
        self.face += held.face
        self.gross += abs(held.face)
        self.dv01 += held.dv01
        self.bonds += 1


class Risk(Struct, frozen=True):
    """The risk of all that we hold. The fields are the JSON keys of `rfobot risk`."""

    dv01: float
    """The dollars that the book loses if all yields rise by one basis point."""
    face: int
    gross: int
    as_of: datetime
    by: str
    groups: list[RiskLine]
    key_maturities: list[KeyMaturity]
    limits: list[LimitUsage]
    """Unlike the rest, these count live quotes as filled."""
    unvalued: list[Unvalued]
    notes: list[str]
    names: dict[str, str]
    """The issuer, coupon and maturity of any bond that `limits` names, by its ID."""


def risk_now(settings: Settings, now: Moment, by: By = "product") -> Risk:
    """Works out the risk under the settings in force, which for a stopped bot are those that it would start with."""
    with read_trail_for_state(settings) as trail, open_reference(settings) as reference:
        follower = TrailFollower(trail)
        follower.catch_up()
        follower.advance_to(now)
        if follower.state.configured and is_running(settings.data_dir):
            settings = Settings.model_validate(follower.state.configured.settings)
        return book_risk(follower.state, settings, reference, now, by)


def book_risk(state: State, settings: Settings, reference: ReferenceStore, now: Moment, by: By = "product") -> Risk:
    """Works out the risk on the newest reference data. It uses up `state`, which must be of the day of `now`."""
    state.batch = reference.latest()
    context = Context(state, reference)
    context.advance(now)
    context.settings = settings
    valuer, held = context.valuer, list(_held(context, reference))
    whole, groups = RiskLine("all"), dict[str, RiskLine]()
    for each in held:
        key = each.id if by == "bond" else _key_of(each.bond, by, valuer.settle)
        if (group := groups.get(folded(key))) is None:
            group = groups[folded(key)] = RiskLine(
                key, name=trader_name(each.bond) if each.bond and by == "bond" else None
            )
        group.add(each)
        whole.add(each)
    for line in (whole, *groups.values()):
        line.dv01 = round(line.dv01, 2) + 0.0
    lines = sorted(groups.values(), key=lambda line: _bucket_order(line.key) if by == "maturity" else -line.gross)
    candidates = [*settings.fair_value.benchmarks, *(reference.treasuries(valuer.settle) if held else ())]
    treasuries, curves = list(usable_treasuries(valuer, candidates, now.wall)), reference.curves(TREASURY, state.batch)
    risks = ((each.years, each.dv01) for each in held)
    keys = key_maturities(risks, treasuries, curves[-1] if curves else None, valuer.settle)
    unvalued = [
        unvalued_position(each.id, each.bond, state.positions.face(each.id)) for each in held if not each.is_valued
    ]
    notes, limits = list(_notes(by, lines, keys, unvalued)), limit_usage(context)
    names = reference.names(use.where for use in limits if use.rule == "max_position_face")
    return Risk(whole.dv01, whole.face, whole.gross, now.wall, by, lines, keys, limits, unvalued, notes, names)


def _held(context: Context, reference: ReferenceStore) -> Iterator[Held]:
    state, valuer = context.state, context.valuer
    bonds = sorted(bond for bond, position in state.positions.bonds.items() if position.face)
    valuer.make_room(len(bonds))
    for place, bond_id in enumerate(bonds):
        if not place % _READ_AHEAD:
            reference.find_all(bonds[place : place + _READ_AHEAD], state.batch)
        face = state.positions.face(bond_id)
        if (listing := valuer.find(bond_id)) is None:
            yield Held(bond_id, None, face, 0.0, 0.0, is_valued=False)
            continue
        bond, fair, principal = listing.bond, valuer.estimate(bond_id, context.now.wall), valuer.principal(listing)
        years = curve_years(bond, valuer.settle, fair.workout) if fair else _years_left(bond, valuer.settle)
        is_valued = fair is not None or (end_of(bond).day <= valuer.settle and not trades_flat(bond))
        yield Held(
            bond_id, bond, round(face * principal), face * principal * valuer.dv01(listing) / 100, years, is_valued
        )


def _key_of(bond: Bond | None, by: By, settle: date) -> str:
    if bond is None:
        return NO_VALUE
    if by == "maturity":
        years = _years_left(bond, settle)
        return next(bucket for bucket in USUAL_BUCKETS if years < bucket_years(bucket)[1])
    is_treasury = (by, bond.product) == ("issuer", "treasury")
    return (getattr(bond, by) or "").strip() or ("Treasury" if is_treasury else NO_VALUE)


def _years_left(bond: Bond, settle: date) -> float:
    return max(years_between(settle, end_of(bond).day), 0)


def _bucket_order(key: str) -> int:
    return (*USUAL_BUCKETS, NO_VALUE).index(key)


def _notes(by: By, groups: list[RiskLine], keys: list[KeyMaturity], unvalued: list[Unvalued]) -> Iterator[str]:
    if [group.key for group in groups] == [NO_VALUE]:
        yield f"No bond that we hold has a {by}. Load that column with `rfobot import bonds`."
    if unvalued:
        yield "The DV01 of a bond with no fair value is taken at par. That of a bond with no terms is left out."
    if any(key.hedge is None for key in keys):
        yield "No hedge can be worked out. Load the Treasury curve, or some Treasuries with fresh marks."
