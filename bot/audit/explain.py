"""`rfobot explain`: everything that happened to one RFO, from its rows in the trail."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from decimal import Decimal
from itertools import groupby
from typing import Literal, cast

import msgspec

from bot.audit.estimates import basis_text, evidence_text, whole
from bot.audit.narration import narrate
from bot.audit.rfos import LATE_PRINT, bond_keys, last_rfo_in
from bot.model import facts, inputs
from bot.model.adjustments import Adjustment, Widening
from bot.model.errors import Failure
from bot.model.facts import QuoteEvent
from bot.model.trades import Side, Trade
from bot.model.view import Fair, Quote
from bot.store.reference.store import ReferenceStore
from bot.store.trail.rows import Row
from bot.store.trail.search import row_before, scan
from bot.store.trail.store import TrailStore
from bot.system.text import printable

_QUOTE_ENDINGS = (
    QuoteEvent.REJECTED,
    QuoteEvent.CANCELLED,
    QuoteEvent.FILLED,
    QuoteEvent.GONE,
    QuoteEvent.DISCONNECTED,
)


class ExplainedRow(msgspec.Struct, frozen=True):
    """One line of `rfobot explain`: a row of the trail as a sentence, with its FIX message if it has one."""

    row: int
    time: datetime
    kind: str
    says: str
    fix: str | None = None


class Explanation(msgspec.Struct):
    """The outcome of one RFO, how its price was built, and every step on the way. The fields are the JSON keys."""

    rfo_id: str | None
    outcome: Literal["pricing", "passed", "quoted", "filled"] = "pricing"
    reason: str | None = None
    detail: str | None = None
    limit: float | None = None
    value: float | None = None
    id: str | None = None
    side: Side | None = None
    face: int | None = None
    strategy: str | None = None
    settings_version: int | None = None
    batch: int | None = None
    fair: Fair | None = None
    quote_id: str | None = None
    price: Decimal | None = None
    """The price of the first quote, before any change."""
    shadow: bool = False
    ending: str | None = None
    build_up: list[tuple[str, float]] = []
    """The named parts of the price, starting with the mark. They add up to `price`."""
    fills: list[Trade] = []
    """The fills as corrected, without those that were busted."""
    steps: list[ExplainedRow] = []
    adjustments: list[Adjustment] = []
    """The trader's adjustments that set the fair value, or that widened or blocked the quote."""
    name: str | None = None
    """The bond's issuer, coupon and maturity."""
    market: list[ExplainedRow] = []
    """The bond's prints and the changes of its order book, from the request until the quote expired."""

    def __str__(self) -> str:
        shadow = " in shadow mode" if self.shadow else ""
        reason = f", {self.reason}" if self.reason else ""
        title = f"{self.rfo_id or 'No RFO of ours'}: {self.outcome}{shadow}{reason}"
        lines = [title, *filter(None, [self.name])]
        steps = sorted([*self.steps, *self.market], key=lambda step: step.row)
        for day, its_steps in groupby(steps, lambda step: step.time.date()):
            lines += ["", f"{day} (UTC)", *(f"  {step.time:%T.%f}"[:-3] + f"  {step.says}" for step in its_steps)]
        if self.fair and self.fair.band_bp is not None:
            lines += ["", f"The estimate: a yield of {self.fair.yield_:.3f}% on {basis_text(self.fair)}"]
            lines += (f"  {evidence_text(each)}" for each in self.fair.evidence)
        if self.build_up and self.price is not None:
            lines += ["", "The price", *(f"  {name:<24}{points:12.6f}" for name, points in self.build_up)]
            lines.append(f"  {self.side!s:<24}{self.price:12.6f}")
        if self.adjustments:
            lines += ["", *map(str, self.adjustments)]
        if messages := dict.fromkeys(f"  {step.fix}" for step in self.steps if step.fix):
            lines += ["", "FIX messages", *messages]
        return "\n".join(map(printable, lines))


def explain(trail: TrailStore, reference: ReferenceStore, identifier: str) -> Explanation:
    """Explains the RFO that has this ID, QuoteID or ExecID, or else the latest one in the bond that has it."""
    try:
        result = explain_rfo(trail, identifier)
    except Failure:
        if not (keys := bond_keys(reference, identifier)):
            raise
        result = explain_rfo(trail, last_rfo_in(trail, identifier, keys))
    if result.id:
        result.name = reference.names([result.id]).get(result.id)
    return result


