"""A throw-away PostgreSQL server on loopback, and a store's place in either kind of database."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import NamedTuple

import psycopg

from bot.store.database import connect
from tests.support.peer import TIMEOUT_SECONDS, eventually

PASSWORD = "hunter2-of-the-desk"


class Place(NamedTuple):
    data_dir: Path
    url: str | None

    @property
    def tables(self):
        """The tables of the settings that name this place."""
        return {"database": {"url": self.url}} if self.url else {}

    def sql(self, branch, *statements):
        """Runs statements, and returns the rows of the last."""
        engine = connect(branch, *self)
        try:
            with engine.begin() as connection:
                results = [connection.exec_driver_sql(statement) for statement in statements]
                return [tuple(row) for row in results[-1]] if results[-1].returns_rows else []
        finally:
            engine.dispose()


class Cluster:
    """A PostgreSQL server in which the desk's role owns its database, and is no superuser."""

    def __init__(self, initdb, syncs=False):
        self._syncs = syncs
        self._programs, self._names = Path(initdb).resolve().parent, count()
        self._folder = Path(tempfile.mkdtemp(prefix="rfobot-postgres-"))  # Only we may enter pytest's folders.
        self._as_owner = {"cwd": self._folder}
        (self._folder / "password").write_text(PASSWORD)
        if os.getuid() == 0:
            self._as_owner |= {"user": "postgres", "group": "postgres"}
            for path in (self._folder, self._folder / "password"):
                shutil.chown(path, "postgres")
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        options = "-D data -U postgres -E UTF8 --no-locale --no-sync --auth=password --pwfile=password"
        subprocess.run([initdb, *options.split()], check=True, capture_output=True, **self._as_owner)
        self.start()
        self.sql(f"CREATE ROLE desk LOGIN PASSWORD '{PASSWORD}'")
        self.sql("ALTER DATABASE postgres OWNER TO desk")

    def start(self):
        options = f"-D data -h 127.0.0.1 -p {self.port} --unix_socket_directories= --shared_buffers=32MB"
        command = [self._programs / "postgres", *options.split(), f"--fsync={self._syncs}"]
        self._server = subprocess.Popen(command, stderr=subprocess.DEVNULL, **self._as_owner)
        self._admin = eventually(self._log_in, "the server's start")

    def crash(self):
        self._admin.close()
        self._server.send_signal(signal.SIGQUIT)
        self._server.wait(TIMEOUT_SECONDS)

    def close(self):
        self.crash()
        shutil.rmtree(self._folder)

    def sql(self, statement):
        return self._admin.execute(statement)

    def url(self, database="postgres"):
        return f"postgresql+psycopg://desk:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    @contextmanager
    def schema(self):
        """Yields the URL of a new schema. It stands for a database, which takes far longer to make and to remove."""
        name = f"desk{next(self._names)}"
        self.sql(f"CREATE SCHEMA {name} AUTHORIZATION desk")
        yield f"{self.url()}?options=-csearch_path%3D{name}"
        self.cut()
        self.sql(f"DROP SCHEMA {name} CASCADE")

    def empty(self, url):
        """Deletes the rows of a schema's tables, all but their formats, and in spite of their triggers."""
        ours = f"schemaname = '{url.rpartition('%3D')[2]}'"
        tables = self.sql(f"SELECT schemaname, tablename FROM pg_tables WHERE {ours} AND tablename !~ '_version$'")
        sequences = self.sql(f"SELECT schemaname, sequencename FROM pg_sequences WHERE {ours}")
        statements = [f"DELETE FROM {schema}.{name}" for schema, name in tables]
        statements += [f"SELECT setval('{schema}.{name}', 1, false)" for schema, name in sequences]
        self.sql("; ".join(["SET LOCAL session_replication_role = replica", *statements]))

    def cut(self):
        """Ends every connection of the desk's."""
        desks = "FROM pg_stat_activity WHERE usename = 'desk'"
        eventually(lambda: not self.sql(f"SELECT pg_terminate_backend(pid) {desks}").rowcount)

    def _log_in(self):
        assert self._server.poll() is None, "PostgreSQL did not start"
        try:
            return psycopg.connect(f"postgresql://postgres:{PASSWORD}@127.0.0.1:{self.port}/postgres", autocommit=True)
        except psycopg.OperationalError:
            return None


def open_to_others(data_dir):
    return [path.name for path in (data_dir, *data_dir.rglob("*")) if path.stat().st_mode & 0o077]
