"""Fair values with the benefit of every mark in the store. They value positions and never price quotes."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from functools import partial
from math import inf
from operator import attrgetter

from bot.backtest.recording.timeline import ReferenceArchive, Timeline, day_at, start_of
from bot.bonds.calendar import day_of, settlement
from bot.bonds.curve import Curve
from bot.bonds.terms import Bond
from bot.config.settings import Settings
from bot.model.trades import Trade
from bot.model.view import Fair
from bot.valuation.marks import MarkPricer
from bot.valuation.principal import principal_of
from bot.valuation.profit import Valuation, end_of, trades_flat
from bot.valuation.rolling import RolledMarks
from bot.valuation.valuer import Valuer

_LAST_DAYS = timedelta(days=7)
"""A bond is valued on each of its last days, so that its yield is to its repayment by the time that comes."""


class HindsightValuer:
    """Values bonds at past moments, counting each mark from its own time. The times asked for must not go back."""

    def __init__(self, settings: Settings, archive: ReferenceArchive) -> None:
        self._settings, self._timeline = settings, Timeline(archive, as_adopted=False)
        self._midnight, self.read_at = -inf, archive.read_at
        self._rolled: RolledMarks = {}

    def bond(self, identifier: str, at: float) -> Bond | None:
        listing = self._valuer_at(at).find(identifier)
        return listing.bond if listing else None

    def fair(self, identifier: str, at: float) -> Fair | None:
        return self._valuer_at(at).estimate(identifier, datetime.fromtimestamp(at, UTC))

    def principal_and_dv01(self, identifier: str, at: float) -> tuple[float, float]:
        """Returns the bond's factor or index ratio and its DV01 in points, as the limits take them."""
        valuer = self._valuer_at(at)
        return (valuer.principal(listing), valuer.dv01(listing)) if (listing := valuer.find(identifier)) else (1.0, 0.0)

    def valuation(self, identifier: str, at: float) -> Valuation | None:
        """Returns what the bond is worth, which is its redemption price once it has been repaid."""
        valuer = self._valuer_at(at)
        if (listing := valuer.find(identifier)) is None:
            return None
        bond = listing.bond
        if (end := end_of(bond)).day <= (settle := valuer.settle_of(bond)):
            # A TIPS repays no less than its face. Any other bond repays what its last day found outstanding.
            principal = self._principal(bond, end.day if bond.kind == "tips" else end.day - timedelta(days=1))
            repaid = self._at_price(bond, end.day, end.price, max(principal, bond.kind == "tips"), None)
            return None if trades_flat(bond) else replace(repaid, redeemed=True)
        if (fair := valuer.estimate(identifier, datetime.fromtimestamp(at, UTC))) is None:
            return None
        curves = self._curves_of(bond)
        valuation = self._at_price(bond, settle, fair.price, fair.principal, curves[-1] if curves else None, fair)
        if not trades_flat(bond) and (pricing := valuer.last_pricing(bond, fair.source)):
            valuation.pricing = pricing  # This saves making it again.
        return valuation

    def unchanged_until(self, identifier: str, at: float) -> float:
        """Returns the moment up to which the bond, just valued, only earns carry. One step can then cover many days.

        That is now for a bond whose principal changes, and for one whose value depends on how old its data is.
        """
        if (listing := self._valuer_at(at).find(identifier)) is None:
            return self._timeline.next_change
        bond, marks, rules = listing.bond, listing.marks, self._settings.fair_value
        ages = (
            len(marks) > 1 or any(mark.spread is not None for mark in marks) or getattr(rules, bond.product).estimates
        )
        if ages or bond.sinks or bond.kind == "tips" or (bond.dated and bond.dated > day_at(at)):
            return at
        if (end := end_of(bond).day) <= day_at(at):
            return self._timeline.next_change
        return min(self._timeline.next_change, start_of(end - _LAST_DAYS))

    def valuation_of_trade(self, trade: Trade, fair: float, at: float) -> Valuation:
        """Returns the bond at the fair value that a trade was done on, as of the trade, even for a later bust."""
        bond, done = self.bond(trade.id, at), min(trade.time, datetime.fromtimestamp(at, UTC))
        if bond is None:
            return Valuation(None, settlement(day_of(done)), fair)
        settle, curves = settlement(day_of(done), bond.product), self._curves_of(bond)
        earlier = bisect_right(curves, done, key=attrgetter("as_of"))
        return self._at_price(
            bond, settle, fair, self._principal(bond, settle), curves[earlier - 1] if earlier else None
        )

    def _at_price(
        self, bond: Bond, settle: date, price: float, principal: float, curve: Curve | None, fair: Fair | None = None
    ) -> Valuation:
        index_ratio = partial(self._principal, bond) if bond.kind == "tips" else None
        beta = self._settings.fair_value.link_of(bond).beta
        return Valuation(bond, settle, price, principal, curve, beta, index_ratio, fair)

    def _curves_of(self, bond: Bond) -> Sequence[Curve]:
        return self._marks.curves(self._settings.fair_value.link_of(bond).curve)

    def _principal(self, bond: Bond, day: date) -> float:
        return principal_of(bond, day, self._marks)[0]

    def _valuer_at(self, at: float) -> Valuer:
        timeline = self._timeline
        timeline.now = max(timeline.now, at)
        if timeline.now >= min(timeline.next_change, self._midnight):
            timeline.renew()
            day = day_at(timeline.now)
            self._midnight = start_of(day + timedelta(days=1))
            self._valuer = Valuer(timeline, 0, self._settings, day, {}, self._rolled)
            self._marks = MarkPricer(timeline, 0, self._settings)
        return self._valuer
