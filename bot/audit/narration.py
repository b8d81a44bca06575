"""Describes a row of the trail in a sentence, for `explain`, `watch` and the log.

The sentences are part of the JSON of `explain`, and tests/store/test_released.py pins those that a release has given.
"""

from bot.audit.estimates import basis_text
from bot.model import facts, inputs
from bot.model.adjustments import Widening
from bot.model.estimates import FAILED_FIT
from bot.model.facts import QuoteEvent
from bot.model.moment import Moment
from bot.model.trades import Side, Trade
from bot.model.view import Book, Level, Pass, Quote, StrategyFault

_QUOTE_EVENTS = {
    QuoteEvent.ACCEPTED: "The price is live",
    QuoteEvent.REJECTED: "The quote was rejected, so it was never live",
    QuoteEvent.CHANGE_FAILED: "The change failed, so the old price stands",
    QuoteEvent.CANCELLED: "The quote has ended",
    QuoteEvent.FILLED: "The quote has ended, filled in full",
    QuoteEvent.CROSSED: "The quote ended while its change was on the way",
    QuoteEvent.GONE: "The quote was already off the book",
    QuoteEvent.SETTLED: "The quote no longer counts against the limits",
    QuoteEvent.DISCONNECTED: "The session ended while the quote was live, so the venue cancels it",
}
_FIXED_SENTENCES: dict[type, str] = {
    inputs.BadQuoteRequest: "A request that cannot be read.",
    inputs.BookCleared: "The venue cancelled all orders.",
    inputs.Stopping: "Stopping: withdrawing every quote, then logging out.",
    inputs.TrailRecovered: "The trail can be written again.",
    facts.RejectCounted: "The reject counts towards max_rejects_per_minute.",
}
OPERATOR_EVENTS = frozenset(
    {inputs.Started, inputs.Stopping, inputs.LoggedOn, inputs.CaughtUp, inputs.LoggedOut, inputs.FeedStatus}
    | {inputs.MarketStatus, inputs.BookCleared, inputs.Configured, inputs.BatchesAdopted, inputs.TrailRecovered}
    | {inputs.HoursChanged, inputs.SequenceRestarted, inputs.VenueSilent, inputs.RestrictionsWaiting}
    | {facts.Halted, facts.Resumed, facts.PositionsSet, facts.CancellingAll, facts.Adjusted, facts.AdjustmentEnded}
)
"""The kinds of record, besides RFOs and alerts, that the log and `watch` show to an operator."""


def narrate(record: inputs.Record, at: Moment) -> str:
    """Returns the sentence for a record that was written at `at`. A kind with no sentence is called by its tag."""
    return (
        _FIXED_SENTENCES.get(type(record))
        or _about_pricing(record, at)
        or _about_a_quote(record)
        or _about_a_trade(record)
        or _about_a_session(record)
        or _about_the_bot(record)
        or f"{str(record.__struct_config__.tag).replace('_', ' ').capitalize()}."
    )


def _about_pricing(record: inputs.Record, at: Moment) -> str | None:
    match record:
        case inputs.QuoteRequest():
            kind = "BWIC, so we bid" if record.side is Side.BID else "OWIC, so we offer"
            what = "A summon" if record.summon else "A request"
            return f"{what} for {record.face:,} of {record.security.id}: {kind}{_aside(_top_of_book(record.book))}."
        case facts.RfoOpened():
            seconds = at.until(record.answer_by)
            return f"{seconds:.3f} s to answer; a quote would expire at {record.expires.wall:%T} UTC."
        case facts.PriceRequested(fair=fair):
            source = f"the mark from {fair.source}" if fair.source else "the mark"
            source = f"the override in {fair.source}" if fair.basis == "override" else source
            source = source if fair.band_bp is None else f"an estimate ({basis_text(fair)})"
            principal = f"A dollar of face is {fair.principal:.8g} of principal. " if fair.principal != 1 else ""
            return (
                f"Fair value is {fair.price:.4f}, a yield of {fair.yield_:.4f}%, on {source} "
                f'of {fair.as_of:%F %R} UTC. {principal}Asked the strategy "{record.strategy}" '
                f"(settings version {record.version}, data batch {record.batch})."
            )
        case inputs.StrategyAnswered(result=Quote() as quote):
            return f"The strategy's price is {quote.price:.6f}{f' for {quote.face:,}' if quote.face else ''}."
        case inputs.StrategyAnswered(result=Pass(reason=reason)):
            return f"The strategy passed: {reason}."
        case inputs.StrategyAnswered(result=StrategyFault(error=error)):
            return f"The strategy failed: {error}."
        case inputs.StrategyAnswered():
            return "The strategy left its price as it was."
        case facts.Passed():
            return f"Passed: {record.reason}{_aside(record.detail)}."
    return None


