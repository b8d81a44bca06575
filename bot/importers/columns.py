"""The columns of a desk's files: the headings that each field goes by, and what else the table reader must know."""

import re

from bot.bonds.identifiers import cusip_of, source_of
from bot.importers.tabular.layout import Layout, words_of

IDENTIFIERS = ("id", "isin", "cusip", "figi")
SIZES = ("face", "available", "min_denomination", "increment")
LAST_TRADE_HEADINGS = ("last price", "px last", "last", "trade price", "last sale price", "last trade price")
LAST_TRADE_TIME_HEADINGS = ("last trade date/time", "last trade date", "last sale date")
TRADE_TIME_HEADINGS = ("trade date/time", "trade date", "execution date", "trd exctn dt")

_YIELDS = ("ytw", "ytw1", "yield to worst", "yield", "yld", "yld cnv", "ytm", "yield to maturity", "yld ytm")


def _yields_of(*sides: str) -> str:
    return ", ".join(f"{side} {name}, {name} {side}" for name in _YIELDS for side in sides)


def _flags_of(*names: str) -> str:
    return ", ".join(f"{name}, is {name}, {name} flag, {name} indicator" for name in names)


# A field is found under its own name, or else under one of these headings, of which the first is preferred.
_HEADINGS = {
    "id": "identifier, security id, sec id, bond id, instrument id, cusip/isin, isin/cusip, security identifier, "
    "symbol/cusip, cusip/symbol, symbol/cusip/id, ticker/cusip, cusip/ticker, cusip|state, symbol",
    "isin": "isin code, isin number, isin id, id isin",
    "cusip": "cusip number, cusip no, cusip id, cusip9, id cusip, cusip code",
    "figi": "id bb global, bbgid, bloomberg id",
    # These are the terms of a bond.
    "product": "product type",
    "coupon": "coupon rate, cpn, cpn rate, current coupon, interest rate, int rate, coupon/yield, rate, annualized rt",
    "maturity": "maturity date, final maturity, mat date, maturity dt, matures, due date, mty, due",
    "kind": "bond kind",
    "dated": "dated date, accrual date, interest accrual date, accrual start, accrual start date, int acc dt, "
    "acc first, first accrual date, dated dt",
    "first_coupon": "first coupon date, first interest date, first payment date, first interest payment date, "
    "first int payment date, first cpn dt, cpn first",
    "last_coupon": "last regular coupon, penultimate coupon date, penultimate cpn dt",
    "frequency": "coupon frequency, payment frequency, interest payment frequency, int payment frequency, "
    "interest frequency, pay frequency, cpn freq, cpn freq des, freq, coupon freq",
    "day_count": "day count basis, day count convention, accrual basis, day cnt des, dcc, day cnt",
    "calls": "call schedule",
    "call_style": "call type, call option type",
    "redemption": "",
    "sinks": "sink schedule, sinking fund schedule, sinking schedule",
    "steps": "step schedule, coupon schedule, step up schedule",
    "seniority": "rank, payment rank, ranking, debt rank, security level",
    "reference_cpi": "ref cpi on dated date, dated date ref cpi, dated date cpi, base cpi, base ref cpi",
    "end_of_month": "eom, end of month rule",
    "status": "bond status, security status, market status, trade status",
    "factor": "current factor, pool factor, principal factor, sinking fund factor",
    "min_denomination": "minimum denomination, min denom, min piece, minimum piece, denomination",
    "increment": "min increment, minimum increment, multiple",
    "issuer": "issuer name, obligor, company, company name",
    "sector": "industry, industry sector",
    "rating": "credit rating, composite rating, s&p rating, s&p, moody's rating, moody's, fitch rating, "
    "bb composite, rtg sp, rtg moody, rtg fitch",
    "state": "state code",
    "tax_status": "federal tax status, tax",
    "issue_price": "original issue price, issue px",
    "description": "security description, security name, name, desc, security, security des, holding name, "
    "investment name, issue description, bond description, holdings, holding",
    # These help to work out a bond's terms.
    "coupon_type": "cpn type, cpn typ, coupon kind",
    "security_type": "sec type, bond type, instrument type, asset type, type, asset class",
    "maturity_type": "mty typ, mty type",
    "callable": "is callable, redeemable",
    "call_protected": "non callable",
    "call_date": "next call date, nxt call dt, first call date, first call dt issuance, call dt",
    "call_price": "next call price, nxt call px, first call price, first call px, call px",
    "redemption_date": "called date, called dt, prerefunded date, prerefund date, refunding date",
    "redemption_price": "called price, called px, prerefunded price, prerefund price, refunding price",
    "currency": "crncy, ccy, currency code, local currency, principal currency, issue currency",
    "index_ratio": "inflation factor, idx ratio, inflation index ratio, cpi factor, index factor, tips factor",
    # A yes or a value in one of these is a sign of the bond's kind or status.
    "inflation_linked": _flags_of("inflation linked", "tips", "inflation indexed", "inflation protected", "linker")
    + ", inflation index security, inflation compensation",
    "floating": _flags_of("floater", "floating", "floating rate", "frn", "variable rate")
    + ", reset idx, reset index, floating index, flt spread, quoted margin, next reset date",
    "convertible": _flags_of("convertible") + ", conversion ratio, conversion price",
    "perpetual": _flags_of("perpetual"),
    "putable": _flags_of("putable", "puttable", "put") + ", put date, next put date, nxt put dt, mandatory put date",
    "sinking": _flags_of("sinking fund", "sinkable", "sink") + ", next sink date, ask yield to sink, yield to sink",
    "defaulted": _flags_of("defaulted", "in default") + ", is default, default flag",
    "called": _flags_of("called", "prerefunded"),
    # These are about prices.
    "price": "clean price, mark, mark price, mid, mid price, px, px mid, end of day, eod price, close, "
    "closing price, close price, evaluated price, market price, dollar price, rptd pr, "
    + ", ".join(LAST_TRADE_HEADINGS),
    "bid": "bid price, price bid, px bid, bid px, bid price/quantity (min), sell",
    "offer": "ask, offer price, ask price, price ask, price offer, px ask, ask px, ask price/quantity (min), buy, "
    "asked, asked price",
    "yield": f"ytw, yield to worst, {_yields_of('mid')}, yld, ytm, yield to maturity",
    "bid_yield": _yields_of("bid"),
    "offer_yield": _yields_of("ask", "offer", "asked"),
    "quote_side": "quote, bid/ask, bid/offer, quote type, price type, side",
    "spread": "mid spread, g spread",
    "as_of": "as of date, as of time, price date, pricing date, mark date, valuation date, position date, "
    "curve date, eval date, evaluation date, quote date, close date, business date, observation date, "
    f"{', '.join(TRADE_TIME_HEADINGS)}, timestamp, date time, date, last update, last updated, last update dt, "
    f"px dt, report date, {', '.join(LAST_TRADE_TIME_HEADINGS)}",
    "time": "trade time, execution time, exec time, time of trade, trd exctn tm, quote time, price time",
    "source": "price source, pricing source",
    "curve": "curve name",
    "benchmark": "benchmark id, benchmark cusip, benchmark isin",
    # These are about positions and trades.
    "face": "face value, face amount, par, par value, par amount, original face, nominal, "
    "position, quantity, qty, size, face notional, notional, shares/par value, shares/par, par/shares, "
    "shares, shares held",
    "available": "available face, available to sell, available quantity",
    "side": "buy/sell, b/s, direction, long/short, l/s, long/short indicator, buy/sell indicator, action",
    "detail": "level of detail, data discriminator",
    "trade_id": "trade no, trade number, trade ref, ticket, ticket id, ticket number, exec id, deal id",
    "settle": "settlement, settle date, settlement date",
}
FIELDS = tuple(_HEADINGS)

