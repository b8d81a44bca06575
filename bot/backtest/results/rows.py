"""One RFO's outcome as a row of the CSV file that `backtest --rows` writes."""

from bot.backtest.fill_model.auction import FillEstimate
from bot.backtest.results.tally import Outcome

_REQUEST = ("rfo_id", "time", "id", "product", "side", "face")
_ANSWER = ("strategy", "reason", "price", "last_price", "quoted_face", "fair", "margin")
_FILLS = ("certain_face", "expected_face", "possible_face", "filled_face", "late_data")
_NO_FILL = FillEstimate(0, 0)


def headings(compared: bool) -> tuple[str, ...]:
    present = tuple(f"present_{name}" for name in (*_ANSWER, *_FILLS)) if compared else ()
    return *_REQUEST, *_ANSWER, *_FILLS, *present, "basis"


def row(outcome: Outcome, present: Outcome | None = None) -> tuple[object, ...]:
    """Returns the row. `present` is the same RFO's outcome under the present settings, if others are being tried."""
    time, group = outcome.time.isoformat(timespec="milliseconds"), outcome.group
    request = outcome.rfo_id, time, outcome.id, group.product, group.side, outcome.face
    return *request, *_answer(outcome), *(_answer(present) if present else ()), group.basis


def _answer(outcome: Outcome) -> tuple[object, ...]:
    estimate = outcome.estimate or _NO_FILL
    return (
        outcome.strategy,
        outcome.reason,
        outcome.price,
        outcome.last_price,
        outcome.quoted_face,
        outcome.fair and round(outcome.fair, 6),
        outcome.margin and round(outcome.margin, 6),
        estimate.certain,
        None if estimate.chance is None else round(estimate.expected),
        estimate.possible,
        outcome.filled,
        int(outcome.late_data),
    )
