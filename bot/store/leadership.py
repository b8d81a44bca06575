"""The tables through which a leader and its standbys know of each other, and pass on the operator's commands.

Whoever holds the trail's advisory lock leads, and writes only through the connection that holds it. The leader renews a
lease through that same connection. When the lease runs out, a standby has the server end the connection, which frees
the lock and undoes whatever was not committed. Every time here is on the server's clock.

The tables exist only in PostgreSQL. They belong to no migration, since two releases share them during an upgrade.
"""

from collections.abc import Collection, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import msgspec
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from bot.model.commands import Halt, Receipt
from bot.model.errors import Failure
from bot.model.inputs import CommandReceived
from bot.model.leadership import LEASE_SECONDS, LONE_LEASE_SECONDS, LeaderReport, LockHolder, StandbyReport
from bot.store import formats, postgres
from bot.store.database import Database, explained
from bot.store.reference.tables import batches
from bot.store.trail.store import TrailStore
from bot.store.trail.tables import trail as trail_table

_metadata = sa.MetaData()
_TIME = sa.DateTime(timezone=True)

# It has one row. `backend` is the server's process for the leader's connection.
_leader = sa.Table(
    "leader",
    _metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("backend", sa.Integer, nullable=False),
    sa.Column("lease_until", _TIME, nullable=False),
    sa.Column("report", sa.Text, nullable=False),
)
_standbys = sa.Table(
    "standbys",
    _metadata,
    sa.Column("run", sa.Text, primary_key=True),
    sa.Column("lease_until", _TIME, nullable=False),
    sa.Column("report", sa.Text, nullable=False),
)
# An answered command keeps its row, so that a file which is passed on again a week later has no second effect.
_commands = sa.Table(
    "relayed_commands",
    _metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("expires", _TIME),
    sa.Column("command", sa.Text),
    sa.Column("receipt", sa.Text),
    sa.Index("relayed_commands_waiting", "id", postgresql_where=sa.text("receipt IS NULL")),
)

_now = sa.func.clock_timestamp()
_holder = sa.text(postgres.LOCK_HOLDER).columns(*map(sa.column, ("application_name", "pid", "same_role"))).subquery()


class LeadershipStore(Database):
    """The leader's lease and report, the standbys' reports, and the commands on their way between machines."""

    def __init__(self, data_dir: Path, url: str) -> None:
        super().__init__("trail", data_dir, url)
        self._autocommit = self.engine.execution_options(isolation_level="AUTOCOMMIT")
        try:
            formats.create_missing(self.engine, _metadata)
        except Failure:
            self.close()
            raise

    def is_unused(self) -> bool:
        """Returns whether nothing has ever been recorded in this database, or imported into it."""
        with explained(self.engine, "trail"):
            present = sa.inspect(self.engine).get_table_names()
        tables = (table for table in (trail_table, batches) if table.name in present)
        return not any(self._run(sa.select(table.c.number).limit(1)) for table in tables)

    def leader(self) -> LeaderReport | None:
        """Returns the report of the bot that leads, or that last led."""
        found = self._run(sa.select(_leader.c.report))
        return msgspec.json.decode(found[0].report, type=LeaderReport) if found else None

    def report_leader(self, trail: TrailStore, report: LeaderReport) -> None:
        """Renews the lease through the connection that holds the lock. It fails if another bot has led meanwhile."""
        until = _after(LEASE_SECONDS if report.paired else LONE_LEASE_SECONDS)
        trail.execute(_upsert(_leader, id=1, backend=sa.func.pg_backend_pid(), lease_until=until, report=_text(report)))

    def paired_leader(self) -> str | None:
        """Returns who holds the lock, if the desk runs with a standby."""
        holder, last = self.lock_holder(), self.leader()
        return holder.name if holder and last and last.paired else None

    def lock_holder(self) -> LockHolder | None:
        lease = _holder.outerjoin(_leader, _leader.c.backend == _holder.c.pid)
        found = self._run(sa.select(_holder, (_leader.c.lease_until < _now).label("expired")).select_from(lease))
        if not found:
            return None
        name, _, same_role, expired = found[0]
        return LockHolder(name, same_role, bool(expired))

    def evict_expired_leader(self) -> None:
        expired = _leader.c.backend == _holder.c.pid, _leader.c.lease_until < _now
        self._run(sa.select(sa.func.pg_terminate_backend(_holder.c.pid)).where(*expired))

    def standbys(self) -> list[StandbyReport]:
        found = self._run(sa.select(_standbys.c.report).where(_standbys.c.lease_until > _now).order_by(_standbys.c.run))
        return [msgspec.json.decode(row.report, type=StandbyReport) for row in found]

    def report_standby(self, run: str, report: StandbyReport) -> None:
        self._run(_upsert(_standbys, run=run, lease_until=_after(LEASE_SECONDS), report=_text(report)))

    def remove_standby(self, run: str) -> None:
        """Removes this standby's report, and those of any that died."""
        self._run(_standbys.delete().where((_standbys.c.run == run) | (_standbys.c.lease_until < _now)))

    def post_command(self, received: CommandReceived, seconds: float) -> None:
        """Leaves a command for the leader, unless it is there. A halt waits for ever, and any other for `seconds`."""
        expires = None if isinstance(received.command, Halt) else _after(seconds)
        row = insert(_commands).values(id=received.id, expires=expires, command=_text(received))
        self._run(row.on_conflict_do_nothing())

    def waiting_commands(self) -> list[CommandReceived]:
        waiting = _commands.c.receipt.is_(None), _commands.c.expires.is_(None) | (_commands.c.expires > _now)
        found = self._run(sa.select(_commands.c.command).where(*waiting).order_by(_commands.c.id))
        return [msgspec.json.decode(row.command, type=CommandReceived) for row in found]

    def answer(self, command_id: str, receipt: Receipt) -> None:
        self._run(_commands.update().where(_commands.c.id == command_id).values(command=None, receipt=_text(receipt)))

    def receipts(self, command_ids: Collection[str]) -> dict[str, Receipt]:
        answered = _commands.c.id.in_(command_ids), _commands.c.receipt.is_not(None)
        found = self._run(sa.select(_commands.c.id, _commands.c.receipt).where(*answered))
        return {row.id: msgspec.json.decode(row.receipt, type=Receipt) for row in found}

    def _run(self, statement: sa.Executable) -> Sequence[Any]:
        """Runs a statement with no transaction around it, so that a process which freezes holds no lock on a row."""
        with explained(self.engine, "trail"), self._autocommit.connect() as connection:
            result = connection.execute(statement)
            return result.all() if result.returns_rows else ()


def _upsert(table: sa.Table, **values: object) -> sa.Executable:
    return insert(table).values(values).on_conflict_do_update(index_elements=table.primary_key, set_=values)


def _after(seconds: float) -> sa.ColumnElement[Any]:
    return _now + timedelta(seconds=seconds)


def _text(value: msgspec.Struct) -> str:
    return msgspec.json.encode(value).decode()