def explain_rfo(trail: TrailStore, identifier: str) -> Explanation:
    """Explains the RFO that has this ID, QuoteID or ExecID."""
    rows = trail.about(identifier)
    result, proposal = Explanation(rows[0].rfo), None
    numbers: set[int] = set()
    for row in rows:
        entry = row.entry()
        record = entry.record
        if isinstance(record, inputs.StrategyAnswered) and isinstance(record.result, Quote):
            proposal = record.result
        elif isinstance(record, facts.Quoted) and result.fair and proposal:
            result.build_up = price_build_up(result.fair, proposal, record)
        _update_summary(result, record)
        numbers.update(_adjustments_behind(record))
        message = record.execution if isinstance(record, inputs.OrderRecalled) else record
        fix_text = message.fix.text if isinstance(message, inputs.Message) else None
        fix_text = record.text if isinstance(record, inputs.Sent) else fix_text
        result.steps.append(
            ExplainedRow(row.number, entry.at.wall, row.kind, narrate(record, entry.at), fix_text or None)
        )
    if result.fills:
        result.outcome = "filled"
    result.market = list(_market_around(trail, rows))
    result.adjustments = sorted(_adjustments(trail, numbers, rows[-1].number), key=lambda each: each.number)
    return result


def _adjustments(trail: TrailStore, numbers: set[int], before: int) -> Iterator[Adjustment]:
    """Yields the adjustments of those numbers. It reads backwards, so that it opens no older archive than it must."""
    while numbers and (row := trail.last("adjusted", before)):
        adjustment, before = cast(facts.Adjusted, row.entry().record).adjustment, row.number
        if adjustment.number in numbers:
            yield adjustment
        if adjustment.number <= min(numbers):
            return


def _adjustments_behind(record: inputs.Record) -> Iterable[int]:
    """Returns the numbers of the adjustments that a record rests on. Only a widening has a field for them."""
    match record:
        case facts.Quoted(widening=Widening(numbers=numbers)) | facts.QuoteChanged(widening=Widening(numbers=numbers)):
            return numbers
        case (
            facts.PriceRequested(fair=Fair(source=str(text))) | facts.Passed(detail=text) | facts.Withdrawn(cause=text)
        ):
            return map(int, re.findall(r"^(?:blocked: |adjusted: )?[Aa]djustment (\d+)", text))
    return ()


def _market_around(trail: TrailStore, rows: list[Row]) -> Iterator[ExplainedRow]:
    """Yields the prints and books of the RFO's bond. The bot records those only while an RFO in it is open."""
    request = rows[0].entry().record
    opened = next((row.entry().record for row in rows if row.kind == "opened"), None)
    if isinstance(request, inputs.QuoteRequest) and isinstance(opened, facts.RfoOpened):
        last = row_before(trail, opened.expires.wall + LATE_PRINT)
        for row in scan(trail, range(rows[0].number, last + 1), ("print", "book")):
            entry = row.entry()
            if cast(inputs.TradePrinted | inputs.BookChanged, entry.record).security == request.security.id:
                yield ExplainedRow(row.number, entry.at.wall, row.kind, narrate(entry.record, entry.at))


def price_build_up(fair: Fair, proposal: Quote, quoted: facts.Quoted) -> list[tuple[str, float]]:
    """Returns the named amounts, in points, that lead from the mark to the quoted price."""
    start = "estimate" if fair.band_bp is not None else "override" if fair.basis == "override" else "mark"
    lines = [(start, fair.mark), ("roll to settlement", fair.roll), ("curve move", fair.curve_move)]
    lines += [(name, -quoted.side.sign * points) for name, points in (proposal.parts or {}).items()]
    if abs(rest := proposal.price - sum(points for _, points in lines)) > 1e-9 or not proposal.parts:
        lines.append(("other margin" if proposal.parts else "margin", rest))
    widening = -quoted.side.sign * float(quoted.widening.points) if quoted.widening else 0.0
    lines.append(("rounding", float(quoted.price) - widening - proposal.price))
    if quoted.widening:
        lines.append((quoted.widening.name, widening))
    return [(name, round(points, 9) + 0.0) for name, points in lines]


def _update_summary(result: Explanation, record: inputs.Record) -> None:
    """Updates the summary fields of the explanation with what the record shows."""
    match record:
        case inputs.QuoteRequest() if not result.steps:
            result.id, result.side, result.face = record.security.id, record.side, record.face
        case facts.RfoOpened():
            result.id = record.bond
        case facts.PriceRequested() if result.quote_id is None:
            result.strategy, result.fair = record.strategy, whole(record.fair)
        case facts.Passed(repeat=False):
            result.outcome, result.reason, result.detail = "passed", record.reason, record.detail
            result.limit, result.value, result.price = record.limit, record.value, None
            result.settings_version, result.batch = record.version, record.batch
        case facts.Quoted():
            result.outcome, result.quote_id, result.price = "quoted", record.quote_id, record.price
            result.settings_version, result.batch, result.shadow = record.version, record.batch, record.shadow
        case facts.QuoteTransition() if record.event in _QUOTE_ENDINGS:
            result.ending = record.event.value
        case facts.Booked() | facts.TradeImported():
            replaced = record.replaces if isinstance(record, facts.Booked) else None
            others = [fill for fill in result.fills if not replaced or fill.trade_id != replaced.trade_id]
            result.fills = [*others, record.trade] if record.trade else others
            result.outcome = "quoted" if result.quote_id else "filled"