# The following are looked for in a heading that has been stripped to its small letters and digits.
TYPE_HEADING = re.compile(
    r"^(?!.*(call|put|sink|refund|escrow|freq|daycount|accrual|tax|price|quote|trade|order|rating|industry|party))"
    r".*(typ|class|categor|product|structure|feature|attribute|^series$|^marketsector|assetgroup)"
)
NAME_HEADING = re.compile(
    r"^(?!issuer|company|day|.*(call|sink|refund|freq|status))"
    r".*(desc|des$|name$|^(security|holdings?|issue|bond|instrument|title)$)"
)
TICKER_HEADING = re.compile("ticker|symbol")
TERM_HEADING = re.compile(
    r"^(?!.*(yield|yld|yt[cmw]|spread|duration|years|days|accrued|adjusted|(next|prev|last)(cpn|coupon)))"
    r".*(call|^put|putt?able|sink|step|coupon|cpn|matur|mty|redem|refund|escrow|inflat|cpi|indexratio|float|reset"
    r"|conver(t|sion)|perpetual|factor|dayc|accru|^dated|freq|default|amorti[sz]ing|makewhole|^status|denom)"
)
SIDE_HEADING = re.compile("bid|^ask|ask$|offer")
COST_HEADING = re.compile("(avg|average|unit)cost|cost(basis)?(price|per)|pricepaid|purchaseprice")
TIME_HEADING = re.compile(
    r"^(?!.*(matur|mty|settle|issue|dated|call|accru|effective|coupon|cpn|calc|pay|due|start|acqui|purchase|workout))"
    r".*(date|time|dt$)"
)

