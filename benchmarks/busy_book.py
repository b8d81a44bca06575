"""Median request-to-quote with 2,000 IOIs a second flowing, against that on a quiet book, in one run.

python benchmarks/busy_book.py [REQUESTS_A_ROUND]

This process plays the venue on loopback, the IOIs come from a second, and `rfobot run` is a third.
"""

import json
import multiprocessing
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from multiprocessing.sharedctypes import Synchronized
from multiprocessing.synchronize import Event
from pathlib import Path
from random import Random
from statistics import median, quantiles
from tempfile import TemporaryDirectory

from bot.bonds.calendar import day_of, settlement
from bot.bonds.pricing import obstacle
from bot.practice import stock
from bot.simulator.text import SOH, framed, read, timestamp
from bot.store.reference import ReferenceStore
from bot.store.trail import TrailStore

IOIS_A_SECOND, REQUESTS_A_SECOND, ROUNDS, TARGET = 2000, 20, 4, 1.5
OTHER_BONDS = 5000
WATCHED_SHARE = 0.1
"""Of the IOIs, those in the bonds that are being requested."""

SETTINGS = """
mode = "live"
[venue]
comp_id = "DESK"
client_id = "Desk"
rq = "127.0.0.1:{}"
tr = "127.0.0.1:{}"
ob = "127.0.0.1:{}"
[limits]
max_quote_face = "off"
max_position_face = "off"
max_gross_face = "off"
max_price_gap = 2.0
[[strategy]]
name = "default"
use = "spread"
params = {{ margin = 0.25 }}
"""


class Session:
    def __init__(self, server: socket.socket, name: str) -> None:
        server.settimeout(60)
        self._socket, self._name, self._numbers = server.accept()[0], name, count(1)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(30)
        self._incoming = self._messages()
        self.until("A")
        self.send("A", "98=0|108=30|")

    def send(self, msg_type: str, body: str) -> float:
        """Gives the time at which it left."""
        head = f"35={msg_type}|34={next(self._numbers)}|49=OPENYIELD-{self._name}|52={timestamp(time.time())}|"
        message = framed(f"{head}56=DESK-{self._name}|{body}".replace("|", SOH)).encode()
        sent = time.perf_counter()
        self._socket.sendall(message)
        return sent

    def until(self, msg_type: str) -> dict[int, object]:
        while True:
            message = dict(read(next(self._incoming)))
            if message[35] == "1":
                self.send("0", f"112={message[112]}|")
            if message[35] == msg_type:
                return message

    def _messages(self) -> Iterator[str]:
        text = ""
        while more := self._socket.recv(1 << 16):
            *whole, text = (text + more.decode()).split(f"{SOH}10=")
            yield from whole


def flood(server: socket.socket, bonds: list[tuple[str, float]], busy: Event, sent: Synchronized) -> None:
    """Four orders a side in each bond, which move and are cancelled at random."""
    ob, random = Session(server, "OB"), Random(1)
    others = [(f"US{number:010}", 100.0) for number in range(OTHER_BONDS)]
    due = pulse_due = 0.0
    while True:
        if time.monotonic() > pulse_due:
            pulse_due = time.monotonic() + 10
            ob.send("0", "")
        if not busy.is_set():
            busy.wait(1)
            due = time.monotonic()
            continue
        bond, price = random.choice(bonds if random.random() < WATCHED_SHARE else others)
        side, action = random.choice((1, 2)), random.choice("NRRC")
        level = f"27={random.randint(1, 500)}.00|28={action}|44={price + (2 * side - 3) * random.uniform(0.1, 1):.3f}"
        ob.send("6", f"22=4|23={bond}-{side}-{random.randrange(4)}|25=H|{level}|48={bond}|54={side}|55={bond}|236=4.5|")
        sent.value += 1
        due += 1 / IOIS_A_SECOND
        time.sleep(max(due - time.monotonic(), 0))


def request_to_quote(rq: Session, rfo: str, bond: str) -> float:
    """In milliseconds. The quote is then cancelled, and its bond stays watched for the usual 30 s."""
    deadlines = f"62={timestamp(time.time() + 5)}|126={timestamp(time.time() + 30)}"
    asked = rq.send("R", f"131={rfo}|146=1|55={bond}|48={bond}|22=4|537=1|54=1|38=100|{deadlines}|")
    quote = rq.until("S")
    took = time.perf_counter() - asked
    rq.send("AI", f"117={quote[117]}|297=1|")
    return 1000 * took


def stock_up(folder: Path) -> list[tuple[str, float]]:
    now = datetime.now(UTC)
    with ReferenceStore(folder) as store:
        made_up = stock.make_up(store, 1, now)
    quotable = (each for each in made_up if not obstacle(each[0], settlement(day_of(now))))
    return [(bond.id, price) for bond, price in quotable if price and bond.product != "municipal"]


def await_sessions(folder: Path) -> None:
    for _ in range(600):
        with suppress(FileNotFoundError):
            if set(json.loads((folder / "status.json").read_text())["sessions"].values()) == {"up"}:
                return
        time.sleep(0.1)
    sys.exit("the bot did not log on")


def measure(folder: Path, requests: int) -> tuple[list[float], list[float], float]:
    """The times on the quiet book and on the busy one, taken in turns, and the IOIs a second that were sent."""
    bonds, random = stock_up(folder / "var"), Random(1)
    servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(3)]
    (config := folder / "config.toml").write_text(SETTINGS.format(*(each.getsockname()[1] for each in servers)))
    busy, sent = multiprocessing.Event(), multiprocessing.Value("q", 0)
    flooder = multiprocessing.Process(target=flood, args=(servers[2], bonds, busy, sent), daemon=True)
    flooder.start()
    command = [Path(sys.executable).with_name("rfobot"), "run", "--config", config]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as bot:
        try:
            rq, tr = Session(servers[0], "RQ"), Session(servers[1], "TR")
            tr.send("h", "336=Marketplace|340=2|")
            for session in (rq, tr):
                session.until("1")
            await_sessions(folder / "var")
            for bond, _ in bonds:
                request_to_quote(rq, f"WARM-{bond}", bond)
            times: tuple[list[float], list[float]] = [], []
            seconds = [0.0, 0.0]
            for turn in range(2 * ROUNDS):
                began = time.monotonic()
                busy.set() if turn % 2 else busy.clear()
                for number in range(requests):
                    time.sleep(random.uniform(0.5, 1.5) / REQUESTS_A_SECOND)
                    times[turn % 2].append(request_to_quote(rq, f"RFO-{turn}-{number}", random.choice(bonds)[0]))
                seconds[turn % 2] += time.monotonic() - began
                tr.send("0", "")
            return *times, sent.value / seconds[1]
        finally:
            flooder.kill()
            bot.kill()


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        quiet, flowing, rate = measure(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 150)
        with TrailStore(Path(scratch) / "var") as trail:
            books, troubles = (list(trail.rows(kinds=[kind])) for kind in ("book", "trouble"))
    for name, times in (("quiet book", quiet), (f"{rate:,.0f} IOIs a second", flowing)):
        print(f"{name}: median {median(times):.2f} ms, 95th percentile {quantiles(times, n=20)[-1]:.2f} ms")
    print(f"ratio {median(flowing) / median(quiet):.2f}, with {len(books):,} changes of the book in the trail")
    if troubles or not books or rate < 0.95 * IOIS_A_SECOND:
        sys.exit("the book did not keep up, or the IOIs did not, so the ratio says nothing")
    if median(flowing) > TARGET * median(quiet):
        sys.exit(f"more than {TARGET} times as slow on the busy book")
