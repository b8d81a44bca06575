"""Fitting the win curve, 1 / (1 + exp(alpha + beta * margin)), to every recorded quote, won or not."""

from array import array
from datetime import date
from math import inf

import numpy as np
from msgspec import Struct
from scipy.optimize import root
from scipy.special import expit

from bot.backtest.analysis import split_days
from bot.backtest.fill_model.auction import Auction, FillEstimate
from bot.backtest.fill_model.open_auctions import OpenAuctions
from bot.backtest.recording.events import Recorded
from bot.backtest.recording.recording import Progress, Recording
from bot.backtest.recording.timeline import day_at
from bot.backtest.results.figures import Array
from bot.backtest.results.hindsight import HindsightValuer
from bot.model import facts, inputs
from bot.model.errors import Failure

MIN_QUOTES, MIN_WINS_AND_LOSSES = 100, 20
MIN_MARGIN_DEVIATION = 0.005
"""The least standard deviation of the margins, in points. Rounding to the tick alone gives less."""
BANDS = 5


class MarginBand(Struct):
    """The predicted and the actual hit ratio of the quotes near one margin."""

    margin: float
    quotes: int
    predicted: float
    won: float


class Validation(Struct):
    """How well a fitted win curve predicts the later days, which it was not fitted on."""

    days: tuple[date, date]
    quotes: int
    predicted: float
    won: float
    log_loss: float
    flat_log_loss: float
    """The log loss of a curve that ignores the margin. A lower loss is better."""
    bands: list[MarginBand]


class WinCurve(Struct):
    """The fitted chance that a quote wins at each margin, and what the fit rests on."""

    alpha: float
    beta: float
    alpha_error: float
    beta_error: float
    """The standard error of `beta`, as `alpha_error` is of `alpha`."""
    days: tuple[date, date]
    quotes: int
    margins: tuple[float, float]
    check: Validation
    notes: list[str]


class _QuoteCollector:
    """Gathers each recorded quote's day, margin and win. A shadow quote's win is the fill model's chance."""

    def __init__(self, recording: Recording) -> None:
        self._values = array("d")
        self.shadow = self.unusable = 0
        self._valuer = HindsightValuer(recording.settings, recording.archive)
        self._auctions = OpenAuctions(recording.settings.venue, self._add_quote)

    def handle(self, event: Recorded) -> None:
        auctions, record = self._auctions, event.record
        auctions.close_due(event.at)
        if isinstance(record, inputs.QuoteRequest):
            if record.rfo not in auctions.open and not record.fix.resent:
                auctions.start(event, record)
            if (started := auctions.open.get(record.rfo)) and (bond := self._valuer.bond(started.security, event.at)):
                fair = self._valuer.fair(bond.id, event.at)
                started.fair, started.product = fair.price if fair else None, bond.product
        else:
            auctions.handle(event)
        if auction := auctions.open.get(getattr(record, "rfo", None) or ""):
            self._follow_quote(auction, event)

    def finish(self) -> Array:
        """Returns three rows: the quotes' days as ordinals, their margins and their wins."""
        self._auctions.close_due(inf)
        return np.array(self._values).reshape(-1, 3).T

    def _follow_quote(self, auction: Auction, event: Recorded) -> None:
        record, quote = event.record, auction.simulated
        if isinstance(record, facts.Quoted | facts.QuoteChanged):
            auction.fair = record.fair or auction.fair
        if auction.recorded:
            auction.simulated = auction.recorded
        elif isinstance(record, facts.Quoted | facts.QuoteChanged):
            all_or_none = isinstance(record, facts.Quoted) and record.all_or_none  # A change does not alter it.
            auction.simulated = auction.place(quote, float(record.price), record.face, all_or_none, event.at)
        elif quote and isinstance(record, facts.Withdrawn | inputs.Unsent):
            quote.ended_at = min(quote.ended_at, event.at)

    def _add_quote(self, auction: Auction, estimate: FillEstimate) -> None:
        quote = auction.simulated
        if quote is None or (quote.ended_at < auction.collection_ends and not auction.fills.face):
            return  # The quote ended before the auction was decided.
        sent = auction.recorded is not None
        if auction.fair is None or not (sent or (auction.sees_prints and estimate.chance is not None)):
            self.unusable += 1
            return
        self.shadow += not sent
        day, margin = day_at(auction.collection_ends), auction.sign * (auction.fair - quote.prices[-1])
        self._values.extend((day.toordinal(), margin, bool(auction.fills.face) if sent else estimate.fill_chance))


