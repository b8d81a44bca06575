"""Yields and bands for bonds with no mark, and for bonds with an old one, from the marks of one product."""

from typing import NamedTuple

import numpy as np

from bot.comparables import bands
from bot.comparables.bands import Flags
from bot.comparables.mixed_model import MixedModel
from bot.comparables.prediction import predict
from bot.comparables.traits import Floats, Indices, Traits

MIN_MARKS = 10
MIN_ISSUERS = 10
"""With marks from fewer issuers, nothing shows how far a new issuer may lie from them."""
MIN_BAND_BP = 1.0
DAILY_CHANGE = 0.04
"""About how large a day's changes in spreads are, compared with the differences between bonds' spreads."""


class Estimates(NamedTuple):
    """A spread in percent and a band in basis points for each of some bonds, and the marks that weighed most."""

    spread: Floats
    band_bp: Floats
    """This is infinite where the marks cannot say how wrong the spread may be."""
    marks: Indices
    weights: Floats


class Accuracy(NamedTuple):
    """How well a model predicts each of its marks from the others."""

    median_error_bp: float
    mean_error_bp: float
    band_held: float


class Scale:
    """The scale on which spreads are modelled.

    Credit spreads differ, and move, in proportion to their size, so they are taken in logarithms, from an origin a
    little under the tightest. Near that origin the scale turns linear, so that it suits any spread, however negative.
    """

    KNEE = 0.3

    def __init__(self, spreads: Floats, proportional: bool) -> None:
        self._knee = float(np.quantile(spreads, 0.02)) - 0.35 if proportional else np.inf
        self._proportional = proportional

    def of(self, spreads: Floats) -> Floats:
        if not self._proportional:
            return spreads
        above = (spreads - self._knee) / self.KNEE
        return np.minimum(above, 0) + np.log1p(np.maximum(above, 0))

    def spreads(self, values: Floats) -> Floats:
        if not self._proportional:
            return values
        return np.asarray(self._knee + self.KNEE * (np.minimum(values, 0) + np.expm1(np.clip(values, 0, 10))))

    def bp_per_unit(self, values: Floats) -> Floats:
        return 100 * (self.KNEE * np.exp(np.clip(values, 0, 10)) if self._proportional else np.ones_like(values))


class SpreadModel:
    """The model of one product's spreads or, given the `earlier` spreads of the same bonds, of their changes."""

    def __init__(
        self, product: str, marked: Traits, spreads: Floats, earlier: Floats | None = None, days: float = 0.0
    ) -> None:
        self._product, self._scale = product, Scale(spreads, proportional=product == "corporate")
        start = self._start(earlier)
        size = 1.0 if earlier is None else min(DAILY_CHANGE * max(days, 1) ** 0.5, 1.0)
        model = self._model = MixedModel(marked, self._scale.of(spreads) - start, size)
        blocks = model.blocks.of(marked)

        def errors(predicted: Floats, variance: Floats) -> tuple[Floats, Floats]:
            error_bp = 100 * np.abs(self._scale.spreads(start + predicted) - spreads)
            return error_bp, error_bp / (self._scale.bp_per_unit(start + predicted) * np.sqrt(variance))

        self._errors_bp, scores = errors(*model.without_each_mark())
        self._issuer_scales, without_own = bands.issuer_scales(scores, blocks)
        self._scores, self._has_siblings = scores / without_own, model.blocks.sizes[blocks] > 1
        self._new_issuer_scores = errors(*model.without_each_issuer())[1]
        disbelieved_bp = 100 * np.abs(self._scale.spreads(start + model.fitted()) - spreads)
        self._least_bands_bp = bands.upper_medians(disbelieved_bp, blocks, len(model.blocks.sizes))
        """Marks that look wrong may be news of their issuer. So a band reaches them, unless they are outnumbered."""
        self._awkward = self._is_awkward(marked, spreads)
        self._knows_issuers = earlier is not None or len(np.unique(marked["issuer"])) >= MIN_ISSUERS

    def estimate(self, bonds: Traits, earlier: Floats | None = None) -> Estimates:
        found = predict(self._model, bonds)
        values = self._start(earlier) + found.value
        spreads, known = self._scale.spreads(values), self._has_siblings
        awkward = self._is_awkward(bonds, spreads)
        with_marks = bands.multiples(self._scores[known], self._awkward[known], awkward)
        without = bands.multiples(self._new_issuer_scores, self._awkward, awkward) if self._knows_issuers else np.inf
        multiples = np.where(found.block >= 0, with_marks * self._issuer_scales[found.block], without)
        band_bp = multiples * self._scale.bp_per_unit(values) * np.sqrt(found.variance)
        band_bp = np.maximum(band_bp, np.where(found.block >= 0, self._least_bands_bp[found.block], 0))
        return Estimates(spreads, np.maximum(band_bp, MIN_BAND_BP), found.marks, found.weights)

    def accuracy(self) -> Accuracy:
        """Each fifth of the marks is judged by a band that was sized on the errors of the other four."""
        held, fifths = np.empty(len(self._scores), bool), np.arange(len(self._scores)) % 5
        for fifth in range(5):
            for scores, judged, evidence in (
                (self._scores, self._has_siblings, self._has_siblings),
                (self._new_issuer_scores, ~self._has_siblings, True),
            ):
                these, others = judged & (fifths == fifth), evidence & (fifths != fifth)
                held[these] = scores[these] <= bands.multiples(
                    scores[others], self._awkward[others], self._awkward[these]
                )
        held |= self._errors_bp <= MIN_BAND_BP
        return Accuracy(float(np.median(self._errors_bp)), float(self._errors_bp.mean()), float(held.mean()))

    def _start(self, earlier: Floats | None) -> Floats | float:
        return 0.0 if earlier is None else self._scale.of(earlier)

    def _is_awkward(self, bonds: Traits, spreads: Floats) -> Flags:
        """Returns which bonds are municipals with a low coupon, a near call, or a price under de minimis."""
        if self._product != "municipal":
            return np.zeros(len(bonds), bool)
        years, rate = bonds["years"], np.maximum(bonds["curve"] + spreads, 0.01) / 100
        discount = (100 * rate - bonds["coupon"]) * -np.expm1(-rate * years) / rate
        near_call = bonds["call_years"] < np.minimum(years, 2)
        awkward: Flags = (bonds["coupon"] < 4) | near_call | (discount > 0.25 * np.floor(years))
        return awkward
