"""The win curve, 1 / (1 + exp(alpha + beta * margin)), from every quote on record: lost and untraded ones too."""

from array import array
from datetime import date
from math import inf

import numpy as np
from msgspec import Struct

from bot.backtest.fill_model.auction import Auction, Verdict
from bot.backtest.fill_model.open_auctions import Auctions
from bot.backtest.recording.events import Recorded
from bot.backtest.recording.recording import Recording
from bot.backtest.recording.timeline import day_at
from bot.backtest.results.figures import Array
from bot.backtest.results.hindsight import HindsightValuer
from bot.backtest.study import Progress, counted, split_days
from bot.model import facts, inputs
from bot.model.errors import Failure

LEAST_QUOTES, LEAST_OF_EACH = 100, 20
LEAST_DEVIATION = 0.005
"""Of the margins, in points. Rounding to the tick alone gives less."""
BANDS = 5


class Band(Struct):
    margin: float
    quotes: int
    predicted: float
    won: float


class Check(Struct):
    """The curve on days that it has not seen."""

    days: tuple[date, date]
    quotes: int
    predicted: float
    won: float
    log_loss: float
    flat_log_loss: float
    """Of a curve that takes no notice of the margin. Lower is better."""
    bands: list[Band]


class WinCurve(Struct):
    alpha: float
    beta: float
    alpha_error: float
    beta_error: float
    """Standard errors."""
    days: tuple[date, date]
    quotes: int
    margins: tuple[float, float]
    check: Check
    notes: list[str]


class _Quotes:
    """Each recorded quote's day, its margin, and whether it won. A shadow quote wins as the fill model says."""

    def __init__(self, recording: Recording) -> None:
        self.columns = array("d")
        self.shadow = self.unusable = 0
        self._valuer = HindsightValuer(recording.settings, recording.archive)
        self._auctions = Auctions(recording.settings.venue, self._judge)

    def hear(self, event: Recorded) -> None:
        auctions, record = self._auctions, event.record
        auctions.close_due(event.at)
        if isinstance(record, inputs.QuoteRequest):
            if record.rfo not in auctions.open and not record.fix.resent:
                auctions.start(event, record)
            if (started := auctions.open.get(record.rfo)) and (bond := self._valuer.bond(started.security, event.at)):
                fair = self._valuer.fair(bond.id, event.at)
                started.fair, started.product = fair.price if fair else None, bond.product
        else:
            auctions.hear(event)
        if auction := auctions.open.get(getattr(record, "rfo", None) or ""):
            self._follow(auction, event)

    def finish(self) -> Array:
        self._auctions.close_due(inf)
        return np.array(self.columns).reshape(-1, 3).T

    def _follow(self, auction: Auction, event: Recorded) -> None:
        record = event.record
        if isinstance(record, facts.Quoted | facts.QuoteChanged):
            auction.fair = record.fair or auction.fair
        if auction.own:
            auction.ours = auction.own
        elif isinstance(record, facts.Quoted | facts.QuoteChanged):
            whole = (
                record.all_or_none
                if isinstance(record, facts.Quoted)
                else bool(auction.ours and auction.ours.all_or_none)
            )
            auction.ours = auction.place(auction.ours, float(record.price), record.face, whole, event.at)
        elif auction.ours and isinstance(record, facts.Withdrawn | inputs.Unsent):
            auction.ours.ended = min(auction.ours.ended, event.at)

    def _judge(self, auction: Auction, verdict: Verdict) -> None:
        ours = auction.ours
        if ours is None or (ours.ended < auction.collected and not auction.fills):
            return  # It was never in the running.
        if auction.fair is None or not (auction.own or (auction.sees_prints and verdict.chance is not None)):
            self.unusable += 1
            return
        self.shadow += auction.own is None
        won = float(bool(auction.fills)) if auction.own else verdict.fills
        self.columns.extend(
            (day_at(auction.collected).toordinal(), auction.sign * (auction.fair - ours.prices[-1]), won)
        )