def _about_a_quote(record: inputs.Record) -> str | None:
    match record:
        case facts.Quoted():
            terms = ", all or none" if record.all_or_none else ""
            name = f"shadow quote {record.quote_id}" if record.shadow else record.quote_id
            terms += _widened(record.widening)
            return f"The risk gate let through {name}: {record.side} {record.price} for {record.face:,}{terms}."
        case facts.QuoteChanged():
            return (
                f"The risk gate let through a change to {record.price} for {record.face:,}{_widened(record.widening)}."
            )
        case facts.PriceKept():
            return f"The price stands: {record.reason}{_aside(record.detail)}."
        case facts.Withdrawn():
            return f"Withdrawing: {record.cause}."
        case inputs.Sent():
            return f"The {record.action} was {'sent' if record.text else 'only recorded, as this is shadow mode'}."
        case inputs.Unsent():
            return f"The {record.action} was not sent: {record.reason}."
        case inputs.QuoteStatusReport():
            return f"The venue reports {record.quote_id} as {record.status}{_aside(record.note)}."
        case inputs.MessageRejected():
            ours = f"our price of {record.price}" if record.price else "a withdrawal"
            what = "a message" if record.quote_id is None else ours
            return f"The venue rejected {what} without acting on it: {record.note}."
        case facts.QuoteTransition():
            return f"{_QUOTE_EVENTS[record.event]}{_aside(record.note)}."
    return None


def _about_a_trade(record: inputs.Record) -> str | None:
    match record:
        case inputs.ExecutionReport(report=report):
            verb = "resends" if record.fix.resent else "reports"
            size = f"{report.total:,} in all" if report.form == "ticket" else f"{report.face:,} at {report.price}"
            return f"{record.fix.session.upper()} {verb} the {report.form} {report.exec_id}: {size}."
        case inputs.OrderRecalled(execution=inputs.ExecutionReport(report=report)):
            found = "could not be read" if record.problem else "was found" if record.reports else "had no reports"
            return f"The trail was searched for the order of the {report.form} {report.exec_id}, which {found}."
        case facts.ReconciliationBreak(waiting=inputs.ExecutionReport()):
            return f"Not booked yet, as {record.problem}."
        case facts.Booked(trade=Trade() as trade):
            return f"{'Corrected' if record.replaces else 'Booked'}: {_describe_trade(trade)}."
        case facts.Booked(replaces=Trade() as busted):
            return f"Taken off the books: {_describe_trade(busted)}."
        case inputs.TradePrinted():
            return f"Print: {record.face:,} traded at {record.price:.9g}."
        case inputs.BookChanged(book=book):
            return f"Book, without us: bids {_levels(book.bids)}; offers {_levels(book.offers)}."
        case facts.TradeImported():
            return f"Loaded from a file: {_describe_trade(record.trade)}."
        case facts.ReconciliationBreak():
            opening = "No more reports came, and" if record.overdue else "Waiting for more reports, as"
            return f"{opening} {record.problem}."
        case facts.PositionsSet():
            return f"Positions in {len(record.holdings):,} bonds are set as of {record.as_of:%F %T} UTC."
    return None


