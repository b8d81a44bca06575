"""Checks the manual against the code. tests/cli/test_help.py checks the reference of commands."""

import re
import tomllib
from pathlib import Path

import pytest
from pydantic import BaseModel, TypeAdapter

from bot.config.groups import GroupLimit
from bot.config.settings import Settings, StrategyRoute, When
from bot.model.reasons import Reason
from tests.cli.test_help import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def documented_defaults():
    """Returns the default that the settings page gives for each key, by table."""
    tables, table = {}, ""
    for line in (ROOT / "docs/settings.md").read_text().splitlines():
        table = line.strip("# `[]") if line.startswith("## ") else table
        if line.startswith("| `"):
            keys, default = line.split("|")[1:3]
            tables.setdefault(table, {}).update(dict.fromkeys(re.findall(r"`(\w+)`", keys), default.strip(" `")))
    return tables


def is_table(field):
    return isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel)


def test_the_settings_page_has_every_key_with_its_default():
    models = {name: field.annotation for name, field in Settings.model_fields.items() if is_table(field)}
    pages = documented_defaults()
    for table, model in {"": Settings, "strategy": StrategyRoute, "limits.group": GroupLimit, **models}.items():
        fields = {
            name: field
            for name, field in model.model_fields.items()
            if not is_table(field) and name not in ("strategy", "profiles", "group")
        }
        if table == "fair_value":
            fields |= model.model_fields["treasury"].annotation.model_fields
        assert set(pages[table]) - {"when"} == set(fields), table
        for name, field in fields.items():
            if (written := pages[table][name]) in ("required", "none", "off", "all"):
                assert (
                    field.is_required() if written == "required" else not field.get_default(call_default_factory=True)
                )
            else:
                value = TypeAdapter(field.rebuild_annotation()).validate_python(tomllib.loads(f"v={written}")["v"])
                assert value == field.default, name
    assert all(f"`{name}`" in (ROOT / "docs/settings.md").read_text() for name in When.model_fields)


def test_the_trail_page_explains_every_reason():
    assert [reason for reason in Reason if f"`{reason}`" not in (ROOT / "docs/trail.md").read_text()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_leads_to_every_page():
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name})" not in PAGES[0].read_text()] == []


def test_each_command_and_flag_that_is_shown_exists():
    code = re.findall(r"```(.*?)```|`(.*?)`", "\n".join(page.read_text() for page in PAGES), re.DOTALL)
    texts = [*map("".join, code), *(command.help for command in COMMANDS.values())]
    lines = re.findall(r"(?:^|\$ |Example: )(?:\.venv/bin/)?rfobot ([a-z][^\n#|]*)", "\n".join(texts), re.MULTILINE)
    shown = [line.split() for line in lines]
    for words in shown:
        command = COMMANDS.get(tuple(words[:2])) or COMMANDS[words[0],]
        flags = {flag for param in command.params for flag in param.opts} | {"--help"}
        assert hasattr(command, "commands") or {word for word in words if word.startswith("--")} <= flags, words
    assert len(shown) > len(COMMANDS)


def test_install_commands_name_a_checkout_or_a_declared_requirement_since_rfobot_is_not_published():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    allowed = {".", *(f".[{extra}]" for extra in extras), *(each for listed in extras.values() for each in listed)}
    text = "\n".join(path.read_text() for path in [*PAGES, *ROOT.glob("bot/**/*.py")])
    assert set(re.findall(r"pip install '?([^'`\s]+)", text)) <= allowed
    assert "rfobot[" not in text
