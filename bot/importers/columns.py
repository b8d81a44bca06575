"""The columns of a desk's files: the headings that each field goes by, and what else the table reader must know."""

import re

from bot.bonds.identifiers import source_of
from bot.importers.tabular.layout import Layout, words_of

IDENTIFIERS = ("id", "isin", "cusip", "figi")
SIZES = ("face", "available", "min_denomination", "increment")
LAST_TRADE_HEADINGS = ("last price", "px last", "last", "trade price")

# A field is found under its own name, or else under one of these headings, of which the first is preferred.
_HEADINGS = {
    "id": "identifier, security id, sec id, bond id, instrument id, cusip/isin, isin/cusip, symbol",
    "isin": "isin code, isin number, isin id, id isin",
    "cusip": "cusip number, cusip no, cusip id, cusip9, id cusip, cusip code",
    "figi": "id bb global, bbgid, bloomberg id",
    "product": "product type",
    "coupon": "coupon rate, cpn, cpn rate, interest rate, rate",
    "maturity": "maturity date, final maturity, mat date, maturity dt, matures, due date, mty, due",
    "kind": "bond kind",
    "coupon_type": "cpn type, cpn typ",
    "security_type": "sec type, bond type, instrument type, asset type, type, asset class",
    "dated": "dated date, accrual date, interest accrual date, accrual start, int acc dt",
    "first_coupon": "first coupon date, first interest date, first payment date, first cpn dt",
    "last_coupon": "last regular coupon, penultimate coupon date",
    "frequency": "coupon frequency, payment frequency, cpn freq, freq",
    "day_count": "day count basis, day count convention, accrual basis, day cnt des",
    "calls": "call schedule",
    "callable": "is callable",
    "call_date": "next call date, first call date",
    "call_price": "next call price, first call price",
    "call_style": "call type, call option type",
    "redemption": "",
    "sinks": "sink schedule, sinking fund schedule, sinking schedule",
    "steps": "step schedule, coupon schedule, step up schedule",
    "seniority": "rank, payment rank, ranking, debt rank, security level",
    "reference_cpi": "ref cpi on dated date, dated date ref cpi, dated date cpi, base cpi, base ref cpi, base index",
    "end_of_month": "eom, end of month rule",
    "sinking": "sinking fund, sinkable",
    "status": "bond status, security status, trade status",
    "factor": "current factor, pool factor",
    "min_denomination": "minimum denomination, min denom, min piece, minimum piece, denomination",
    "increment": "min increment, minimum increment, multiple",
    "issuer": "issuer name, obligor, company, company name",
    "sector": "industry",
    "rating": "credit rating, composite rating, s&p rating, s&p, moody's rating, moody's, fitch rating",
    "state": "state code",
    "tax_status": "federal tax status, tax",
    "issue_price": "original issue price",
    "description": "security description, security name, name, desc, security",
    "price": "clean price, mark, mark price, mid, mid price, px, px mid, end of day, eod price, close, "
    "closing price, close price, evaluated price, market price, " + ", ".join(LAST_TRADE_HEADINGS),
    "bid": "bid price, price bid, px bid, bid px, sell",
    "offer": "ask, offer price, ask price, price ask, price offer, px ask, ask px, buy",
    "yield": "ytw, yield to worst, mid yield, yld, ytm, yield to maturity",
    "spread": "mid spread, g spread",
    "as_of": "as of date, as of time, price date, pricing date, mark date, valuation date, position date, "
    "curve date, eval date, evaluation date, quote date, close date, business date, trade date, timestamp, "
    "date time, date, last update, last updated",
    "time": "trade time, execution time, exec time",
    "source": "price source, pricing source",
    "curve": "curve name",
    "benchmark": "benchmark id, benchmark cusip, benchmark isin",
    "face": "face value, face amount, par, par value, par amount, original face, nominal, "
    "position, quantity, qty, size, notional",
    "available": "available face, available to sell, available quantity",
    "side": "buy/sell, b/s, direction, long/short, l/s, long/short indicator, buy/sell indicator, action",
    "trade_id": "trade no, trade number, trade ref, ticket, ticket id, ticket number, exec id, deal id",
    "settle": "settlement, settle date, settlement date",
}
FIELDS = tuple(_HEADINGS)
_WORDS = words_of(_HEADINGS)


class BondLayout(Layout):
    """The columns that an imported file about bonds may have, and the headings by which they are known."""

    words = _WORDS
    id_fields = IDENTIFIERS
    name_field = "issuer"
    amount_fields = SIZES
    row_noun = "bond"
    date_label = re.compile(
        r"|.*as(of|at)(date)?|(price|pricing|valuation|position|holdings|close|business|curve)?date"
        r"|.*(holdings|prices|marks|positions|curve|close|report)(for|on|at|of|dated)?"
    )
    harmless_cell = re.compile(r"(?i)\W*(\w{2,3} )?cash\b|us dollars?$|(date )?(as of|downloaded|exported|printed)\b")

    def is_id(self, text: str) -> bool:
        return source_of(text) is not None
