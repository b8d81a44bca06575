"""Compares two versions of the settings: what has changed, and which limits are looser."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from msgspec.structs import replace

from bot.config.groups import MEASURES, GroupLimit, tightest
from bot.config.limits import BondLimits, Limits, TotalLimits
from bot.model.inputs import Configured

DAY_SECONDS = 86400


def with_changes(new: Configured, old: Configured | None, owner: str) -> Configured | None:
    """Returns `new` with its differences from `old` filled in, or None if there are none."""
    if old is None:
        return replace(new, owner=owner)
    if (new.settings, new.plugins) == (old.settings, old.plugins):
        return None
    before, after = flattened(old.settings), flattened(new.settings)
    changes = [
        f"{key}: {before.get(key, 'not set')} -> {after.get(key, 'not set')}"
        for key in {**before, **after}
        if before.get(key) != after.get(key)
    ]
    sources = {plugin.name: plugin.source for plugin in old.plugins}
    changes += [
        f'the source of the strategy "{plugin.name}"'
        for plugin in new.plugins
        if sources.get(plugin.name, plugin.source) != plugin.source
    ]
    limits = (Limits.model_validate(each.settings["limits"]) for each in (old, new))
    return replace(new, owner=owner, changes=tuple(changes), loosened=tuple(_loosened(*limits)))


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Returns nested settings under dotted keys, such as `limits.max_dv01`. Tables in a list are keyed by name."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if key == "strategy" and not prefix:
            value = {route["name"]: {**route, "place": place} for place, route in enumerate(value, 1)}
        elif key == "group" and prefix == "limits.":
            value = _by_title(value)
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _by_title(tables: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """Returns the limits of the `[[limits.group]]` tables under their titles. A repeated title gets a plus sign."""
    found: dict[str, Any] = {}
    for table in tables:
        title = GroupLimit.model_validate(table).title
        while title in found:
            title += "+"
        found[title] = {name: table[name] for name in MEASURES if name in table}
    return found


def _loosened(old: Limits, new: Limits) -> Iterator[str]:
    general = [name for name in Limits.model_fields if name.startswith(("max_", "min_"))]
    found = [name for name in general if _looser(name, old, new)]
    yield from (f"limits.{name}" for name in found)
    if set(old.blackouts) - set(new.blackouts):
        yield "limits.blackouts"
    if new.one_way_window < old.one_way_window:
        yield "limits.one_way_window"
    for product in old.by_product:
        for name in BondLimits.model_fields:
            if name not in found and _looser(name, old.by_product[product], new.by_product[product]):
                yield f"limits.{product}.{name}"
        for name in TotalLimits.model_fields:
            if _looser(name, getattr(old, product), getattr(new, product)):
                yield f"limits.{product}.{name}"
    for table, name in itertools.product(old.group, MEASURES):
        for value in table.values or (None,):
            before, after = (
                tightest((each for each in limits.group if each.by == table.by and each.covers(value)), name)
                for limits in (old, new)
            )
            if after > before and before == getattr(table, name):
                yield f"limits.group.{table.title}.{name}"
                break


def _looser(name: str, old: object, new: object) -> bool:
    before, after = getattr(old, name), getattr(new, name)
    if name == "max_mark_age":  # When it is not set, a mark of the previous business day counts: a day or more.
        before, after = before or DAY_SECONDS, after or DAY_SECONDS
    if before is None or after is None:
        return before is not None
    return bool(after > before if name.startswith("max_") else after < before)
