"""Writing bonds' terms into a batch."""

from collections.abc import Collection, Mapping
from typing import Literal

import msgspec
import sqlalchemy as sa

from bot.bonds.identifiers import key_of
from bot.bonds.terms import PRICED_KINDS, Bond, Call, Sink, Step
from bot.store.database import insert_rows
from bot.store.reference.bulk import aliased_ids, known_ids, latest_terms
from bot.store.reference.tables import MOST_NAMED_BONDS, aliases, bond_of, bond_values, bonds, chains

ScheduleName = Literal["calls", "sinks", "steps"]
Schedule = tuple[Call, ...] | tuple[Sink, ...] | tuple[Step, ...]

_DEFAULTS = {field.name: field.default for field in msgspec.structs.fields(Bond) if not field.required}


class BondWriter:
    """Writes the bonds' terms of one import into the reference store.

    It adds a version only for a bond whose terms have changed.
    """

    def __init__(self, connection: sa.Connection, batch: int) -> None:
        self._connection, self._batch = connection, batch
        self.unchanged = 0
        self.changed: set[str] = set()
        """The ids of the bonds that have new terms, until there are too many for the batch to name."""
        self.renamed: list[str] = []
        """The former ids of bonds that were known by a FIGI or a CUSIP alone, and now have their own ISIN."""

    def add(self, chunk: list[Bond], given: Collection[str]) -> None:
        """Writes bonds. A field that is not among those `given` keeps its stored value, unless it has a new one."""
        kept = [name for name in _DEFAULTS if name not in given or name in ("cusip", "figi")]
        others = [_other_keys(bond) for bond in chunk]
        keys = [bond.id for bond in chunk] + [key for own in others for key in own]
        ids = aliased_ids(self._connection, keys)
        rows = latest_terms(self._connection, [ids.get(key, key) for key in keys])
        stored = {bond_id: bond_of(row) for bond_id, row in rows.items()}
        changed, new_aliases = [], dict[str, str]()
        for bond, other_keys in zip(chunk, others, strict=True):
            if bond.id in ids:
                bond = msgspec.structs.replace(bond, id=ids[bond.id])
            before = stored.get(bond.id)
            for key in other_keys:
                if ids.get(key, key) != bond.id:
                    if key in stored and key not in ids:
                        before = before or stored[key]
                        self._rename(key, bond.id)
                        new_aliases |= dict.fromkeys(_other_keys(stored[key]), bond.id)
                    ids[key] = new_aliases[key] = bond.id
            if before and bond != before:
                bond = _merged(before, bond, kept, given)
            if before and bond == before:
                self.unchanged += 1
            else:
                stored[bond.id] = bond
                changed.append(bond)
        self._insert(changed)
        alias_rows = [(alias, self._batch, bond_id) for alias, bond_id in new_aliases.items()]
        insert_rows(self._connection, aliases, alias_rows, "REPLACE")

    def set_schedules(self, name: ScheduleName, schedules: Mapping[str, Schedule]) -> list[str]:
        """Writes a version of each bond whose schedule is new, and returns the identifiers that have no bond."""
        keys = {identifier: key_of(identifier) for identifier in schedules}
        aliased = aliased_ids(self._connection, keys.values())
        ids = {identifier: aliased.get(key, key) for identifier, key in keys.items()}
        rows = latest_terms(self._connection, ids.values())
        found = [(bond_of(rows[ids[each]]), schedule) for each, schedule in schedules.items() if ids[each] in rows]
        changed = [msgspec.structs.replace(bond, **{name: new}) for bond, new in found if getattr(bond, name) != new]
        self.unchanged += len(found) - len(changed)
        self._insert(changed)
        return [identifier for identifier, bond_id in ids.items() if bond_id not in rows]

    def _insert(self, versions: list[Bond]) -> None:
        if len(self.changed) <= MOST_NAMED_BONDS:
            self.changed.update((bond.id for bond in versions), self.renamed)
        values = bond_values(versions) | {"batch": [self._batch] * len(versions)}
        insert_rows(self._connection, bonds, list(zip(*values.values(), strict=True)), columns=tuple(values))

    def _rename(self, former: str, bond_id: str) -> None:
        """Gives a bond's marks its new id, unless that id has terms already, whose past answers would then change."""
        self.renamed.append(former)
        if not known_ids(self._connection, [bond_id]):
            sources = self._connection.execute(sa.select(chains.c.source, chains.c.last).where(chains.c.id == former))
            insert_rows(self._connection, chains, [(bond_id, *row) for row in sources], "IGNORE")


def _other_keys(bond: Bond) -> list[str]:
    keys = [bond.figi] if bond.figi and bond.figi != bond.id else []
    if bond.cusip and not bond.id.startswith("US" + bond.cusip):
        keys.append(key_of(bond.cusip))
    return keys


def _column_behind(kind: str) -> str | None:
    """Returns the column from which an importer inferred a kind, for a term that `Bond` cannot hold."""
    if kind.endswith(" day count"):
        return "day_count"
    return {"sinking": "sinking", "interest at maturity": "frequency"}.get(kind)


def _outlasts_next_call(stored: tuple[Call, ...], new: tuple[Call, ...] | None) -> bool:
    """Returns whether a stored schedule says more than a file that gives only the next call, and agrees with it."""
    says_more = len(stored) > 1 or any(call.price != 100 for call in stored)
    return says_more and (new is None or (bool(new) and new[0] in stored))


def _merged(old: Bond, new: Bond, kept: list[str], given: Collection[str]) -> Bond:
    """Returns the new terms, with the stored value of each field about which the source says nothing."""
    fields = {name: getattr(old, name) for name in kept if getattr(new, name) == _DEFAULTS[name]}
    if "callable" in given and old.calls == ():  # A bare "yes" leaves a schedule standing, but not "none".
        fields.pop("calls", None)
    if "call_date" in given and _outlasts_next_call(old.calls or (), new.calls):
        fields["calls"] = old.calls
    if "kind" in kept:  # Then the new kind is inferred, and a floater or a bill may well look like a zero.
        says_less = old.kind not in PRICED_KINDS or (old.kind == "bill" and not new.coupon)
        says_less &= _column_behind(old.kind) not in given
        fields["kind"] = old.kind if new.kind in PRICED_KINDS and says_less else new.kind
    if old.coupon % 0.25 == 0.125 and round(abs(new.coupon - old.coupon), 9) == 0.005:
        fields["coupon"] = old.coupon  # 3.88 is 3.875 rounded to two decimals, and so no change.
    return msgspec.structs.replace(new, **fields)
