"""Tells the cash, funds and shares in a file of positions or trades from its bonds, damaged or not.

A row is set aside only on evidence that it is something else, since a bond that is left out goes to zero.
"""

import re
from collections.abc import Callable
from decimal import Decimal

from bot.bonds.identifiers import cusip_of
from bot.importers.bond_kinds import TREASURY_CUSIPS
from bot.importers.columns import IDENTIFIERS, TICKER_HEADING
from bot.importers.labels import Labels
from bot.importers.options import BondTable
from bot.importers.tabular.cells import Unreadable, decimal_of, split_number, text_of, word_of
from bot.importers.tabular.dates import DATE_IN_TEXT
from bot.importers.tabular.table import NotARecord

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
    r"(?i)\b(sweep|money (market|mkt)|mmkt|cash ?(usd\w*|/receivables)|"
    r"gov\w* mm|pending activity|bank deposit|liquidity fund)\b"
    r"|^\W*(((usd?|net|total) )?cash( (&|and|balance|collat|equiv).*|.usd)?|usd|us dollars?|net other assets)\W*$"
)
_SWEEP_NAME = re.compile(r"(?i)\b(sweep|mktliq|market liquidity|slbbh\d+)\b")
"""Matches a sweep fund, whose name may have a rate or a made-up maturity in it."""
_FUND_NAME = re.compile(r"(?i)\b(etf|index (fund|fd)s?|mutual fund)\b")
_PREFERRED_NAME = re.compile(r"(?i)\b(pfd|preferred)\b")
_BOND_NAME = re.compile(r"(?i)\b(treas\w*|tsy|ust|notes?|nts?|bds?|debs?)\b")
_COUPON_OR_DUE = re.compile(r"\d ?%|\b\d\d/\d\d\b")
_TICKER = re.compile(r"(?!TOTAL)[A-Z]{1,5}([./ -][A-Z]{1,3})?\**")
_FUND_TICKER = re.compile(r"[A-Z]{4}X\**")
_VALUE_HEADING = re.compile("^(current|market|mkt|total|position)?val(ue)?(marketvalue|usd)?$")
_SHARE_PRICES = (2, 500)
"""Outside these, a price for each unit may be a bond's: as a fraction of face, or in dollars for 1,000 of it."""
_OPTION = re.compile(r"-?[A-Z]{1,6} *\d{6}[CP][\d.]+|[A-Z]{1,6} \S{7,10} [\d.]+ [CP]")


class NonBonds:
    """Says of the row that the table is reading whether it is something other than a bond."""

    def __init__(self, table: BondTable) -> None:
        self._table, self._labels = table, Labels(table)
        self._term_places = table.search(re.compile("^(coupon|cpn|maturity)"))
        self._sector_places = table.search(re.compile("^sector$"))
        self._value_places = table.search(_VALUE_HEADING)
        id_column = table.columns.get("id")
        self._has_symbols = bool(id_column and TICKER_HEADING.search(word_of(id_column.heading)))

    def bond_of(self, read_id: Callable[[], str], known: Callable[[str], bool]) -> str:
        """Returns the row's bond as `read_id` gives it, or raises `NotARecord` if the row is something else."""
        try:
            bond_id = read_id()
        except Unreadable:
            if cause := self._cause(None):
                raise NotARecord(cause) from None
            raise
        # Funds class their short bonds as cash too, so a bond that the store has is kept.
        if (cause := self._cause(bond_id)) and not known(bond_id):
            raise NotARecord(cause)
        return bond_id

    def _cause(self, bond_id: str | None) -> str | None:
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
        if len(ids) == 1 and self._has_symbols and _FUND_TICKER.fullmatch(ids[0]):
            return "it is cash" if any(map(_CASH_NAME.search, names)) else "it is a fund"
        if self._has_symbols and "".join(ids).isalpha() and any(map(_PREFERRED_NAME.search, names)):
            return "it is a preferred share"
        if (not cusip or cusip[6:8].isdecimal()) and self._is_priced_by_the_share():
            return "it is a share or a fund, since its value is its quantity times its price"
        if any(_SWEEP_NAME.search(name) for name in names if len(name) < 80):
            return "it is cash"
        if any(_COUPON_OR_DUE.search(name) or DATE_IN_TEXT.search(name) for name in names):
            return None
        sectors = (word_of(text_of(self._table.row[place])) for place in self._sector_places)
        texts = [text for text in (*ids, *names) if len(text) < 80]  # A longer one is the small print.
        if any(map(_CASH_TYPE.fullmatch, (*types, *sectors))) or any(map(_CASH_NAME.search, texts)):
            return "it is cash"
        if sum(bool(word_of(text_of(self._table.row[place])).strip("0")) for place in self._term_places) > 1:
            return None
        return "it is a fund" if any(map(_FUND_NAME.search, texts)) else self._by_ticker(ids, names, cusip, [*types])

    def _is_priced_by_the_share(self) -> bool:
        """A bond's value is a hundredth of its face times its price."""
        table = self._table
        try:
            quantity, price = _amount(table.cell("face")), _amount(table.cell("price"))
            value = _amount(table.row[self._value_places[0]] if self._value_places else "")
        except Unreadable:
            return False
        return _SHARE_PRICES[0] < price < _SHARE_PRICES[1] and abs(quantity * price - value) < value / 50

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


def _amount(cell: str) -> Decimal:
    return decimal_of(split_number(text_of(cell))[1], lambda _: "point")
