"""Tells the cash, funds and shares in a positions file from its bonds, damaged or not.

A row is set aside only on evidence that it is something else, since a bond that is left out goes to zero.
"""

import re

from bot.bonds.identifiers import cusip_of
from bot.importers.bond_kinds import TREASURY_CUSIPS
from bot.importers.columns import IDENTIFIERS, TICKER_HEADING
from bot.importers.labels import Labels
from bot.importers.options import BondTable
from bot.importers.tabular.cells import text_of, word_of
from bot.importers.tabular.dates import DATE_IN_TEXT

# These three match a type, as `word_of` gives it. A bare "cash" is not enough, since that is also a type of account.
_CASH_TYPE = re.compile(
    r"cash(and|or|cash|collat|equiv|invest|money|sweep).*|.*(moneymarket|sweep|shorttermreserves).*|mmf"
)
_OTHER_TYPE = re.compile(
    r"(us|domestic|international|common)?(equity|equities|stocks?)|stk|eq|common|etfs?(closedendfunds)?|mf|funds?"
    r"|.*(mutual|closedend|exchangetraded)funds?|(equityandindex)?options?|opt|futures?|fut|warrants?|swaps?"
    r"|forwards?|derivatives?|fx|forex|currency"
)
_BOND_TYPE = re.compile("bond|fixedincome|treasur|muni|corporate|agency|debt")

_CASH_NAME = re.compile(
    r"(?i)\b(sweep|money (market|mkt)|mmkt|gov\w* mm|pending activity|bank deposit|liquidity fund)\b"
    r"|^\W*(((usd?|net|total) )?cash( (&|and|balance|collat|equiv).*|.usd)?|usd|us dollars?|net other assets)\W*$"
)
_FUND_NAME = re.compile(r"(?i)\b(etf|index (fund|fd)s?|mutual fund)\b")
_BOND_NAME = re.compile(r"(?i)\b(treas\w*|tsy|ust|notes?|nts?|bds?|debs?)\b")
_COUPON_OR_DUE = re.compile(r"\d ?%|\b\d\d/\d\d\b")
_TICKER = re.compile(r"[A-Z]{1,5}([./ -][A-Z]{1,3})?\**")
_OPTION = re.compile(r"-?[A-Z]{1,6} *\d{6}[CP][\d.]+|[A-Z]{1,6} \S{7,10} [\d.]+ [CP]")


class NonBonds:
    """Says of the row that the table is reading whether it is something other than a bond."""

    def __init__(self, table: BondTable) -> None:
        self._table, self._labels = table, Labels(table)
        self._term_places = table.search(re.compile("^(coupon|cpn|maturity)"))
        self._sector_places = table.search(re.compile("^sector$"))
        id_column = table.columns.get("id")
        self._has_symbols = bool(id_column and TICKER_HEADING.search(word_of(id_column.heading)))

    def cause(self, bond_id: str | None) -> str | None:
        """Returns why the row is no bond, or None if it may be one. `bond_id` is None if no identifier verifies."""
        ids = [text for field in IDENTIFIERS if (text := text_of(self._table.cell(field)))]
        cusip = cusip_of(bond_id or "") or ""
        if any(text.removeprefix("US").startswith(TREASURY_CUSIPS) for text in (cusip, *ids)):
            return None
        types, names = {word_of(text): text for text in self._labels.types()}, self._labels.names()
        if other := next(filter(_OTHER_TYPE.fullmatch, types), None):
            return f'it is not a bond, but of the type "{types[other]}"'
        if any(map(_OPTION.fullmatch, ids)):
            return "it is an option"
        if any(_COUPON_OR_DUE.search(name) or DATE_IN_TEXT.search(name) for name in names):
            return None
        sectors = (word_of(text_of(self._table.row[place])) for place in self._sector_places)
        texts = [text for text in (*ids, *names) if len(text) < 80]  # A longer one is the small print.
        if any(map(_CASH_TYPE.fullmatch, (*types, *sectors))) or any(map(_CASH_NAME.search, texts)):
            return "it is cash"
        if sum(bool(word_of(text_of(self._table.row[place])).strip("0")) for place in self._term_places) > 1:
            return None
        return "it is a fund" if any(map(_FUND_NAME.search, texts)) else self._by_ticker(ids, names, cusip, [*types])

    def _by_ticker(self, ids: list[str], names: tuple[str, ...], cusip: str, types: list[str]) -> str | None:
        """A bond's row may carry its issuer's ticker, so one counts only alone or beside the CUSIP of a share."""
        if any(map(_BOND_TYPE.search, types)) or any(map(_BOND_NAME.search, names)):
            return None
        ticker = next(filter(_TICKER.fullmatch, self._labels.tickers()), None)
        is_alone = self._has_symbols and ids == [ticker] and sum(map(bool, map(text_of, self._table.row))) > 1
        # The seventh and eighth characters of a share's CUSIP are digits, and a bond's has a letter there.
        return (
            f"{ticker} is the ticker of a share or a fund" if is_alone or (ticker and cusip[6:8].isdecimal()) else None
        )
