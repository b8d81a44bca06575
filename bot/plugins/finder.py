"""Finds and reads the source of the strategy that a `[[strategy]]` table names."""

import difflib
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path

from bot.config.encoding import decode
from bot.config.file import read_at_most, resolve_path
from bot.config.settings import StrategyRoute
from bot.model.errors import UsageError
from bot.model.view import Plugin
from bot.plugins.loader import FILE_MODULE_PREFIX, describe_error

ENTRY_POINTS = "rfobot.strategies"
MAX_SOURCE_BYTES = 10_000_000


def find_plugin(route: StrategyRoute, folder: Path) -> Plugin:
    """Reads a strategy's source without running it. A relative path is relative to `folder`."""
    file, colon, class_name = route.use.rpartition(":")
    if colon and file.endswith(".py"):
        path = resolve_path(folder, file)
        module = FILE_MODULE_PREFIX + path.stem.replace(".", "_")
    else:
        installed = entry_points(group=ENTRY_POINTS)
        if route.use not in installed.names:
            nearest = difflib.get_close_matches(route.use, installed.names, n=1)
            hint = f'Did you mean "{nearest[0]}"?' if nearest else f"Installed: {', '.join(sorted(installed.names))}."
            raise UsageError(
                f'The strategy "{route.name}" uses "{route.use}", which is neither installed nor of the form '
                f'"my_file.py:ClassName". {hint}'
            )
        module, class_name = installed[route.use].module, installed[route.use].attr
        try:
            spec = find_spec(module)
        except Exception as error:
            raise UsageError(f'The strategy "{route.use}" cannot be imported: {describe_error(error)}') from None
        path = Path(spec.origin if spec and spec.origin else module)
    try:
        content = read_at_most(path, MAX_SOURCE_BYTES + 1)
    except OSError as error:
        raise UsageError(f'The strategy "{route.name}" cannot be read from {path}: {error.strerror}.') from None
    if len(content) > MAX_SOURCE_BYTES:
        raise UsageError(f"{path} is larger than the limit of {MAX_SOURCE_BYTES:,} bytes. Keep data in another file.")
    return Plugin(route.name, module, class_name, str(path), decode(content))