def _about_a_session(record: inputs.Record) -> str | None:
    match record:
        case inputs.LoggedOn():
            return f"{record.session.upper()} logged on."
        case inputs.CaughtUp():
            return f"{record.fix.session.upper()} has caught up."
        case inputs.LoggedOut():
            what = "'s logon was refused" if record.refused else " logged out"
            return f"{record.session.upper()}{what}{_aside(record.note)}."
        case inputs.HoursChanged(closed_until=None):
            return "The hours in venue.hours have begun."
        case inputs.HoursChanged():
            return f"It is outside venue.hours. The bot stays logged out until {record.closed_until:%F %T} UTC."
        case inputs.SequenceRestarted():
            return f"{record.session.upper()}'s sequence numbers restart at 1."
        case inputs.VenueSilent(behind=True):
            return "The venue is so far behind that new quotes would be late."
        case inputs.VenueSilent():
            return f"The venue {'has stopped acknowledging quotes' if record.silent else 'acknowledges quotes again'}."
        case inputs.FeedStatus():
            return f"{record.session.upper()} is {'up' if record.up else 'down'}."
        case inputs.MarketStatus():
            return f"The market is {record.state}."
    return None


def _about_the_bot(record: inputs.Record) -> str | None:
    match record:
        case inputs.Started():
            return f"Started rfobot {record.release}." if record.trading else "A command ran while the bot was stopped."
        case inputs.Configured():
            changes = f": {'; '.join(record.changes)}" if record.changes else ""
            loosened = f" Loosened: {', '.join(record.loosened)}." if record.loosened else ""
            mode = record.settings.get("mode", "shadow")
            return f"New settings in force ({mode} mode, the file is {record.owner}'s){changes}.{loosened}"
        case inputs.BatchesAdopted(batches=[*_, last]) if last.kind == FAILED_FIT:
            return f"Reference data is at batch {last.number}, which notes a fit of comparables that is not used."
        case inputs.BatchesAdopted(batches=[*_, last]):
            source = f" from {last.file}" if last.file else ""
            return f"Reference data is at batch {last.number}: {last.rows:,} rows of {last.kind}{source}."
        case inputs.RestrictionsWaiting(entries=()):
            return "No restricted list waits in the inbox any longer."
        case inputs.RestrictionsWaiting():
            return f"Restricted ahead of their import from the inbox: {len(record.entries):,} bonds and issuers."
        case facts.Halted():
            return f"{'Set to reduce only' if record.reduce_only else 'Halted'} by {record.by}: {record.reason}."
        case facts.Resumed():
            return f"Resumed by {record.by}: {record.reason}."
        case facts.Adjusted():
            return f"{record.adjustment}."
        case facts.AdjustmentEnded(adjustment=ended):
            how = "has lapsed" if record.how == "lapsed" else f"was {record.how} by {record.by}{_aside(record.reason)}"
            return f"Adjustment {ended.number}, which {ended.effect}, {how}."
        case facts.Alerted():
            return f"Alert: {record.text}"
    return None


def _describe_trade(trade: Trade) -> str:
    verb = "bought" if trade.side is Side.BID else "sold"
    details = {
        "accrued": trade.accrued,
        "fees": trade.fees,
        "net money": trade.net_money,
        "settles": trade.settles,
        "contra": trade.contra,
        "contra's clearer": trade.contra_clearer,
        "contra's account": trade.contra_account,
        "our account": trade.clearing_account,
        "principal": trade.principal,
        "yield": trade.yield_,
    }
    known = ", ".join(f"{name} {value}" for name, value in details.items() if value is not None)
    return f"{verb} {trade.face:,} of {trade.id} at {trade.price}{_aside(known)}"


def _widened(widening: Widening | None) -> str:
    return f", which is {widening.points} wider for {widening.name}" if widening else ""


def _aside(text: str) -> str:
    return f" ({text})" if text else ""


def _levels(levels: tuple[Level, ...]) -> str:
    return ", ".join(f"{level.price:.9g} for {level.face:,}" for level in levels[:3]) or "none"


def _top_of_book(book: Book) -> str:
    sides = (("bid", book.bids), ("offer", book.offers))
    return ", ".join(f"best {name} {levels[0].price:g} for {levels[0].face:,}" for name, levels in sides if levels)
