"""The help of every command, and docs/commands.md. To rewrite that page: python -m tests.cli.test_help"""

import re
from pathlib import Path

import pytest
import typer
from typer.cli import get_docs_for_click

from bot.cli.main import HEADINGS, app
from tests.support.in_process import run_command

PAGE = Path(__file__).parents[2] / "docs/commands.md"
INTRODUCTION = """# Commands

This page is generated from the commands' own `--help`. To change it, edit the help in `bot/cli/` and run
`python -m tests.cli.test_help`.
"""
TYPE_NAME = re.compile(r"<[a-z][^>]*>|\b(TEXT|PATH|INTEGER|FLOAT|BOOLEAN|RANGE)\b")


def commands_under(group, path=()):
    for name, command in getattr(group, "commands", {}).items():
        yield (*path, name), command
        yield from commands_under(command, (*path, name))


ROOT_COMMAND = typer.main.get_command(app)
COMMANDS = dict(commands_under(ROOT_COMMAND))


def reference_page():
    """Returns a table of the commands for each heading of the help, and then Typer's own Markdown for each command."""
    root = typer.main.get_command(app)
    for _, command in commands_under(root):
        command.short_help = command.help.partition("\n")[0]  # Typer would cut it at 45 characters.
    parts = [INTRODUCTION]
    for heading in HEADINGS:
        rows = [
            f"| [`{name}`](#rfobot-{name}) | {command.short_help} |\n"
            for name, command in root.commands.items()
            if command.rich_help_panel == heading
        ]
        parts.append(f"| {heading} | What it does |\n|---|---|\n{''.join(rows)}")
    for command in root.commands.values():
        markdown = get_docs_for_click(obj=command, ctx=typer.Context(root), indent=1, call_prefix="rfobot")
        parts.append(re.sub(r"(?m)^Example: (.*)", r"Example: `\1`", markdown).strip() + "\n")
    return "\n".join(parts)


def test_the_reference_page_matches_the_commands():
    assert PAGE.read_text() == reference_page(), "The page is out of date. Run: python -m tests.cli.test_help"


def test_the_help_lists_every_command_under_a_heading_for_its_task():
    headings = re.findall(r"╭─ (.*?) ─", run_command(["--help"]).stdout)
    tasks = ["Getting started", "Running and controlling", "Data", "Accounts", "Records", "Research"]
    assert headings == ["Options", *tasks]


@pytest.mark.parametrize("path", [(), *COMMANDS], ids=lambda path: " ".join(["rfobot", *path]))
def test_each_help_has_an_example_describes_each_option_and_shows_no_type_name(path):
    command = COMMANDS.get(path, ROOT_COMMAND)
    shown = run_command([*path, "--help"])
    assert (shown.exit_code, TYPE_NAME.search(shown.stdout)) == (0, None)
    assert command.help.splitlines()[-1].startswith(" ".join(["Example: rfobot", *path]))
    for param in (param for param in command.params if not param.hidden):
        assert param.help.endswith("."), param.name
        assert param.metavar or param.is_flag, param.name


if __name__ == "__main__":
    PAGE.write_text(reference_page())
