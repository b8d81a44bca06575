"""One RFO's whole story, from its rows in the trail."""

from datetime import datetime
from decimal import Decimal
from typing import Literal

import msgspec

from bot.audit.narration import narrate, printable
from bot.model import facts, inputs
from bot.model.facts import QuoteEvent
from bot.model.trades import Side, Trade
from bot.model.view import Fair, Quote
from bot.store.trail.store import TrailStore

ENDINGS = (QuoteEvent.REJECTED, QuoteEvent.CANCELLED, QuoteEvent.FILLED, QuoteEvent.GONE, QuoteEvent.DISCONNECTED)


class Step(msgspec.Struct, frozen=True):
    row: int
    time: datetime
    kind: str
    says: str
    fix: str | None = None


class Explanation(msgspec.Struct):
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
    """As first quoted."""
    shadow: bool = False
    ending: str | None = None
    build_up: list[tuple[str, float]] = []
    """The first is the mark. They add up to `price`."""
    fills: list[Trade] = []
    """Those that stand."""
    steps: list[Step] = []

    def __str__(self) -> str:
        shadow = " in shadow mode" if self.shadow else ""
        lines = [
            f"{self.rfo_id or 'No RFO of ours'}: {self.outcome}{shadow}{f', {self.reason}' if self.reason else ''}"
        ]
        lines += [
            "",
            f"{self.steps[0].time:%F} (UTC)",
            *(f"  {step.time:%T.%f}"[:-3] + f"  {step.says}" for step in self.steps),
        ]
        if self.build_up and self.price is not None:
            lines += ["", "The price", *(f"  {name:<24}{points:12.6f}" for name, points in self.build_up)]
            lines.append(f"  {self.side!s:<24}{self.price:12.6f}")
        if messages := [f"  {step.fix}" for step in self.steps if step.fix]:
            lines += ["", "FIX messages", *messages]
        return "\n".join(map(printable, lines))


def explain_rfo(trail: TrailStore, identifier: str) -> Explanation:
    rows = trail.about(identifier)
    story, proposal = Explanation(rows[0].rfo), None
    for row in rows:
        entry = row.entry()
        record = entry.record
        if isinstance(record, inputs.StrategyAnswered) and isinstance(record.result, Quote):
            proposal = record.result
        elif isinstance(record, facts.Quoted) and story.fair and proposal:
            story.build_up = price_build_up(story.fair, proposal, record.side, record.price)
        _learn(story, record)
        wire = record.fix.text if isinstance(record, inputs.Message) else None
        wire = record.text if isinstance(record, inputs.Sent) else wire
        story.steps.append(Step(row.number, entry.at.wall, row.kind, narrate(record, entry.at), wire or None))
    if story.fills:
        story.outcome = "filled"
    return story


def price_build_up(fair: Fair, proposal: Quote, side: Side, price: Decimal) -> list[tuple[str, float]]:
    """From the mark to the price, line by line."""
    lines = [("mark", fair.mark), ("roll to settlement", fair.roll), ("curve move", fair.curve_move)]
    lines += [(name, -side.sign * points) for name, points in (proposal.parts or {}).items()]
    if abs(rest := proposal.price - sum(points for _, points in lines)) > 1e-9 or not proposal.parts:
        lines.append(("other margin" if proposal.parts else "margin", rest))
    lines.append(("rounding", float(price) - proposal.price))
    return [(name, round(points, 9) + 0.0) for name, points in lines]


def _learn(story: Explanation, record: inputs.Record) -> None:
    match record:
        case inputs.QuoteRequest() if not story.steps:
            story.id, story.side, story.face = record.security.id, record.side, record.face
        case facts.RfoOpened():
            story.id = record.bond
        case facts.PriceRequested() if story.quote_id is None:
            story.strategy, story.fair = record.strategy, record.fair
        case facts.Passed(repeat=False):
            story.outcome, story.reason, story.detail = "passed", record.reason, record.detail
            story.limit, story.value, story.price = record.limit, record.value, None
            story.settings_version, story.batch = record.version, record.batch
        case facts.Quoted():
            story.outcome, story.quote_id, story.price = "quoted", record.quote_id, record.price
            story.settings_version, story.batch, story.shadow = record.version, record.batch, record.shadow
        case facts.QuoteTransition() if record.event in ENDINGS:
            story.ending = record.event.value
        case facts.Booked() | facts.TradeImported():
            replaced = record.replaces if isinstance(record, facts.Booked) else None
            others = [fill for fill in story.fills if not replaced or fill.trade_id != replaced.trade_id]
            story.fills = [*others, record.trade] if record.trade else others
            story.outcome = "quoted" if story.quote_id else "filled"
