"""Which bond a row is about, even after a spreadsheet has been at its identifiers."""

import re

from bot.bonds.identifiers import Source, isin_of, source_of
from bot.importers.columns import IDENTIFIERS, id_in
from bot.importers.options import BondTable
from bot.importers.tabular.cells import Unreadable, plain
from bot.importers.tabular.table import Values

_ID_SHAPE = re.compile(r"[0-9A-Z]{9}|[A-Z]{2}[0-9A-Z]{10}")
_AS_NUMBER = re.compile(r"(\d{7,9})([.,]0+)?", re.ASCII)
"""A CUSIP that has lost its leading zeros. Fewer digits are likelier an issuer's code or a date,
of which one in ten would pass the check."""
_MANGLED = re.compile(r"\d([.,]\d+)?E[+-]?\d+|\d{1,4}[-/]\w{1,3}([-/].{1,20})?|[A-Z]{3}-\d+")

Ids = tuple[str, str | None, str | None]
"""A bond's id, its CUSIP and its FIGI."""


class IdReader:
    """Reads the ISIN, CUSIP or FIGI of each row of an imported file.

    `allow_dummies` admits wrong check digits, as the venue's test environment does.
    """

    def __init__(self, table: BondTable, allow_dummies: bool) -> None:
        self._allow_dummies = allow_dummies
        self._fields = [field for field in IDENTIFIERS if field in table.columns]

    def pop_ids(self, values: Values) -> Ids:
        """Removes the row's identifiers, and returns its `Bond.id`, CUSIP and FIGI."""
        found: dict[Source, str] = {}
        faulty = []
        for field in self._fields:
            if text := values.pop(field, None):
                if (source := source_of(text) or source_of(text := _tidy(text))) is None:
                    faulty.append(text)
                elif found.setdefault(source, text) != text:
                    raise Unreadable(f"{found[source]} and {text} are different bonds")
        return _ids(found or self._repair(faulty))

    def bond_id_of(self, text: str) -> str:
        """Returns the `Bond.id` for a lone identifier."""
        text = _tidy(text)
        return _ids({source: text} if (source := source_of(text)) else self._repair([text]))[0]

    def _repair(self, texts: list[str]) -> dict[Source, str]:
        for text in texts:
            if (number := _AS_NUMBER.fullmatch(text)) and source_of(cusip := number[1].zfill(9)):
                return {"cusip": cusip}
            if (inner := id_in(text)) and (source := source_of(inner)):
                return {source: inner}
            if self._allow_dummies and _ID_SHAPE.fullmatch(text):
                return {"cusip" if len(text) == 9 else "figi" if text.startswith("BBG") else "isin": text}
        if not texts:
            raise Unreadable("it has no identifier")
        if _MANGLED.fullmatch(texts[0]):
            raise Unreadable(f"a spreadsheet has turned the CUSIP into {texts[0]}: save the column as text")
        if _ID_SHAPE.fullmatch(texts[0]):
            raise Unreadable(f"{texts[0]} has a wrong check digit")
        raise Unreadable(f'"{texts[0][:60]}" is not an ISIN, a CUSIP or a FIGI')


def _ids(found: dict[Source, str]) -> Ids:
    cusip, figi = found.get("cusip"), found.get("figi")
    if (isin := found.get("isin")) is None:
        return isin_of(cusip) if cusip else found["figi"], cusip, figi
    if not isin.startswith(("US", "CA")):
        return isin, cusip, figi
    if cusip and cusip != isin[2:11]:
        raise Unreadable(f"ISIN {isin} and CUSIP {cusip} are different bonds")
    return isin, isin[2:11], figi


def _tidy(text: str) -> str:
    text = plain(text).upper()
    joined = re.sub("[ -]", "", text)
    return joined if source_of(joined) else text
