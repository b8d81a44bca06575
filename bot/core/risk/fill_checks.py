"""Checks on the price and the money of each fill and correction. A trade that fails one is booked all the same."""

from contextlib import suppress
from decimal import Decimal

from bot.core.context import Context, Facts
from bot.core.risk.halts import halt
from bot.model.facts import Booked
from bot.model.inputs import TradeReport
from bot.model.reasons import Refusal
from bot.model.trades import PastQuote, Trade

AVERAGE_PRICE_ROUNDING = Decimal("0.00005")
"""The most that an average price is off by, in points, when it has four decimals."""
PRINCIPAL_TOLERANCE = Decimal("0.25")
"""The share by which tag 381 may differ from face times price, beyond the stated accrued interest and fees."""


def check_booking(context: Context, booking: Booked, quote: PastQuote | None) -> Facts:
    """Halts if a trade on a quote of ours has a worse price than we quoted, or a principal that does not fit.

    A trade with no quote of ours halts the bot anyway, unless it was entered on the venue's own screen.
    """
    trade, ledger = booking.trade, context.state.ledger
    if trade is None or quote is None or trade.side is not quote.side:
        return
    fill = ledger.seen[trade.trade_id]
    what = f"the {'corrected ' if trade.trade_id in ledger.amendments else ''}fill {trade.trade_id}"
    repriced = booking.replaces is None or booking.replaces.price != trade.price
    if repriced and _is_worse(trade, fill, quote):
        problem = f"{what} is at {trade.price}, which is worse than our {quote.side} of {quote.worst_price}"
        yield from halt(context, f"{problem}; the venue reviews a trade only if asked within 15 minutes")
    if not _principal_fits(trade, fill, 1.0) and not _principal_fits(trade, fill, _per_face(context, trade)):
        problem = f"{what} is for {trade.face:,} face at {trade.price}, but its principal (381) is {trade.principal:,}"
        yield from halt(context, f"{problem}; check venue.units, and the position")


def _is_worse(trade: Trade, fill: TradeReport, quote: PastQuote) -> bool:
    """Whether the trade's price is worse for us than any that the quote had.

    A last fill may state only the order's average, and the price worked out from that magnifies its rounding.
    """
    from_average = fill.done and fill.face == fill.total > trade.face
    slack = AVERAGE_PRICE_ROUNDING * fill.total / trade.face if from_average else 0
    return quote.side.sign * (trade.price - quote.worst_price) > slack


def _per_face(context: Context, trade: Trade) -> float:
    """Returns the bond's factor or index ratio. The venue does not say whether tag 381 allows for that."""
    with suppress(Refusal):
        if listing := context.valuer.find(trade.id):
            return context.valuer.principal(listing)
    return 1.0


def _principal_fits(trade: Trade, fill: TradeReport, per_face: float) -> bool:
    """Whether tag 381 is near principal times price. On an order's last fill it may be that of the whole order."""
    if trade.principal is None:
        return True
    explained = sum(abs(amount) for amount in (trade.accrued, trade.fees) if amount)
    price = trade.price * Decimal(per_face)
    expected = (face * price / 100 for face in (trade.face, fill.total if fill.done else trade.face))
    return any(abs(abs(trade.principal) - each) <= explained + each * PRINCIPAL_TOLERANCE for each in expected)
