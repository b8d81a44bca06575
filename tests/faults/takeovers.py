"""Takeovers under load, between two real bots with a real PostgreSQL server and the practice venue over FIX.

In turn the leader is killed, stopped, frozen or cut off from the database. A frozen or cut-off leader comes back either
as soon as the other bot leads, or after it has quoted. Each old leader is then started again as the standby.

Usage: python -m tests.faults.takeovers ROUNDS
"""

import os
import select
import shutil
import signal
import socket
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, closing, suppress
from itertools import cycle, groupby, islice
from pathlib import Path
from random import Random
from statistics import median
from threading import Event, Thread

from tests.faults.real_desk import LoadedVenue, Machine, cost, desk_tables, is_priced, logged_messages, sent_at
from tests.store.cluster import Cluster
from tests.support.peer import eventually

HEARTBEAT_SECONDS = 2
TURNS = "kill", "freeze", "cut", "stop", "kill", "kill", "freeze", "kill", "cut", "kill"
MOST_SECONDS = {"kill": 5, "stop": 5, "freeze": 10, "cut": 10}
"""The times within which the manual says that quoting resumes, with this heartbeat interval."""


class Link:
    """A loopback proxy to the database. While it is cut, it carries no byte either way, and no news of a hang-up."""

    def __init__(self, port):
        self._target, self._server = ("127.0.0.1", port), socket.create_server(("127.0.0.1", 0))
        self.port, self.whole = self._server.getsockname()[1], Event()
        self.whole.set()
        Thread(target=self._accept, daemon=True).start()

    def close(self):
        self.whole.set()
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                Thread(target=self._carry, args=[self._server.accept()[0]], daemon=True).start()

    def _carry(self, near):
        with suppress(OSError), near, socket.create_connection(self._target) as far:
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while ready := select.select([near, far], [], [])[0]:
                self.whole.wait()
                if not (data := ready[0].recv(1 << 16)):
                    return
                (far if ready[0] is near else near).sendall(data)


def run_of(quote_id):
    """Returns the part of a QuoteID that gives the time at which its bot began to lead."""
    return quote_id.partition("-")[0]


def take_over(how, leader, standby, link, quotes, back_early):
    """Puts the leader out of action, and returns the seconds until the venue has a quote from the standby."""
    began, known, old_run = time.time(), len(quotes), run_of(list(quotes)[-1])

    def first_new_quote():
        return next((each.at for each in list(quotes.values())[known:] if run_of(each.id) > old_run), None)

    leader.signal({"kill": signal.SIGKILL, "stop": signal.SIGTERM, "freeze": signal.SIGSTOP, "cut": 0}[how])
    if how == "cut":
        link.whole.clear()
    if how in ("freeze", "cut"):
        eventually((lambda: standby.status().get("role") == "leader") if back_early else first_new_quote, how)
        link.whole.set()
        os.kill(leader.process.pid, signal.SIGCONT)
    resumed = eventually(first_new_quote, f"a quote after the {how}")
    assert leader.exit_status() == {"kill": -signal.SIGKILL, "stop": 0}.get(how, 1), leader.log.read_text()[-2000:]
    return resumed - began


def check_never_at_once(machines, rounds):
    """Reads the bots' own FIX logs, which also have any price that was sent and never arrived."""
    logs = (logged_messages(machine.settings.data_dir / "fix") for machine in machines)
    prices = sorted((sent_at(fields), run_of(fields["117"])) for log in logs for fields in log if is_priced(fields))
    runs = [run for run, _ in groupby(run for _, run in prices)]
    assert runs == sorted(set(runs)), "a bot sent a price after its successor had"
    assert len(runs) == rounds + 1, "the lead changed hands more often than it was made to"


def survive_takeovers(folder, cluster, rounds):
    random, seconds, tables = Random(1), defaultdict(list), desk_tables(venue={"heartbeat_seconds": HEARTBEAT_SECONDS})
    with ExitStack() as opened:
        links = {}
        for name in "ab":
            link = opened.enter_context(closing(Link(cluster.port)))
            database = {"url": cluster.url().replace(f":{cluster.port}/", f":{link.port}/")}
            links[opened.enter_context(closing(Machine(folder / name, tables | {"database": database})))] = link
        leader, standby = links
        with closing(LoadedVenue(leader.settings)) as venue:
            leader.start("--standby")
            eventually(lambda: leader.status() and venue.records.quotes, "the first quote")
            began = time.monotonic()
            for how in islice(cycle(TURNS), rounds):
                standby.start("--standby")
                name = f"process {standby.process.pid} on {socket.gethostname()}"
                eventually(lambda name=name, leader=leader: name in leader.status()["standbys"], "the standby")
                time.sleep(random.uniform(0.2, 0.7))
                back_early = random.random() < 0.5
                seconds[how].append(take_over(how, leader, standby, links[leader], venue.records.quotes, back_early))
                print(f"{how}: {seconds[how][-1]:.2f} s", file=sys.stderr)
                leader, standby = standby, leader
            costs = cost(rounds, began, links)
            venue.drain(leader)
        check_never_at_once(links, rounds)
        print({"takeovers": rounds, **venue.audit(), **costs})
    for how, times in seconds.items():
        print(f"{how}: {len(times)} takeovers, quoting again after {median(times):.2f} s, at most {max(times):.2f} s")
    assert all(max(times) <= MOST_SECONDS[how] for how, times in seconds.items()), "a takeover took too long"


if __name__ == "__main__":
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    with tempfile.TemporaryDirectory() as scratch, closing(Cluster(initdb, syncs=True)) as server:
        survive_takeovers(Path(scratch), server, int(sys.argv[1]))