def fit(recording: Recording, progress: Progress = lambda done, total: None) -> WinCurve:
    """Fits the curve on the recording's earlier days, and validates it on the later ones."""
    quotes = _QuoteCollector(recording)
    for event in recording.events(progress):
        quotes.handle(event)
    days, margins, won = quotes.finish()
    if not won.any():
        raise Failure(
            "There is nothing to fit: the recording has no quote with a fair value and a fill or a print. "
            "Quote live, or in shadow mode with venue.ob and venue.md set; for imported logs, load that time's marks."
        )
    earlier, later = split_days([date.fromordinal(int(day)) for day in np.unique(days)])
    training = days <= earlier[-1].toordinal() if earlier else np.ones(len(days), dtype=bool)
    if missing := _unmet_needs(margins[training], won[training], bool(earlier)):
        raise Failure("There is too little to fit a win curve on. It needs:\n" + "\n".join(f"- {it}" for it in missing))
    (alpha, beta), errors = fit_logistic(margins[training], won[training])
    if not beta > 2 * errors[1]:
        raise Failure(
            f"The quotes do not show how wins fall as the margin widens: beta is {beta:.3g}, give or take "
            f"{errors[1]:.2g}. It needs more quotes, at margins that lie further apart."
        )
    predicted = _chances(margins[~training], alpha, beta)
    check = _validate(margins[~training], won[~training], predicted, won[training].mean(), (later[0], later[-1]))
    span = round(float(margins[training].min()), 3), round(float(margins[training].max()), 3)
    figures = [round(float(value), 3) for value in (alpha, beta, *errors)]
    notes = [f"It rests on margins from {span[0]} to {span[1]} points, and is a guess beyond them."]
    if check.log_loss >= check.flat_log_loss:
        notes.append("On the later days it did no better than a flat hit ratio, so do not rely on it.")
    if quotes.shadow:
        notes.append(f"Shadow quotes, whose wins are the fill model's estimates: {quotes.shadow:,}.")
    if quotes.unusable:
        notes.append(f"Quotes left out for want of a fair value or of prints: {quotes.unusable:,}.")
    return WinCurve(*figures, (earlier[0], earlier[-1]), int(training.sum()), span, check, notes)  # type: ignore[arg-type, call-arg]


def fit_logistic(margins: Array, won: Array) -> tuple[Array, Array]:
    """Returns the most likely alpha and beta, and their standard errors, which are infinite if the search fails."""
    terms = np.stack([np.ones_like(margins), margins])

    def score(params: Array) -> Array:
        return np.asarray(terms @ (won - _chances(margins, *params)))

    def information(params: Array) -> Array:
        chances = _chances(margins, *params)
        return np.asarray((terms * chances * (1 - chances)) @ terms.T)

    found = root(score, np.zeros(2), jac=information)
    return found.x, np.sqrt(np.diag(np.linalg.pinv(information(found.x)))) if found.success else np.full(2, inf)


def _unmet_needs(margins: Array, won: Array, has_two_days: bool) -> list[str]:
    wins, losses = round(won.sum()), round((1 - won).sum())
    needs = {
        "quotes on two days or more, to fit on the earlier and check on the later": has_two_days,
        f"{MIN_QUOTES} quotes to fit on, and has {len(won)}": len(won) >= MIN_QUOTES,
        f"{MIN_WINS_AND_LOSSES} of them won, and has {wins}": wins >= MIN_WINS_AND_LOSSES,
        f"{MIN_WINS_AND_LOSSES} of them lost, and has {losses}": losses >= MIN_WINS_AND_LOSSES,
        f"quotes at different margins, and all are near {margins.mean():.3f}": margins.std() >= MIN_MARGIN_DEVIATION,
    }
    return [need for need, met in needs.items() if not met]


def _validate(margins: Array, won: Array, chances: Array, flat: float, days: tuple[date, date]) -> Validation:
    def log_loss(chances: Array | float) -> float:
        return round(-float(np.mean(won * np.log(chances) + (1 - won) * np.log(1 - chances))), 4)

    def mean(values: Array) -> float:
        return round(float(values.mean()), 4)

    rounded = margins.round(2)
    low, high = np.quantile(rounded, (0.02, 0.98))
    band_numbers = np.searchsorted(np.linspace(low, high, BANDS + 1)[1:-1], rounded)
    bands = [
        MarginBand(mean(margins[chosen]), int(chosen.sum()), mean(chances[chosen]), mean(won[chosen]))
        for chosen in (band_numbers == number for number in np.unique(band_numbers))
    ]
    return Validation(days, len(won), mean(chances), mean(won), log_loss(chances), log_loss(flat), bands)


def _chances(margins: Array, alpha: float, beta: float) -> Array:
    """Returns the win curve at each margin. The clipping keeps the logarithms of the log loss finite."""
    return np.asarray(expit(-np.clip(alpha + beta * margins, -30, 30)))
