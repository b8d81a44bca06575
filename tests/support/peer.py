"""A venue made of simplefix and sockets, and the installed command facing it. Use the `desk` fixture."""

import json
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import simplefix

from bot.model.errors import Failure
from bot.store.reference.store import ReferenceStore
from bot.system.files import write_atomically
from tests.support.bench import SETTINGS, merged
from tests.support.forked import Forked, run_forked
from tests.support.in_process import run_command
from tests.support.script import ACME, NOTE, Script, is_withdrawal, stamp

RFOBOT = Path(sys.executable).with_name("rfobot")
TIMEOUT_SECONDS = 40
FORKED_OPTIONS = {"cwd", "umask", "input"}


def eventually(condition, what="the condition"):
    """Polls the condition. A costly one is polled less often, so that waiting takes little from the other tests."""
    deadline, spent = time.monotonic() + TIMEOUT_SECONDS, time.thread_time()
    while not (result := condition()):
        assert time.monotonic() < deadline, f"{what} did not come about"
        time.sleep(min(0.01 + 8 * (time.thread_time() - spent), 0.25))
        spent = time.thread_time()
    return result


def rfobot(*arguments, status=0, **options):
    if options.keys() <= FORKED_OPTIONS:
        done = run_forked(arguments, timeout=120, **options)
    else:
        done = subprocess.run([RFOBOT, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert status is None or done.returncode == status, done.stdout + done.stderr
    return done


@contextmanager
def in_background(log, *arguments, stop_with=signal.SIGINT, **options):
    """Runs a command until the block ends, with all its output in the file `log`."""
    log.touch()
    process = Forked(arguments, log, log, **options)
    try:
        yield process
    finally:
        process.send_signal(stop_with)
        process.wait(TIMEOUT_SECONDS)


def toml(tables):
    def value(item):
        if isinstance(item, dict):
            return "{ " + ", ".join(f"{key} = {value(each)}" for key, each in item.items()) + " }"
        return f"[{', '.join(map(value, item))}]" if isinstance(item, list) else json.dumps(item)

    def lines(table):
        return "".join(f"{key} = {value(item)}\n" for key, item in table.items())

    text = lines({key: item for key, item in tables.items() if not isinstance(item, dict | list)})
    text += "".join(f"\n[{key}]\n{lines(item)}" for key, item in tables.items() if isinstance(item, dict))
    return text + "".join(f"\n[[strategy]]\n{lines(route)}" for route in tables["strategy"])


class Session:
    """One acceptor. It keeps what it sent, and resends it on request."""

    def __init__(self, name):
        self.name, self.received, self.history = name, [], []
        self.logged_on, self.logons, self.silent, self.expected = False, 0, False, 1
        self.reading, self.damage = threading.Event(), lambda raw: raw
        self.reading.set()
        self._lock, self._connection = threading.RLock(), None
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._serve, daemon=True).start()

    def send(self, msg_type, fields, header=None):
        with self._lock:
            self.history.append((msg_type, fields, {52: stamp(datetime.now(UTC)), **(header or {})}))
            if self.logged_on:
                self._write(len(self.history), *self.history[-1])

    def lose(self, msg_type, fields):
        """The message takes a sequence number and is resent on request, but is not written now."""
        with self._lock:
            self.history.append((msg_type, fields, {52: stamp(datetime.now(UTC))}))

    def cut(self):
        with self._lock, suppress(OSError, AttributeError):
            self.logged_on = False
            self._connection.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.reading.set()
        self.cut()
        with suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def of_type(self, msg_type):
        return [message for message in self.received if message[35] == msg_type]

    def _write(self, number, msg_type, fields, header):
        message, suffix = simplefix.FixMessage(), self.name.upper()
        head = {8: "FIX.4.4", 35: msg_type, 34: number, 49: f"OPENYIELD-{suffix}", 56: f"SHERWOOD-{suffix}", **header}
        for tag, value in [*head.items(), *fields]:
            message.append_pair(tag, value)
        with suppress(OSError):
            self._connection.sendall(self.damage(message.encode()))

    def _serve(self):
        with suppress(OSError):
            while True:
                connection, _ = self._server.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._connection, parser = connection, simplefix.FixParser()
                with connection, suppress(OSError):
                    while (data := connection.recv(65536)) and self.reading.wait():
                        parser.append_buffer(data)
                        while (message := parser.get_message()) is not None:
                            self._hear({int(tag): value.decode("latin-1") for tag, value in message.pairs})
                self.logged_on = False

    def _hear(self, message):
        with self._lock:
            self.received.append(message | {"at": datetime.now(UTC)})
            if self.silent:
                return
            number = int(message[34])
            if number < self.expected and 43 not in message:
                self.logged_on = True
                self.send("5", [(58, f"MsgSeqNum too low, expecting {self.expected} but received {number}")])
                self.cut()
                return
            self.expected = max(self.expected, number + 1)
            if message[35] == "A":
                self.logged_on, self.logons = True, self.logons + 1
                self.send("A", [(98, 0), (108, message[108])])
                if self.name == "tr":
                    self.send("h", [(336, "Marketplace"), (340, 2)])
            elif message[35] == "1":
                self.send("0", [(112, message[112])])
            elif message[35] == "2":
                self._resend(int(message[7]))
            elif message[35] == "5":
                self.send("5", [])
                self.cut()

    def _resend(self, first):
        for number, (msg_type, fields, header) in enumerate(self.history[first - 1 :], first):
            again = {43: "Y", 52: stamp(datetime.now(UTC)), 122: header[52]}
            if msg_type in ("0", "1", "2", "4", "5", "A"):
                self._write(number, "4", [(36, number + 1), (123, "Y")], again)
            else:
                self._write(number, msg_type, fields, again)


class Desk(Script):
    """A folder with settings and two bonds marked at 100, the venue, and the bot once it is started."""

    def __init__(self, folder, sessions=("rq", "tr"), **settings):
        super().__init__()
        self.folder, self.config, self.process = folder, folder / "config.toml", None
        self.sessions = {name: Session(name) for name in sessions}
        self.rq, self.tr = self.sessions["rq"], self.sessions["tr"]
        self.tables = merged(SETTINGS, {"venue": {name: each.address for name, each in self.sessions.items()}})
        self.edit(**settings)
        header = "id,product,coupon,maturity,calls,price\n"
        maturity = f"{self.now().year + 5}-06-15"
        (folder / "bonds.csv").write_text(
            f"{header}{ACME},corporate,5,{maturity},none,100\n{NOTE},treasury,4,{maturity},,100\n"
        )
        assert self.ask("import", "bonds", folder / "bonds.csv", "--as-of", "now")["loaded"] == 2

    def edit(self, **settings):
        self.tables = merged(self.tables, settings)
        self.config.write_text(toml(self.tables))

    def run(self, *arguments, **options):
        return rfobot(*arguments, "--config", self.config, **options)

    def ask(self, *arguments):
        """Returns a command's JSON, or None if it fails. It runs in this process, which saves a second's start-up."""
        with suppress(Failure):
            words = [*map(str, arguments), "--json", "--config", str(self.config)]
            return json.loads(run_command(words, catch_exceptions=False).stdout or "null")

    def status(self):
        """What `rfobot status` would read, without the cost of a process."""
        with suppress(FileNotFoundError):
            status = json.loads((self.folder / "var/status.json").read_text())
            if status["pid"] == self.process.pid:
                return status
        assert self.process.poll() is None, self.log()
        return {"quoting": False, "reasons": ["starting"], "live_quotes": 0, "warnings": [], "settings_version": 0}

    def start(self, *flags, quoting=True, program=None, **options):
        words, path = ["run", *flags, "--config", self.config], self.folder / "run.log"
        with path.open("a") as log:
            if program or options.keys() - FORKED_OPTIONS:
                self.process = subprocess.Popen([*(program or [RFOBOT]), *words], stdout=log, stderr=log, **options)
            else:
                self.process = Forked(words, path, path, **options)
        if quoting:
            eventually(lambda: self.status()["quoting"], "quoting")
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(TIMEOUT_SECONDS)

    def log(self):
        return (self.folder / "run.log").read_text()

    def close(self):
        if self.process and self.process.poll() is None:
            self.stop(signal.SIGKILL)
        for session in self.sessions.values():
            session.close()

    def now(self):
        return datetime.now(UTC)

    def tell(self, session, msg_type, fields, header=None):
        self.sessions[session].send(msg_type, fields, header)

    def priced(self, rfo=None):
        return [each for each in self.rq.of_type("S") if rfo in (None, each[131]) and not is_withdrawal(each)]

    def withdrawals(self, quote):
        return [each for each in self.rq.of_type("S") if each[117] == quote[117] and is_withdrawal(each)]

    def quote(self, *arguments, valid=20, **options):
        rfo = self.request(*arguments, valid=valid, **options)
        return eventually(lambda: self.priced(rfo), "the quote")[0]

    def live(self, *arguments, **options):
        return self.accept(self.quote(*arguments, **options))

    def withdrawal(self, quote):
        return eventually(lambda: self.withdrawals(quote), "the withdrawal")[0]

    def story(self, rfo):
        def decided():
            story = self.ask("explain", rfo)
            return story if story and story["outcome"] != "pricing" else None

        return eventually(decided, "the outcome")


def restrict_during_an_import(desk, place, live, bond):
    """Drops a restricted list in the inbox while an import holds the reference store's write lock."""
    with ReferenceStore(*place) as store, store.writing("large.csv", desk.now, keep=False):
        write_atomically(desk.folder / "var/inbox/restricted/list.csv", f"id\n{bond}\n".encode())
        desk.cancel(desk.withdrawal(live))
        assert desk.story(desk.request(bond=bond, valid=30))["reason"] == "restricted"
