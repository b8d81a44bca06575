"""A row of the trail in a sentence, for `explain` and for the log."""

from functools import singledispatch

from bot.model import facts, inputs
from bot.model.facts import QuoteEvent
from bot.model.moment import Moment
from bot.model.trades import Side, Trade
from bot.model.view import Book, Pass, Quote, StrategyFault

EVENTS = {
    QuoteEvent.ACCEPTED: "The price is live",
    QuoteEvent.REJECTED: "The quote was rejected, and never stood",
    QuoteEvent.CHANGE_FAILED: "The change failed, so the old price stands",
    QuoteEvent.CANCELLED: "The quote has ended",
    QuoteEvent.FILLED: "The quote has ended, filled in full",
    QuoteEvent.CROSSED: "The quote ended while its change was on the way",
    QuoteEvent.GONE: "The quote was already off the book",
    QuoteEvent.SETTLED: "It no longer counts against the limits",
    QuoteEvent.DISCONNECTED: "The session ended under the quote, which the venue then cancels",
}
EVENTS_OF_NOTE = frozenset(
    {inputs.Started, inputs.Stopping, inputs.LoggedOn, inputs.CaughtUp, inputs.LoggedOut, inputs.FeedStatus}
    | {inputs.MarketStatus, inputs.BookCleared, inputs.Configured, inputs.BatchesAdopted, inputs.TrailRecovered}
    | {inputs.HoursChanged, inputs.SequenceRestarted, inputs.VenueSilent}
    | {facts.Halted, facts.Resumed, facts.PositionsSet, facts.CancellingAll}
)
"""What an operator wants to see go by, apart from RFOs and alerts."""


def printable(text: str) -> str:
    """One line with no escape codes, since the venue, files and strategies all have a say in our text."""
    return text if text.isprintable() else "".join(each if each.isprintable() else " " for each in text)


@singledispatch
def narrate(record: inputs.Record, at: Moment) -> str:
    return f"{str(record.__struct_config__.tag).replace('_', ' ').capitalize()}."


def describe_trade(trade: Trade) -> str:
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


def _aside(text: str) -> str:
    return f" ({text})" if text else ""


def _top(book: Book) -> str:
    sides = (("bid", book.bids), ("offer", book.offers))
    return ", ".join(f"best {name} {levels[0].price:g} for {levels[0].face:,}" for name, levels in sides if levels)


@narrate.register
def _(record: inputs.QuoteRequest, at: Moment) -> str:
    kind = "BWIC, so we bid" if record.side is Side.BID else "OWIC, so we offer"
    what = "A summon" if record.summon else "A request"
    return f"{what} for {record.face:,} of {record.security.id}: {kind}{_aside(_top(record.book))}."


@narrate.register
def _(record: inputs.BadQuoteRequest, at: Moment) -> str:
    return "A request that cannot be read."


@narrate.register
def _(record: facts.RfoOpened, at: Moment) -> str:
    return f"{at.until(record.answer_by):.3f} s to answer; a quote would expire at {record.expires.wall:%T} UTC."


@narrate.register
def _(record: facts.PriceRequested, at: Moment) -> str:
    fair = record.fair
    source = f" from {fair.source}" if fair.source else ""
    return (
        f"Fair value is {fair.price:.4f}, a yield of {fair.yield_:.4f}%, on the mark{source} "
        f"of {fair.as_of:%F %R} UTC. "
        f'Asked the strategy "{record.strategy}" (settings version {record.version}, data batch {record.batch}).'
    )


@narrate.register
def _(record: inputs.StrategyAnswered, at: Moment) -> str:
    match result := record.result:
        case Quote():
            return f"The strategy's price is {result.price:.6f}{f' for {result.face:,}' if result.face else ''}."
        case Pass():
            return f"The strategy passed: {result.reason}."
        case StrategyFault():
            return f"The strategy failed: {result.error}."
    return "The strategy left its price as it was."


@narrate.register
def _(record: facts.Passed, at: Moment) -> str:
    return f"Passed: {record.reason}{_aside(record.detail)}."


@narrate.register
def _(record: facts.Quoted, at: Moment) -> str:
    terms = ", all or none" if record.all_or_none else ""
    name = f"shadow quote {record.quote_id}" if record.shadow else record.quote_id
    return f"The risk gate let through {name}: {record.side} {record.price} for {record.face:,}{terms}."


@narrate.register
def _(record: facts.QuoteChanged, at: Moment) -> str:
    return f"The risk gate let through a change to {record.price} for {record.face:,}."


@narrate.register
def _(record: facts.PriceKept, at: Moment) -> str:
    return f"The price stands: {record.reason}{_aside(record.detail)}."


@narrate.register
def _(record: facts.Withdrawn, at: Moment) -> str:
    return f"Withdrawing: {record.cause}."


@narrate.register
def _(record: inputs.Sent, at: Moment) -> str:
    return f"The {record.action} was sent." if record.text else f"In shadow mode, the {record.action} went nowhere."


