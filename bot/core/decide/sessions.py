"""What starts, stops, disconnects and changes in the market's state mean for our quotes (promises 2 and 5)."""

from bot.core.context import Context, Facts
from bot.core.decide.quotes import pass_or_withdraw_all
from bot.core.decide.requests import passed
from bot.core.risk.halts import check_loss, halt
from bot.core.state.lifecycle import ON_THE_BOOK, UNSENT, Phase
from bot.model import inputs
from bot.model.facts import Alerted, InboundNumberSet, LoggingOut, QuoteEvent, QuoteTransition, Withdrawn
from bot.model.reasons import Reason, Refusal


def on_started(context: Context, _: inputs.Started) -> Facts:
    """Deals with the RFOs that the last run left open. A quote that may have gone out becomes an orphan."""
    context.clear_caches()
    for rfo in list(context.state.rfos.values()):
        if rfo.phase is Phase.FADING:
            yield QuoteTransition(rfo.id, QuoteEvent.SETTLED)
        elif rfo.phase is Phase.PRICING or (rfo.phase is Phase.READY and rfo.quote.shadow):
            yield passed(context, rfo.id, Refusal(Reason.RESTARTED, "the bot stopped before it had a price"))
        elif rfo.phase is not Phase.ORPHANED:
            yield QuoteTransition(rfo.id, QuoteEvent.DISCONNECTED, "the bot stopped")
            if rfo.quote.shadow:
                yield QuoteTransition(rfo.id, QuoteEvent.CANCELLED, "shadow")
    yield from check_loss(context)


def on_stopping(context: Context, _: inputs.Stopping) -> Facts:
    yield from pass_or_withdraw_all(context, Refusal(Reason.STOPPING))


def on_logged_on(context: Context, event: inputs.LoggedOn) -> Facts:
    """Withdraws the orphans, whose end we have not seen, as soon as RQ is back."""
    if event.session == "rq":
        for rfo in list(context.state.rfos.values()):
            if rfo.phase is Phase.ORPHANED:
                yield Withdrawn(rfo.id, "we have not seen it end")


def on_logged_out(context: Context, event: inputs.LoggedOut) -> Facts:
    name = event.session.upper()
    why = Refusal(Reason.DISCONNECTED, f"{name} dropped")
    run = context.state.run
    leaving = "The bot is stopping" if run.stopping else "The hours have closed" if run.closed_until else None
    if not leaving:
        what = f"{name}'s logon was refused" if event.refused else f"{name} is logged out"
        yield Alerted("session", f"{what}{f': {event.note}' if event.note else ''}.")
    if event.out_of_step:
        advice = sequence_advice(event.session, f"--{event.out_of_step} N")
        yield from halt(context, f"{name}'s sequence numbers disagree ({event.note}); {advice}")
        # Each further logon would raise the numbers, and in the end one would succeed with messages skipped.
        yield LoggingOut(event.session, stay_out=True)
    if event.session == "tr":
        yield from pass_or_withdraw_all(context, why)
    elif event.session == "rq":
        orphans = []
        for rfo in list(context.state.rfos.values()):
            if rfo.phase in UNSENT:
                yield passed(context, rfo.id, why)
            elif rfo.phase in ON_THE_BOOK and rfo.quote.shadow:
                yield Withdrawn(rfo.id, str(why))
            elif rfo.phase in ON_THE_BOOK:
                orphans.append(rfo.quote.quote_id)
                yield QuoteTransition(rfo.id, QuoteEvent.DISCONNECTED, str(why))
        if orphans and leaving:
            which = orphans[0] + (f" and {len(orphans) - 1:,} more" if orphans[1:] else "")
            text = f"{leaving}, and the withdrawal of {which} is not confirmed. Check the venue's screen."
            yield Alerted("withdrawal", text)
        if orphans and "tr" in context.state.run.sessions:
            yield LoggingOut("tr")  # The venue does not say which session's loss cancels quotes.


def sequence_advice(session: str, flag: str) -> str:
    """Returns the advice for an operator whose sequence numbers disagree with the venue's."""
    return f"agree it with the venue, stop the bot, run `rfobot sequence {session} {flag}`, start it and resume"


def on_hours_changed(context: Context, change: inputs.HoursChanged) -> Facts:
    if change.closed_until:
        yield from pass_or_withdraw_all(context, Refusal(Reason.OUTSIDE_HOURS, "the hours have closed"))


def on_sequence_restarted(context: Context, restart: inputs.SequenceRestarted) -> Facts:
    yield InboundNumberSet(restart.session, inbound=1)


def on_venue_silent(context: Context, change: inputs.VenueSilent) -> Facts:
    if change.silent and not change.behind:
        text = "The venue has stopped acknowledging quotes, so pricing has stopped."
        yield Alerted("venue", f"{text} It restarts by itself when the venue answers or RQ has reconnected.")


def on_messages_skipped(context: Context, skipped: inputs.MessagesSkipped) -> Facts:
    if skipped.last is None:
        what = f"restarted its sequence numbers unasked (141=Y), which skips any messages from {skipped.first} on"
    else:
        what = f"skipped messages {skipped.first} to {skipped.last} with a SequenceReset (123=N)"
    advice = "any of them may be a fill, so compare `rfobot trades` with the venue's record"
    yield from halt(context, f"on {skipped.fix.session.upper()} the venue {what}; {advice}")


def check_market_known(context: Context) -> Facts:
    """Alerts if the market's state is still unknown. A gap fill can take the place of the venue's only 35=h."""
    if context.state.run.market == "unknown" and not context.state.run.closed_until:
        text = "TR is logged on, but the venue has not said whether the market is open (35=h), so nothing is quoted."
        yield Alerted("market", f"{text} Restart the bot, or ask the venue to send it.")


def on_market_status(context: Context, status: inputs.MarketStatus) -> Facts:
    if status.state != "open":
        yield from pass_or_withdraw_all(context, Refusal(Reason.MARKET_NOT_OPEN, f"its state is {status.state}"))


def on_book_cleared(context: Context, _: inputs.BookCleared) -> Facts:
    yield from pass_or_withdraw_all(context, Refusal(Reason.MARKET_NOT_OPEN, "the venue cancelled all orders"))


def on_message_lost(context: Context, lost: inputs.MessageLost) -> Facts:
    name = lost.session.upper()
    yield from halt(context, f"a message on {name} was malformed and may have been a fill; find it in the FIX log")


def on_unreadable(context: Context, unreadable: inputs.UnreadableReport) -> Facts:
    yield from halt(context, f"an execution report cannot be read ({unreadable.problem}); check the positions")


def on_trail_failed(context: Context, failed: inputs.TrailFailed) -> Facts:
    yield from halt(context, f"the trail cannot be written ({failed.error}); mend the disk or the database")
    for session in context.settings.venue.addresses(*inputs.TRADING) if context.state.configured else ():
        yield LoggingOut(session, stay_out=True)


def on_incident(context: Context, incident: inputs.Incident) -> Facts:
    if incident.halts:
        yield from halt(context, incident.text)
    else:
        yield Alerted(incident.topic, incident.text)
