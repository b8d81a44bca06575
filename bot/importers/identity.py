"""Which bond a row is about, even after a spreadsheet has been at its identifiers."""

import re

from bot.bonds.identifiers import Source, cusip_of, isin_of, source_of
from bot.importers.cells import Unreadable, plain
from bot.importers.headings import IDENTIFIERS
from bot.importers.table import Parser, Table, Values

_DUMMY = re.compile(r"[0-9A-Z]{9}|[A-Z]{2}[0-9A-Z]{10}")
_AS_NUMBER = re.compile(r"(\d{5,9})([.,]0+)?", re.ASCII)
_BEYOND_REPAIR = re.compile(r"\d([.,]\d+)?E[+-]?\d+|.*\d[-/].*[-/]\d.*")


class Identity:
    """`dummies` admits wrong check digits, as the venue's test environment does."""

    def __init__(self, table: Table, dummies: bool) -> None:
        self._table, self._dummies = table, dummies
        self._fields = [field for field in IDENTIFIERS if field in table.columns]
        self.parsers: dict[str, Parser] = dict.fromkeys(self._fields, str)

    def take(self, values: Values) -> tuple[str, str | None, str | None]:
        """Removes the row's identifiers, and gives its `Bond.id`, CUSIP and FIGI."""
        found: dict[Source, str] = {}
        faulty = []
        for field in self._fields:
            if text := values.pop(field, None):
                if (source := source_of(text) or source_of(text := _tidy(text))) is None:
                    faulty.append(text)
                elif found.setdefault(source, text) != text:
                    raise Unreadable(f"{found[source]} and {text} are different bonds")
        if not found:
            found = self._mended(faulty)
        isin, cusip, figi = found.get("isin"), found.get("cusip"), found.get("figi")
        if isin and cusip and isin[2:11] != cusip and cusip_of(isin):
            raise Unreadable(f"ISIN {isin} and CUSIP {cusip} are different bonds")
        if isin:
            return isin, cusip or cusip_of(isin), figi
        return isin_of(cusip) if cusip else found["figi"], cusip, figi

    def of(self, text: str) -> str:
        """The `Bond.id` for a lone identifier."""
        found = {source: _tidy(text)} if (source := source_of(_tidy(text))) else self._mended([_tidy(text)])
        return isin_of(found["cusip"]) if "cusip" in found else found.popitem()[1]

    def _mended(self, texts: list[str]) -> dict[Source, str]:
        for text in texts:
            if (number := _AS_NUMBER.fullmatch(text)) and source_of(cusip := number[1].zfill(9)):
                return {"cusip": cusip}
            if self._dummies and _DUMMY.fullmatch(text):
                return {"cusip" if len(text) == 9 else "figi" if text.startswith("BBG") else "isin": text}
        if not texts:
            raise Unreadable("it has no identifier")
        if _BEYOND_REPAIR.fullmatch(texts[0]):
            raise Unreadable(f"a spreadsheet has turned the CUSIP into {texts[0]}: save the column as text")
        if _DUMMY.fullmatch(texts[0]):
            raise Unreadable(f"{texts[0]} has a wrong check digit")
        raise Unreadable(f'"{texts[0][:60]}" is not an ISIN, a CUSIP or a FIGI')


def _tidy(text: str) -> str:
    text = plain(text).upper()
    joined = re.sub("[ -]", "", text)
    return joined if source_of(joined) else text
