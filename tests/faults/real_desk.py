"""Real bots under load from the practice venue over FIX, and the audit that follows their kills and takeovers."""

import json
import os
import time
from collections import Counter
from contextlib import suppress
from datetime import datetime
from threading import Event, Thread

import psutil

from bot.config.file import load_settings
from bot.control.client import submit
from bot.engine.follower import restore
from bot.model.commands import Halt
from bot.practice.demo import free_ports
from bot.practice.venue import PracticeVenue
from bot.simulator.scenario import Scenario, VenueBehaviour
from bot.store.opening import read_trail
from tests.support.bench import SETTINGS, merged
from tests.support.forked import Forked
from tests.support.peer import TIMEOUT_SECONDS, eventually, toml

# Short windows, so that fills race each kill, and corrections and busts come while the bot is down.
BEHAVIOUR = VenueBehaviour(deadline_form="milliseconds", automatic_removal=False, fills_on="tr")
LOAD = Scenario(
    1, requests_per_second=60, collection_seconds=0.4, firm_seconds=0.6, amended_share=0.2, behaviour=BEHAVIOUR
)


class Machine:
    """A folder with settings and a `data_dir`, in which `rfobot run` is started again and again."""

    def __init__(self, folder, tables):
        folder.mkdir(exist_ok=True)
        self.config, self.log, self.process, self.cpu_seconds = folder / "config.toml", folder / "run.log", None, 0.0
        self.config.write_text(toml(tables))
        self.settings = load_settings(self.config)

    def start(self, *flags):
        self.process = Forked(["run", *flags, "--config", self.config], self.log, self.log)

    def signal(self, number):
        """Sends the signal, having counted the processor time of the bot and its workers so far."""
        with suppress(psutil.NoSuchProcess):
            bot = psutil.Process(self.process.pid)
            self.cpu_seconds += sum(sum(each.cpu_times()[:4]) for each in (bot, *bot.children()))
        os.kill(self.process.pid, number)

    def exit_status(self):
        return self.process.wait(TIMEOUT_SECONDS)

    def status(self):
        assert self.process.poll() is None, self.log.read_text()[-2000:]
        with suppress(FileNotFoundError):
            status = json.loads((self.settings.data_dir / "status.json").read_text())
            if status["pid"] == self.process.pid:
                return status
        return {"sessions": {}, "standbys": [], "reasons": []}

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()


def desk_tables(**tables):
    addresses = {name: f"127.0.0.1:{port}" for name, port in zip(("rq", "tr", "dc"), free_ports(3), strict=True)}
    limits = {"max_position_face": "off", "max_gross_face": "off", "max_rejects_per_minute": "off"}
    strategy = [{"name": "keen", "use": "spread", "params": {"margin": 0.05}}]
    return merged(merged(SETTINGS, {"venue": addresses, "limits": limits, "strategy": strategy}), tables)


class LoadedVenue:
    """The practice venue on a thread of this process, which keeps all that it has done."""

    def __init__(self, settings):
        self._settings, self._closing, venue = settings, Event(), PracticeVenue(settings, LOAD)
        self.records = venue.exchange.records
        self.records.history = True
        with read_trail(settings) as trail:
            self._opening = Counter({bond: held.face for bond, held in restore(trail).positions.bonds.items()})
        self._serving = Thread(target=venue.serve, args=[self._closing])
        self._serving.start()

    def close(self):
        self._closing.set()
        self._serving.join()

    def drain(self, machine):
        """Halts a running bot, and stops it once it has heard all that the venue had to say about its quotes."""
        submit(machine.settings, Halt("counting"))
        quiet = time.time() + 3 * LOAD.firm_seconds
        eventually(lambda: set(machine.status()["sessions"].values()) == {"up"} and time.time() > quiet, "catching up")
        machine.process.terminate()
        assert machine.exit_status() == 0

    def audit(self):
        """Compares the trail with the venue's records and its log, and returns the counts."""
        records = self.records
        with read_trail(self._settings) as trail:
            trail.verify()
            state, rows = (
                restore(trail),
                [(r.kind, r.rfo, r.ref) for r in trail.rows(kinds=["quoted", "passed", "request"])],
            )
            resent = sum('"resent":true' in row.payload for row in trail.rows(kinds=["execution"]))
            booked = Counter()
            for booking in (row.entry().record for row in trail.rows(kinds=["booked"])):
                for trade, times in ((booking.replaces, -1), (booking.trade, 1)):
                    booked.update({(trade.trade_id, trade.id, trade.signed_face): times} if trade else {})
        fills = Counter((fill.id, fill.bond_id, fill.sign * fill.face) for fill in records.fills.values())
        assert booked == fills, f"lost: {fills - booked}, doubled or invented: {booked - fills}"
        for bond in {*self._opening, *records.positions, *state.positions.bonds}:
            assert state.positions.face(bond) == self._opening[bond] + records.positions.get(bond, 0), bond
        heard = [rfo for kind, rfo, _ in rows if kind == "request"]
        assert heard == list(records.requests)[: len(heard)], "a request is missing from the trail"
        assert set(heard) == {rfo for kind, rfo, _ in rows if kind != "request"}, "a request has no outcome"
        quoted = [ref for kind, _, ref in rows if kind == "quoted"]
        seen = [message.quote_id for message in records.messages if message.kind != "withdrawal"]
        assert (len(set(quoted)), len(set(seen))) == (len(quoted), len(seen)), "a QuoteID was used twice"
        assert set(seen) <= set(quoted), "the venue saw a quote that is not in the trail"
        for fields in logged_messages(self._settings.data_dir / "practice-venue"):
            assert fields.get("141") != "Y", "a sequence reset was asked for"
            assert fields["35"] != "S" or "43" not in fields, "a quote was resent"
            if is_priced(fields):
                assert sent_at(fields) < records.requests[fields["131"]].valid_until, "a stale quote was sent"
        return {"RFOs": len(heard), "quotes": len(seen), "fills": len(fills), "reports recovered by resend": resent}


def logged_messages(fix_folder):
    """Yields the fields of each Logon and quote in the logs of RQ."""
    for path in fix_folder.glob("log/*-RQ-*.messages.*"):
        with path.open() as log:
            for line in log:
                if line.endswith("\x01\n") and ("\x0135=S\x01" in line or "\x0135=A\x01" in line):
                    yield dict(field.split("=", 1) for field in line.rpartition(" : ")[2].split("\x01")[:-1])


def is_priced(fields):
    return fields["35"] == "S" and bool(float(fields["134"]) or float(fields["135"]))


def sent_at(fields):
    return datetime.strptime(fields["52"] + "Z", "%Y%m%d-%H:%M:%S.%f%z").timestamp()


def cost(rounds, began, machines):
    """Returns the seconds that a round took, by the clock and of the processor. PostgreSQL's share is left out."""
    processor = time.process_time() + sum(machine.cpu_seconds for machine in machines)
    return {"seconds a round": round((time.monotonic() - began) / rounds, 2), "CPU": round(processor / rounds, 2)}
