"""Builds a strategy from its source.

A strategy always runs from the text that the trail keeps, so that a replay runs the very same code.
"""

import linecache
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from pydantic import ValidationError

from bot.api import Strategy
from bot.config.problems import problems
from bot.model.errors import UsageError, WrongSetting
from bot.model.view import Plugin

FILE_MODULE_PREFIX = "rfobot_strategy_"
_STRATEGY_FILES: set[str] = set()


def build_strategy(plugin: Plugin, params: Mapping[str, object], number: int) -> Strategy:
    """Runs the source and creates the strategy. `number` is the index of its `[[strategy]]` table, for errors."""
    with _loading(plugin.name):
        strategy_class = getattr(_run_source(plugin), plugin.class_name, None)
        if not (isinstance(strategy_class, type) and issubclass(strategy_class, Strategy)):
            raise UsageError(f"{plugin.file} has no subclass of bot.api.Strategy named {plugin.class_name}.")
    return create_strategy(strategy_class, plugin.name, params, number)


def create_strategy(strategy_class: type[Strategy], name: str, params: Mapping[str, object], number: int) -> Strategy:
    """Creates a strategy whose source has already run, or raises a UsageError that says what is wrong with `params`."""
    with _loading(name):
        try:
            return strategy_class(**params)
        except ValidationError as error:
            places, faults = zip(*problems(error, strategy_class.Params), strict=True)
            text = f'The params of the strategy "{name}" are wrong: {" ".join(faults)}'
            raise WrongSetting(text, ("strategy", number, "params", *places[0])) from None


@contextmanager
def _loading(name: str) -> Iterator[None]:
    """Turns whatever the strategy's own code raises into a UsageError."""
    try:
        yield
    except UsageError:
        raise
    except (Exception, SystemExit) as error:
        raise UsageError(f'The strategy "{name}" cannot be loaded: {describe_error(error)}') from None


def describe_error(error: BaseException) -> str:
    """Returns the error's text, with the last line of the user's code that it passed through."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in _STRATEGY_FILES]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


def _run_source(plugin: Plugin) -> ModuleType:
    path = Path(plugin.file)
    module = ModuleType(f"{plugin.module}_as_recorded")
    module.__file__ = plugin.file
    module.__package__ = plugin.module if path.name == "__init__.py" else plugin.module.rpartition(".")[0]
    sys.modules[module.__name__] = module  # pydantic and dataclasses look a class's module up here.
    linecache.cache[plugin.file] = (len(plugin.source), None, plugin.source.splitlines(True), plugin.file)
    _STRATEGY_FILES.add(plugin.file)
    if plugin.module.startswith(FILE_MODULE_PREFIX) and str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # This lets the strategy import the files beside it.
    exec(compile(plugin.source, plugin.file, "exec"), module.__dict__)
    return module
