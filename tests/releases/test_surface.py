"""What users rely on. After a change that is meant: python -m tests.releases.test_surface"""

import inspect
from enum import Enum
from importlib.metadata import distribution
from pathlib import Path
from typing import get_args

import typer
from msgspec import Struct, structs
from pydantic import BaseModel

from bot import api
from bot.cli.main import app
from bot.config.settings import Settings

PINNED = Path(__file__).with_name("surface.txt")


def commands(command, path):
    words = [path]
    for each in command.params:
        name = each.name.upper() if each.param_type_name == "argument" else "/".join(each.opts + each.secondary_opts)
        default = f"={each.default}" if each.default or type(each.default) in (int, float) else ""
        words.append(name if each.required else f"[{name}{default}]")
    yield " ".join(words)
    for name, inner in sorted(getattr(command, "commands", {}).items()):
        yield from commands(inner, f"{path} {name}")


def settings(model, path, defaults=None):
    for name, field in model.model_fields.items():
        default = getattr(defaults, name) if defaults else field.get_default(call_default_factory=True)
        kinds = (field.annotation, *get_args(field.annotation))
        if table := next((kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, BaseModel)), None):
            yield from settings(
                table, f"{path}{field.alias or name}.", default if isinstance(default, BaseModel) else None
            )
        else:
            yield f"{path}{name}" + (" (required)" if field.is_required() else f" = {default}")


def members(value, path):
    if inspect.isfunction(value):
        yield path + _signature(value) if value.__module__.startswith("bot.") else path
        return
    yield path
    if issubclass(value, Enum):
        yield from (f"{path}.{each.name} = {each.value}" for each in value)
        yield from (f"{path}.{name}" for name in vars(next(iter(value))) if not name.startswith("_"))
    if issubclass(value, Struct):
        public = (each for each in structs.fields(value) if not each.name.startswith("_"))
        yield from (f"{path}.{each.name}{'' if each.required else _shown(each.default)}" for each in public)
    for name, member in sorted(vars(value).items()):
        if not name.startswith("_") and (isinstance(member, property | type) or inspect.isfunction(member)):
            yield f"{path}.{name}{_signature(member) if inspect.isfunction(member) else ''}"


def _signature(function):
    parts = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        parts.append(each.name if each.default is each.empty else each.name + _shown(each.default))
    return f"({', '.join(parts)})"


def _shown(default):
    return f"={default!r}" if isinstance(default, str | int | float | tuple | None) else "=..."


def surface():
    lines = [*commands(typer.main.get_command(app), "rfobot"), *settings(Settings, "setting ")]
    for entry in sorted(distribution("rfobot").entry_points.select(group="rfobot.strategies"), key=str):
        lines += settings(entry.load().Params, f"strategy {entry.name} params.")
    for name in api.__all__:
        lines += members(getattr(api, name), f"bot.api.{name}")
    return lines


def test_commands_flags_settings_and_the_api_are_as_pinned():
    assert surface() == PINNED.read_text().splitlines(), __doc__


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n")