@narrate.register
def _(record: inputs.Unsent, at: Moment) -> str:
    return f"The {record.action} was not sent: {record.reason}."


@narrate.register
def _(record: inputs.QuoteStatusReport, at: Moment) -> str:
    return f"The venue reports {record.quote_id} as {record.status}{_aside(record.note)}."


@narrate.register
def _(record: facts.QuoteTransition, at: Moment) -> str:
    return f"{EVENTS[record.event]}{_aside(record.note)}."


@narrate.register
def _(record: inputs.ExecutionReport, at: Moment) -> str:
    report, how = record.report, "resends" if record.fix.resent else "reports"
    size = f"{report.total:,} in all" if report.form == "ticket" else f"{report.face:,} at {report.price}"
    return f"{record.fix.session.upper()} {how} the {report.form} {report.exec_id}: {size}."


@narrate.register
def _(record: facts.Booked, at: Moment) -> str:
    if record.trade is not None:
        return f"{'Corrected' if record.replaces else 'Booked'}: {describe_trade(record.trade)}."
    assert record.replaces is not None
    return f"Taken off the books: {describe_trade(record.replaces)}."


@narrate.register
def _(record: facts.TradeImported, at: Moment) -> str:
    return f"Loaded from a file: {describe_trade(record.trade)}."


@narrate.register
def _(record: facts.ReconciliationBreak, at: Moment) -> str:
    return f"{'No more reports came, and' if record.overdue else 'Waiting for more reports, as'} {record.problem}."


@narrate.register
def _(record: facts.RejectCounted, at: Moment) -> str:
    return "The reject counts towards max_rejects_per_minute."


@narrate.register
def _(record: facts.Alerted, at: Moment) -> str:
    return f"Alert: {record.text}"


@narrate.register
def _(record: inputs.Started, at: Moment) -> str:
    return f"Started rfobot {record.release}." if record.trading else "A command opened the stopped bot's trail."


@narrate.register
def _(record: inputs.Stopping, at: Moment) -> str:
    return "Stopping: withdrawing every quote, then logging out."


@narrate.register
def _(record: inputs.LoggedOn, at: Moment) -> str:
    return f"{record.session.upper()} logged on."


@narrate.register
def _(record: inputs.CaughtUp, at: Moment) -> str:
    return f"{record.fix.session.upper()} has caught up."


@narrate.register
def _(record: inputs.LoggedOut, at: Moment) -> str:
    what = "'s logon was refused" if record.refused else " logged out"
    return f"{record.session.upper()}{what}{_aside(record.note)}."


@narrate.register
def _(record: inputs.HoursChanged, at: Moment) -> str:
    if record.closed_until is None:
        return "The hours have opened."
    return f"Outside the hours. The bot stays logged out until {record.closed_until:%F %T} UTC."


@narrate.register
def _(record: inputs.SequenceRestarted, at: Moment) -> str:
    return f"{record.session.upper()}'s sequence numbers restart at 1."


@narrate.register
def _(record: inputs.VenueSilent, at: Moment) -> str:
    return "The venue has stopped acknowledging quotes." if record.silent else "The venue acknowledges quotes again."


@narrate.register
def _(record: inputs.MessageRejected, at: Moment) -> str:
    what = (
        "a message" if record.quote_id is None else f"our price of {record.price}" if record.price else "a withdrawal"
    )
    return f"The venue rejected {what} without acting on it: {record.note}."


@narrate.register
def _(record: inputs.FeedStatus, at: Moment) -> str:
    return f"{record.session.upper()} is {'up' if record.up else 'down'}."


@narrate.register
def _(record: inputs.MarketStatus, at: Moment) -> str:
    return f"The market is {record.state}."


@narrate.register
def _(record: inputs.BookCleared, at: Moment) -> str:
    return "The venue cancelled all orders."


@narrate.register
def _(record: inputs.Configured, at: Moment) -> str:
    changes = f": {'; '.join(record.changes)}" if record.changes else ""
    loosened = f" Loosened: {', '.join(record.loosened)}." if record.loosened else ""
    mode = record.settings.get("mode", "shadow")
    return f"New settings in force ({mode} mode, the file is {record.owner}'s){changes}.{loosened}"


@narrate.register
def _(record: inputs.BatchesAdopted, at: Moment) -> str:
    last = record.batches[-1]
    source = f" from {last.file}" if last.file else ""
    return f"Reference data is at batch {last.number}: {last.rows:,} rows of {last.kind}{source}."


@narrate.register
def _(record: inputs.TrailRecovered, at: Moment) -> str:
    return "The trail can be written again."


@narrate.register
def _(record: facts.Halted, at: Moment) -> str:
    return f"{'Set to reduce only' if record.reduce_only else 'Halted'} by {record.by}: {record.reason}."


@narrate.register
def _(record: facts.Resumed, at: Moment) -> str:
    return f"Resumed by {record.by}: {record.reason}."


@narrate.register
def _(record: facts.PositionsSet, at: Moment) -> str:
    return f"Positions in {len(record.holdings):,} bonds are set as of {record.as_of:%F %T} UTC."
