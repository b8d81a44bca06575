"""Matching bonds against the restricted list."""

import re
import unicodedata
from collections.abc import Collection

from bot.bonds.identifiers import key_of
from bot.bonds.terms import Bond
from bot.model.reference import Restriction


class RestrictedList:
    """The bonds and issuers that the desk must not trade, in a form that is quick to match."""

    def __init__(self, entries: Collection[Restriction]) -> None:
        self._keys = {key_of(entry.id) for entry in entries if entry.id}
        self._issuers: dict[str, list[str]] = {}
        for issuer in filter(None, (entry.issuer for entry in entries)):
            self._issuers.setdefault("".join(_words(issuer)), []).append(issuer)

    def covers(self, bond: Bond) -> bool:
        if self._keys and not self._keys.isdisjoint((bond.id, bond.figi, key_of(bond.cusip or ""))):
            return True
        return bool(self._issuers and self.issuers_in(bond.issuer or bond.description or ""))

    def issuers_in(self, text: str) -> list[str]:
        """Returns the restricted issuers with which the text begins.

        So "Acme" covers "ACME Corp.": passing one bond too many costs less than trading one too many.
        """
        found, name = [], ""
        for word in _words(text):
            name += word
            found += self._issuers.get(name, [])
        return found


def _words(name: str) -> list[str]:
    """Returns the words without case or accents. The name is cut short, since many accents take quadratic time."""
    return re.findall(r"\w+", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name[:1000])).casefold())
