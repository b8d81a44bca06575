"""The `spread` strategy."""

from bot.api import Field, Pass, Quote, Rfo, Strategy, View, band_margin, near_de_minimis


class Margin(Strategy.Params):
    """A margin from fair value, given either in points or in basis points of yield."""

    margin: float = 0.25
    """The margin in points."""
    margin_bp: float | None = None
    """The margin in basis points of yield, in place of `margin`."""

    def model_post_init(self, _: object) -> None:
        if {"margin", "margin_bp"} <= self.model_fields_set:
            raise ValueError("give margin or margin_bp, not both")

    def points(self, rfo: Rfo, view: View) -> float:
        if self.margin_bp is None:
            return self.margin
        return rfo.sign * (view.fair.price - view.price_at(view.fair.yield_ + rfo.sign * self.margin_bp / 100))


class Tier(Margin):
    """The margin for requests within a range of face and of years to maturity. Both ends are included."""

    min_face: int = Field(0, ge=0)
    max_face: int | None = Field(None, ge=0)
    min_years: float = Field(0, ge=0)
    max_years: float | None = Field(None, ge=0)

    def model_post_init(self, _: object) -> None:
        if len({"margin", "margin_bp"} & self.model_fields_set) != 1:
            raise ValueError("give each tier either margin or margin_bp")

    def holds(self, face: int, years: float) -> bool:
        return (
            self.min_face <= face
            and self.min_years <= years
            and (self.max_face is None or face <= self.max_face)
            and (self.max_years is None or years <= self.max_years)
        )


class Spread(Strategy):
    """Quotes a set margin from fair value, by size and maturity, and wider as the mark ages or the band grows."""

    class Params(Margin):
        tiers: tuple[Tier, ...] = ()
        """The first tier that fits the request gives the margin."""
        widen_per_hour: float = Field(0, ge=0)
        """The share of the margin that is added for each hour of the mark's age."""
        band_share: float = Field(0.5, ge=0)
        """The share of an estimate's band that is added to the margin."""
        de_minimis_bp: float = Field(15, ge=0)

    params: Params

    def price(self, rfo: Rfo, view: View) -> Quote | Pass:
        if near_de_minimis(view, self.params.de_minimis_bp):
            return Pass("near de minimis")
        margin = self._tier(rfo, view) if self.params.tiers else self.params
        parts = {"margin": margin.points(rfo, view)}
        if self.params.widen_per_hour:
            parts["age of the mark"] = abs(parts["margin"]) * self.params.widen_per_hour * view.fair.age / 3600
        parts |= band_margin(view, self.params.band_share)
        return Quote(view.fair.price - rfo.sign * sum(parts.values()), parts=parts)

    def _tier(self, rfo: Rfo, view: View) -> Margin:
        """A bond that is called or pre-refunded counts its years to its redemption."""
        end = view.bond.redemption.day if view.bond.redemption else view.bond.maturity
        years = (end - view.settle).days / 365.25
        return next((tier for tier in self.params.tiers if tier.holds(rfo.face, years)), self.params)