def fit(recording: Recording, progress: Progress = lambda done, total: None) -> WinCurve:
    quotes = _Quotes(recording)
    for event in counted(recording.events(), recording.requests, progress):
        quotes.hear(event)
    days, margins, won = quotes.finish()
    if not won.any():
        raise Failure(
            "There is nothing to fit: the recording has no quote with a fair value and a fill or a print. "
            "Quote live, or in shadow mode with venue.ob and venue.md set; for imported logs, load that time's marks."
        )
    earlier, later = split_days([date.fromordinal(int(day)) for day in np.unique(days)])
    seen = days <= earlier[-1].toordinal() if earlier else np.ones(len(days), dtype=bool)
    if missing := _missing(margins[seen], won[seen], bool(earlier)):
        raise Failure("There is too little to fit a win curve on. It needs:\n" + "\n".join(f"- {it}" for it in missing))
    (alpha, beta), errors = logistic(margins[seen], won[seen])
    if not beta > 2 * errors[1]:
        raise Failure(
            f"The quotes do not show how wins fall as the margin widens: beta is {beta:.3g}, give or take "
            f"{errors[1]:.2g}. It needs more quotes, at margins that lie further apart."
        )
    check = _check(margins[~seen], won[~seen], (alpha, beta), won[seen].mean(), (later[0], later[-1]))
    span = round(float(margins[seen].min()), 3), round(float(margins[seen].max()), 3)
    figures = [round(float(value), 3) for value in (alpha, beta, *errors)]
    notes = [f"It rests on margins from {span[0]} to {span[1]} points, and is a guess beyond them."]
    if check.log_loss >= check.flat_log_loss:
        notes.append("On the later days it did no better than a flat hit ratio, so do not rely on it.")
    if quotes.shadow:
        notes.append(f"Shadow quotes, whose wins are the fill model's estimates: {quotes.shadow:,}.")
    if quotes.unusable:
        notes.append(f"Quotes left out for want of a fair value or of prints: {quotes.unusable:,}.")
    return WinCurve(*figures, (earlier[0], earlier[-1]), int(seen.sum()), span, check, notes)  # type: ignore[arg-type, call-arg]


def logistic(margins: Array, won: Array) -> tuple[Array, Array]:
    """Alpha and beta by Newton's method, and their standard errors. Those are infinite if it does not settle."""
    terms, params = np.stack([np.ones_like(margins), margins], axis=1), np.zeros(2)
    for _ in range(50):
        chances = _chances(margins, *params)
        information = terms.T @ (terms * (chances * (1 - chances))[:, None])
        params += (step := np.linalg.lstsq(information, terms.T @ (chances - won))[0])
        if np.abs(step).max() < 1e-9:
            return params, np.sqrt(np.diag(np.linalg.pinv(information)))
    return params, np.full(2, inf)


def _missing(margins: Array, won: Array, has_two_days: bool) -> list[str]:
    wins, losses = round(won.sum()), round((1 - won).sum())
    needs = {
        "quotes on two days or more, to fit on the earlier and check on the later": has_two_days,
        f"{LEAST_QUOTES} quotes to fit on, and has {len(won)}": len(won) >= LEAST_QUOTES,
        f"{LEAST_OF_EACH} of them won, and has {wins}": wins >= LEAST_OF_EACH,
        f"{LEAST_OF_EACH} of them lost, and has {losses}": losses >= LEAST_OF_EACH,
        f"quotes at different margins, and all are near {margins.mean():.3f}": margins.std() >= LEAST_DEVIATION,
    }
    return [need for need, met in needs.items() if not met]


def _check(margins: Array, won: Array, params: tuple[float, float], flat: float, days: tuple[date, date]) -> Check:
    def log_loss(chances: Array | float) -> float:
        return round(-float(np.mean(won * np.log(chances) + (1 - won) * np.log(1 - chances))), 4)

    def mean(values: Array) -> float:
        return round(float(values.mean()), 4)

    chances, near = _chances(margins, *params), margins.round(2)
    low, high = np.quantile(near, (0.02, 0.98))
    places = np.searchsorted(np.linspace(low, high, BANDS + 1)[1:-1], near)
    bands = [
        Band(mean(margins[chosen]), int(chosen.sum()), mean(chances[chosen]), mean(won[chosen]))
        for chosen in (places == place for place in np.unique(places))
    ]
    return Check(days, len(won), mean(chances), mean(won), log_loss(chances), log_loss(flat), bands)


def _chances(margins: Array, alpha: float, beta: float) -> Array:
    chances: Array = 1 / (1 + np.exp(np.clip(alpha + beta * margins, -30, 30)))
    return chances
