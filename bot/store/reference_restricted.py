"""Matching bonds against the restricted list."""

import re
from collections.abc import Collection

from bot.bonds.terms import Bond
from bot.model.reference import Restriction
from bot.store.reference_tables import key_of


class RestrictedList:
    def __init__(self, entries: Collection[Restriction]) -> None:
        self._keys = {key_of(entry.id) for entry in entries if entry.id}
        self._issuers = {"".join(_words(entry.issuer)): entry.issuer for entry in entries if entry.issuer}

    def covers(self, bond: Bond) -> bool:
        if self._keys and not self._keys.isdisjoint((bond.id, bond.figi, key_of(bond.cusip or ""))):
            return True
        return bool(self._issuers and self.issuers_of(bond))

    def issuers_of(self, bond: Bond) -> list[str]:
        """The entries with which the bond's issuer, or failing that its description, begins.

        So "Acme" covers "ACME Corp.": passing one bond too many costs less than trading one too many.
        """
        found, name = [], ""
        for word in _words(bond.issuer or bond.description or ""):
            name += word
            if name in self._issuers:
                found.append(self._issuers[name])
        return found


def _words(name: str) -> list[str]:
    return re.findall(r"\w+", name.casefold())