_IMPLIED_HEADERS = {
    # The Treasury's FedInvest gives its prices as CSV with no header.
    re.compile(r"912\w{6},(MARKET BASED \w+|TIPS)(,[^,]*){6},*"): (
        "CUSIP,SECURITY TYPE,RATE,MATURITY DATE,CALL DATE,BUY,SELL,END OF DAY"
    ),
}

_ID_IN_TEXT = re.compile(
    r"\b(?:[A-Z]{2}[0-9A-Z]\d\d[0-9A-Z]{6}|BBG[0-9A-Z]{8}|912\d{5}|(?!\d{9})[0-9A-Z]\d\d[0-9A-Z]{5})\d\b", re.ASCII
)
"""Matches an ISIN, a FIGI or a CUSIP. Nine digits are likelier an amount, unless they begin as a Treasury's do."""


def id_in(text: str) -> str | None:
    """Returns the identifier in a text such as `91282CKW0 Govt`, if all that look like one verify and agree."""
    found = _ID_IN_TEXT.findall(text)
    return found[0] if all(map(source_of, found)) and len({cusip_of(each) or each for each in found}) == 1 else None


class BondLayout(Layout):
    """The columns that an imported file about bonds may have, and the headings by which they are known."""

    words = words_of(_HEADINGS)
    id_fields = IDENTIFIERS
    foreign_heading = re.compile(
        "account|acct|portfolio|^fund|^etf|bench|underlying|hedge|parent|order|client|customer"
    )
    name_field = "issuer"
    amount_fields = SIZES
    row_noun = "bond"
    date_label = re.compile(
        r"|.*as(of|at)(date)?|(price|pricing|valuation|position|holdings|close|business|curve)?date"
        r"|.*(holdings|prices|marks|positions|curve|close|report)(for|on|at|of|dated)?"
    )
    download_label = re.compile(r"(date)?downloaded(on|at)?|downloaddate|(data|prices|quotes|positions)?(are)?asof")
    implied_headers = _IMPLIED_HEADERS
    record_cell = re.compile(r"\d ?%.* \d\d?[-/]\w{1,3}[-/]\d\d|\bDUE \d")
    harmless_cell = re.compile(r"(?i)\W*(\w{2,3} )?cash\b|us dollars?$|(date )?(as of|downloaded|exported|printed)\b")

    def is_id(self, text: str) -> bool:
        return source_of(text) is not None

    def subject_of(self, text: str) -> str | None:
        found = text if source_of(text) else id_in(text)
        return found and (cusip_of(found) or found)
