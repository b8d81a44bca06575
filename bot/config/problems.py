"""Words the faults that pydantic finds in the settings, or in a strategy's params."""

import difflib
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from bot.model.errors import Place

MAX_PROBLEMS = 20


def problems(error: ValidationError, model: type[BaseModel]) -> Iterator[tuple[Place, str]]:
    """Yields the place and the wording of the first faults. Unknown keys come first, as they explain missing ones."""
    for fault in sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")[:MAX_PROBLEMS]:
        place = fault["loc"]
        key = ".".join(part for part in place if isinstance(part, str))
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            yield place, f"{key} is not a known key. {_suggestion(model, place)}"
        elif fault["type"] == "missing":
            yield place, f"{key} is required."
        elif not key:
            yield place, f"{message}."
        else:
            secret = key.startswith(("database", "monitor")) or isinstance(fault["input"], dict | list)
            value = "" if secret else f" = {fault['input']!r:.200}"
            yield place, f"{key}{value} is wrong: {message}."


def _suggestion(model: type[BaseModel], place: Place) -> str:
    keys = list(_keys(model))
    table = tuple(part for part in place[:-1] if isinstance(part, str))
    table = table[:1] if table[:1] == ("import",) else table  # Every profile has the same keys.
    here = [key[-1] for key in keys if key[:-1] == table]
    if elsewhere := [key for key in keys if key[-1] == place[-1]]:
        home = min(elsewhere, key=len)[:-1]
        return f"It belongs under [{'.'.join(home)}]." if home else "It belongs at the top, above the tables."
    if nearest := difflib.get_close_matches(str(place[-1]).lower(), here, n=1, cutoff=0.5):
        return f"Did you mean {nearest[0]}?"
    return f"The keys here are: {', '.join(here) or 'none'}."


def _keys(kind: Any, table: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield (key := (*table, field.alias or name))
            yield from _keys(field.annotation, key)
    else:
        for argument in get_args(kind):
            yield from _keys(argument, table)
