"""What the start and the end of a trader's adjustment do to the RFOs that are open.

| Adjustment | A live quote that it bears on |
|---|---|
| A block starts | Is withdrawn |
| A widening starts or ends | Is changed to the strategy's last price with the new widening. The strategy is not asked |
| An override starts or ends | Is priced afresh by its strategy's `price`, as for a new RFO |

A quote that has to be wider or priced afresh, and that cannot be changed at once, is withdrawn. Every change goes
through the risk gate. `requests.py` applies the adjustments to new RFOs.
"""

from collections.abc import Generator
from datetime import timedelta

from msgspec.structs import replace

from bot.core.apply.adjustments import schedule_lapse
from bot.core.context import Context, Facts, Outcome
from bot.core.decide import quotes, requests
from bot.core.decide.routing import route
from bot.core.risk.halts import THE_BOT, check_loss
from bot.core.state.lifecycle import WANTED, OpenRfo, Phase
from bot.model import facts
from bot.model.adjustments import MOST_ADJUSTMENTS, Adjustment, Widening
from bot.model.commands import Adjust, ClearAdjustment, Receipt
from bot.model.reasons import Reason, Refusal

_ROUNDING = timedelta(milliseconds=1)
"""The timer runs on the steady clock, so it may fire this long before the wall clock shows an adjustment's end."""


def on_adjust(context: Context, command: Adjust, user: str) -> Outcome:
    state, now = context.state, context.now.wall
    new = replace(command.adjustment, number=state.adjustment_count + 1, by=user, since=now)
    if new.until <= now:
        return Receipt(refusal=f"Its end, {new.end}, has passed. Give a later one.", misused=True)
    replaced = [old for old in state.adjustments.values() if old.kind == new.kind == "price" and old.when == new.when]
    if len(state.adjustments) - len(replaced) >= MOST_ADJUSTMENTS:
        cure = "End one with `rfobot adjust clear`, or load many prices with `rfobot import marks`."
        return Receipt(refusal=f"{MOST_ADJUSTMENTS:,} adjustments are in force, which is the most. {cure}")
    for old in replaced:
        yield facts.AdjustmentEnded(old, "replaced", user, new.reason)
    yield facts.Adjusted(new)
    notes = [f"It replaces {old.name}." for old in replaced] + (yield from _act_on_open_rfos(context, [new]))
    return Receipt(applied=1, notes=tuple(notes), adjustment=new)


def on_clear(context: Context, command: ClearAdjustment, user: str) -> Outcome:
    if (old := context.state.adjustments.get(command.number)) is None:
        why = "has already ended" if 0 < command.number <= context.state.adjustment_count else "does not exist"
        return Receipt(refusal=f"Adjustment {command.number} {why}. `rfobot adjust list` shows those in force.")
    yield facts.AdjustmentEnded(old, "cleared", user, command.reason)
    return Receipt(applied=1, notes=tuple((yield from _act_on_open_rfos(context, [old]))), adjustment=old)


def lapse(context: Context) -> Facts:
    """Ends the adjustments whose time is up. The regular check of the clock calls it too, in case that has been set."""
    state = context.state
    if lapsed := [each for each in state.adjustments.values() if each.until <= context.now.wall + _ROUNDING]:
        yield from (facts.AdjustmentEnded(each, "lapsed", THE_BOT) for each in lapsed)
        yield from _act_on_open_rfos(context, lapsed)
    schedule_lapse(state, context.now)


def _act_on_open_rfos(context: Context, changed: list[Adjustment]) -> Generator[facts.Fact, None, list[str]]:
    """Brings the open RFOs into line with adjustments that have just started or ended, and says what that took."""
    revalued = {each.when["id"][0] for each in changed if each.kind == "price"}
    if revalued:
        yield from check_loss(context)
    moved = withdrawn = 0
    for rfo in list(context.state.rfos.values()):
        if rfo.phase is Phase.PRICING and rfo.bond in revalued:
            yield from requests.ask_for_price(context, rfo)
        elif rfo.phase in WANTED:
            before = rfo.changes, rfo.ask
            yield from _act_on_quote(context, rfo, rfo.bond in revalued)
            withdrawn += rfo.phase not in WANTED
            moved += rfo.phase in WANTED and before != (rfo.changes, rfo.ask)
    return [f"Live quotes: {moved:,} repriced, and {withdrawn:,} withdrawn."] if moved or withdrawn else []


def _act_on_quote(context: Context, rfo: OpenRfo, is_revalued: bool) -> Facts:
    try:
        bond, fair = requests.bond_and_fair_value(context, rfo)
        can_change = rfo.phase is Phase.LIVE and quotes.is_safe_to_change(context, rfo)
        if is_revalued:
            strategy = route(context.settings.strategy, rfo.terms, bond, context.valuer.settle, fair.basis)
            if not can_change or strategy != rfo.strategy or strategy in context.state.switched_off:
                raise Refusal(Reason.ADJUSTED, "its fair value has changed, and it cannot be priced afresh")
            yield replace(requests.price_requested(context, rfo, rfo.strategy, fair, urgent=True), afresh=True)
        elif _numbers(requests.widening_of(context, rfo, bond, fair)) != _numbers(rfo.latest.widening):
            if can_change and rfo.ask is None:
                yield from quotes.on_new_price(context, rfo, None)
            else:
                yield from quotes.recheck(context, rfo, may_reprice=False)
    except Refusal as why:
        yield from quotes.pass_or_withdraw(context, rfo, why)


def _numbers(widening: Widening | None) -> tuple[int, ...]:
    return widening.numbers if widening else ()
