"""Checks the states, sectors, ratings and issuers that a user names against those of the bonds in the store."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

from bot.config.groups import GroupLimit
from bot.config.values import folded
from bot.store.reference.store import ReferenceStore


def spellings(reference: ReferenceStore, key: str) -> dict[str, list[str]]:
    """Returns each value that some bond has for the key, in the form that is matched, with the ways it is written."""
    found: dict[str, list[str]] = {}
    for value in sorted(reference.values_of(key), reverse=True):
        found.setdefault(folded(value), []).append(value)
    found.pop("", None)
    return found


def unknown_name(key: str, name: str, known: dict[str, list[str]]) -> str:
    """Returns the sentences that say that no bond has this value, and suggest the nearest that some bond has."""
    wanted = folded(name[:200])
    near = sorted(each for each in known if wanted and wanted in each)[:3] or get_close_matches(wanted, known, n=3)
    if near:
        advice = f"Did you mean {_quoted(known[each][0] for each in near)}?"
    elif known:
        advice = f"Write it as the bonds file does, such as {_quoted([known[min(known)][0]])}."
    else:
        advice = f"No bond has any {key}, so load that column with `rfobot import bonds`."
    return f'No bond in the store has the {key} "{name:.200}". {advice}'


def group_faults(reference: ReferenceStore, tables: Collection[GroupLimit]) -> tuple[list[str], list[str]]:
    """Returns a problem for each key that no bond has, and a warning for each value in an `only` that no bond has."""
    problems, warnings = [], []
    products = reference.values_of("product") if tables else ()
    for key in sorted({table.by for table in tables} - {"maturity"}) if products else ():
        known = spellings(reference, key)
        if key == "issuer" and "treasury" in products:
            known.setdefault("treasury", ["treasury"])
        if not known:
            cure = f"Load the column {key} with `rfobot import bonds`, or choose another key."
            problems.append(f"A [[limits.group]] is by {key}, which no bond in the store has. {cure}")
            continue
        names = {name for table in tables if table.by == key for name in table.values or ()}
        warnings += [
            f"A [[limits.group]] limits nothing as yet. {unknown_name(key, name, known)}"
            for name in sorted(names - known.keys())
        ]
    return problems, warnings


def _quoted(names: Iterable[str]) -> str:
    return " or ".join(f'"{name}"' for name in names)
