"""`rfobot new-strategy`: writes a working strategy and its test, ready to edit."""

import keyword
import re
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from string import Template
from typing import NamedTuple

from bot import api
from bot.model.errors import Failure, UsageError


class NewStrategy(NamedTuple):
    """The files that were written for a new strategy, and the settings that put it to use."""

    strategy: Path
    test: Path
    route: str
    """The `[[strategy]]` table that sends RFOs to the new strategy."""


def write_strategy(name: str, folder: Path) -> NewStrategy:
    module, class_name = _module_and_class(name)
    strategy, test = folder / f"{module}.py", folder / f"test_{module}.py"
    for path in (strategy, test):
        if path.exists():
            raise UsageError(f"{path} exists already. Choose another name, or remove it.")
    if keyword.iskeyword(module) or keyword.iskeyword(class_name) or class_name in api.__all__ or find_spec(module):
        raise UsageError(f'Python or rfobot already uses the name "{name}". Choose another, such as my_{module}.')
    for path, template in ((strategy, "strategy.template"), (test, "strategy_test.template")):
        text = Template(files("bot.tools").joinpath(template).read_text())
        try:
            path.write_text(text.substitute(module=module, Class=class_name))
        except OSError as error:
            raise Failure(f"{path} cannot be written: {error.strerror}.") from None
    return NewStrategy(strategy, test, f'[[strategy]]\nname = "{module}"\nuse = "{strategy.name}:{class_name}"')


def _module_and_class(name: str) -> tuple[str, str]:
    """Returns the module's name and the class's. short-paper, short_paper.py and ShortPaper all give the same."""
    stem = name.removesuffix(".py")
    if not re.fullmatch(r"[A-Za-z][\w -]{0,99}", stem, re.ASCII):
        raise UsageError(
            f'"{name}" cannot name a strategy. Start with a letter and go on with letters, digits and underscores, '
            "as in short_paper. The files are written beside the settings file, which --config names."
        )
    words = re.findall(r"[a-z\d]+", re.sub(r"(?<=[a-z\d])(?=[A-Z])", "_", stem).lower())
    return "_".join(words), "".join(word.capitalize() for word in words)
