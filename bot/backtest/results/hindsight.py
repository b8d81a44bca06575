"""Fair values with the benefit of every mark in the store. They value fills and never price quotes."""

from datetime import UTC, datetime, timedelta
from math import inf

from bot.backtest.recording.timeline import ReferenceArchive, Timeline, day_at, start_of
from bot.bonds.terms import Bond
from bot.config.settings import Settings
from bot.model.view import Fair
from bot.valuation.valuer import Valuer


class HindsightValuer:
    """Values bonds at past moments, counting each mark from its own time. The times asked for must not go back."""

    def __init__(self, settings: Settings, archive: ReferenceArchive) -> None:
        self._settings, self._timeline = settings, Timeline(archive, as_adopted=False)
        self._midnight = -inf

    def bond(self, identifier: str, at: float) -> Bond | None:
        listing = self._valuer_at(at).find(identifier)
        return listing.bond if listing else None

    def fair(self, identifier: str, at: float) -> Fair | None:
        return self._valuer_at(at).estimate(identifier, datetime.fromtimestamp(at, UTC))

    def principal(self, identifier: str, at: float) -> float:
        valuer = self._valuer_at(at)
        return valuer.principal(listing) if (listing := valuer.find(identifier)) else 1.0

    def _valuer_at(self, at: float) -> Valuer:
        timeline = self._timeline
        timeline.now = max(timeline.now, at)
        if timeline.now >= min(timeline.next_change, self._midnight):
            timeline.renew()
            day = day_at(timeline.now)
            self._midnight = start_of(day + timedelta(days=1))
            self._valuer = Valuer(timeline, 0, self._settings, day, {})
        return self._valuer
