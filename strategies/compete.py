"""The `compete` strategy."""

from bot.api import Field, Pass, Quote, Rfo, Strategy, View, band_margin, near_de_minimis

NOISE = 1e-9


class Compete(Strategy):
    """Quotes a tick better than the best rival, between an opening margin and a floor."""

    class Params(Strategy.Params):
        margin: float = Field(0.4, ge=0)
        """The margin in points, while no rival is tighter."""
        floor: float = Field(0.1, ge=0)
        """The least margin after fees, in points."""
        max_changes: int = Field(5, ge=0)
        band_share: float = Field(0.5, ge=0)
        """The share of an estimate's band that is added to the margin and to the floor."""
        de_minimis_bp: float = Field(15, ge=0)

    params: Params

    def price(self, rfo: Rfo, view: View) -> Quote | Pass:
        if near_de_minimis(view, self.params.de_minimis_bp):
            return Pass("near de minimis")
        parts = {"margin": self.params.margin} | band_margin(view, self.params.band_share)
        if (rival := best_rival(rfo, view)) is not None:
            parts["to beat the best rival"] = min(margin_at(rival, rfo, view) - view.tick - sum(parts.values()), 0)
        if (shortfall := self._floor(view) - sum(parts.values())) > 0:
            parts["up to the floor"] = shortfall
        return Quote(view.fair.price - rfo.sign * sum(parts.values()), parts=parts)

    def reprice(self, rfo: Rfo, view: View) -> Quote | Pass | None:
        assert view.quote is not None
        ours, wanted = view.quote.price, self.price(rfo, view)
        may_change = view.quote.changes < self.params.max_changes
        if isinstance(wanted, Pass):
            return wanted
        if margin_at(ours, rfo, view) < self._floor(view) - NOISE:
            return wanted if may_change else Pass("past the floor")
        # A leading quote is not widened, because a feed of best prices alone hides the rivals behind it.
        rival = best_rival(rfo, view)
        caught = rival is not None and rfo.sign * (rival - ours) > -NOISE
        can_improve = rfo.sign * (wanted.price - ours) > view.tick - NOISE
        return wanted if may_change and caught and can_improve else None

    def _floor(self, view: View) -> float:
        return view.fees + self.params.floor + sum(band_margin(view, self.params.band_share).values())


def best_rival(rfo: Rfo, view: View) -> float | None:
    """Returns the best rival price. It skips our own firm, and all-or-none orders too large for this request."""
    for level in view.book.rivals(rfo.side):
        if not level.same_firm and not (level.all_or_none and level.face > rfo.face):
            return level.price
    return None


def margin_at(price: float, rfo: Rfo, view: View) -> float:
    return rfo.sign * (view.fair.price - price)
