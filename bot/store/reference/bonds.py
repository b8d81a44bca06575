"""Writing bonds' terms into a batch."""

from collections.abc import Collection

import msgspec
import sqlalchemy as sa

from bot.bonds.terms import Bond
from bot.store.reference.bulk import Bulk
from bot.store.reference.tables import aliases, bond_of, bonds, chains, json_text, key_of

_PRICED = ("fixed", "zero", "bill")
_DEFAULTS = {field.name: field.default for field in msgspec.structs.fields(Bond) if not field.required}


class BondWriter:
    def __init__(self, bulk: Bulk, batch: int) -> None:
        self._bulk, self._batch = bulk, batch
        self.unchanged = 0
        self.renamed: list[str] = []
        """Former ids of bonds that were known by a FIGI or a CUSIP alone, and now have their own ISIN."""

    def add(self, chunk: list[Bond], given: Collection[str]) -> None:
        """A field that is not among those `given` keeps its stored value, unless the bond has a new one."""
        kept = [name for name in _DEFAULTS if name not in given or name in ("cusip", "figi")]
        others = [_other_keys(bond) for bond in chunk]
        keys = [bond.id for bond in chunk] + [key for own in others for key in own]
        ids = self._bulk.aliased(keys)
        stored = self._bulk.terms([*keys, *ids.values()])
        rows, new_aliases = [], dict[str, str]()
        for bond, other_keys in zip(chunk, others, strict=True):
            if bond.id in ids:
                bond = msgspec.structs.replace(bond, id=ids[bond.id])
            before = stored.get(bond.id)
            for key in other_keys:
                if ids.get(key, key) != bond.id:
                    if key in stored and key not in ids:
                        before = before or stored[key]
                        self._rename(key, bond.id)
                        new_aliases |= dict.fromkeys(_other_keys(bond_of(stored[key])), bond.id)
                    ids[key] = new_aliases[key] = bond.id
            terms = json_text(bond)
            if before and terms != before:
                terms = json_text(_merged(bond_of(before), bond, kept, given))
            if terms == before:
                self.unchanged += 1
            else:
                stored[bond.id] = terms
                rows.append((bond.id, self._batch, terms))
        self._bulk.insert(bonds, ("id", "batch", "terms"), rows)
        self._bulk.insert(
            aliases,
            ("alias", "batch", "id"),
            [(alias, self._batch, bond_id) for alias, bond_id in new_aliases.items()],
            "ON CONFLICT (alias, batch) DO UPDATE SET id = excluded.id",
        )

    def _rename(self, former: str, bond_id: str) -> None:
        """Its marks follow it, unless the new id has terms already: then its past answers would change."""
        self.renamed.append(former)
        if self._bulk.known([bond_id]):
            return
        sources = sa.select(chains.c.source, chains.c.last).where(chains.c.id == former)
        rows = [(bond_id, *row) for row in self._bulk.connection.execute(sources)]
        self._bulk.insert(chains, ("id", "source", "last"), rows, "ON CONFLICT DO NOTHING")


def _other_keys(bond: Bond) -> list[str]:
    keys = [bond.figi] if bond.figi and bond.figi != bond.id else []
    if bond.cusip and not bond.id.startswith("US" + bond.cusip):
        keys.append(key_of(bond.cusip))
    return keys


def _column_behind(kind: str) -> str | None:
    """For a kind that an importer made of a term which `Bond` cannot hold."""
    if kind.endswith(" day count"):
        return "day_count"
    return {"sinking": "sinking", "interest at maturity": "frequency"}.get(kind)


def _merged(old: Bond, new: Bond, kept: list[str], given: Collection[str]) -> Bond:
    fields = {name: getattr(old, name) for name in kept if getattr(new, name) == _DEFAULTS[name]}
    if "callable" in given and old.calls == ():  # A bare "yes" leaves a schedule standing, but not "none".
        fields.pop("calls", None)
    if "kind" in kept:  # Then the new kind is inferred, and a floater or a bill may well look like a zero.
        says_less = old.kind not in _PRICED or (old.kind == "bill" and not new.coupon)
        says_less &= _column_behind(old.kind) not in given
        fields["kind"] = old.kind if new.kind in _PRICED and says_less else new.kind
    if old.coupon % 0.25 == 0.125 and round(abs(new.coupon - old.coupon), 9) == 0.005:
        fields["coupon"] = old.coupon  # 3.88 is 3.875 cut to two decimals, and no news.
    return msgspec.structs.replace(new, **fields)
