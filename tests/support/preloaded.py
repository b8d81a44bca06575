"""What is done once for all the commands that `forked.py` starts: the imports, and the building of the commands."""

import gc
from datetime import date
from importlib import import_module

import bot.cli.main
from bot.bonds.calendar import is_business_day
from bot.core.state.state import State
from bot.engine.snapshot_schema import schema_hash
from tests.support.in_process import COMMANDS

for module in (
    *("bot.live.service", "bot.tools.imports", "bot.tools.check", "bot.control.offline"),
    *("alembic.command", "bs4", "filelock", "psycopg", "pydantic.type_adapter", "pytest"),
    *("sqlalchemy.dialects.sqlite", "sqlalchemy.dialects.postgresql"),
):
    import_module(module)

schema_hash(State)
is_business_day(date(2027, 1, 4))  # This loads the holidays.
bot.cli.main.app = COMMANDS  # Typer would build all the commands at each call.
main = bot.cli.main.main
gc.freeze()  # A collection in the child would copy every page that holds an object.
