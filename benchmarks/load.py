"""A load generator: it plays the venue on loopback, sends requests on a fixed schedule, and times the answers."""

import re
import select
import socket
import time
from collections.abc import Iterable, Iterator
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np

from bot.simulator.fix_text import SOH, frame_message, timestamp

_MESSAGE = re.compile(rb"\x0135=(\w+)\x01(.*?)\x0110=\d{3}\x01", re.DOTALL)
_QUOTE = re.compile(rb"\x01117=([^\x01]+)\x01131=R(\d+)\x01132=([^\x01]+)")
_PROBE = re.compile(rb"\x01112=([^\x01]+)")
PULSE_SECONDS = 5
SENT_TOGETHER = 100


class Times(NamedTuple):
    """For each request, in seconds since the epoch. What never came is infinite."""

    sent: np.ndarray
    quoted: np.ndarray
    withdrawn: np.ndarray

    def milliseconds(self) -> np.ndarray:
        return 1000 * (self.quoted - self.sent)


class Session:
    def __init__(self, name: str) -> None:
        self._server, self._name, self._numbers = socket.create_server(("127.0.0.1", 0)), name.upper(), count(1)
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        self.unsent, self._unread = bytearray(), b""

    def accept(self) -> None:
        self._server.settimeout(120)
        self.socket = self._server.accept()[0]
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.recv(4096)
        self.socket.setblocking(False)
        self.queue("A", "98=0|108=600|")
        self.flush()

    def queue(self, msg_type: str, body: str, stamp: str = "") -> None:
        head = f"35={msg_type}|34={next(self._numbers)}|49=OPENYIELD-{self._name}|52={stamp or timestamp(time.time())}|"
        self.unsent += frame_message(f"{head}56=DESK-{self._name}|{body}".replace("|", SOH)).encode()

    def flush(self) -> None:
        try:
            del self.unsent[: self.socket.send(self.unsent) if self.unsent else 0]
        except BlockingIOError:
            return

    def read(self) -> Iterator[bytes]:
        """Gives the bodies of quotes, and answers the rest itself."""
        if not (more := self.socket.recv(1 << 18)):
            raise ConnectionError(f"the responder has dropped {self._name}")
        data, end = self._unread + more, 0
        for message in _MESSAGE.finditer(data):
            end = message.end()
            if message[1] == b"S":
                yield message[2]
            elif message[1] == b"1":
                self.queue("0", f"112={_PROBE.search(message[2])[1].decode()}|")
        self._unread = data[end:]


class Venue:
    """Every quote is accepted, and every withdrawal confirmed."""

    def __init__(self, *names: str) -> None:
        self.sessions = {name: Session(name) for name in names}
        self._first, self._pulse_due = 0, 0.0
        self.quotes: dict[int, tuple[str, str]] = {}
        """The QuoteID and price for each request of the last `play`, by its place in the schedule."""

    def open(self) -> None:
        for session in self.sessions.values():
            session.accept()
        if "tr" in self.sessions:
            self.sessions["tr"].queue("h", "336=Marketplace|340=2|")
        self.play([], [], linger=0.5)

    def play(
        self, offsets: Iterable[float], bonds: Iterable[str], window: float = 4, firm: float = 1, linger: float = 0
    ) -> Times:
        """Ends once every request is quoted or its window has closed, and then after `linger` seconds more."""
        schedule, bonds, rq = list(offsets), iter(bonds), self.sessions["rq"]
        times = Times(*np.full((3, len(schedule)), inf))
        start, sent, quoted, end, self.quotes = time.time(), 0, 0, inf, {}
        while (now := time.time()) < end:
            first = sent
            if sent < len(schedule) and start + schedule[sent] <= now:
                stamp, valid, expiry = (timestamp(now + seconds) for seconds in (0, window, window + firm))
                while sent < len(schedule) and start + schedule[sent] <= now:
                    bond, rfo = next(bonds), self._first + sent
                    body = f"131=R{rfo}|146=1|55={bond}|48={bond}|22=4|537=1|54=1|38=10|62={valid}|126={expiry}|"
                    rq.queue("R", body, stamp)
                    sent += 1
                    if sent % SENT_TOGETHER == 0:  # Or the responder would sit idle while a list is written out.
                        rq.flush()
                # A list's windows run from its stamp. A lone request is timed from the moment that it leaves.
                times.sent[first:sent] = now if sent - first > 1 else time.time()
            if sent == len(schedule):
                end = min(end, linger + (now if quoted == sent else times.sent[-1] + window))
            wait = (start + schedule[sent] if sent < len(schedule) else end) - now
            quoted += self._exchange(times, min(max(wait, 0), 0.5))
        self._first += len(schedule)
        return times

    def fill(self, quote: tuple[str, str], bond: str) -> None:
        """Fills the whole of a quote, when the next `play` begins."""
        quote_id, price = quote
        order = f"37={quote_id}|11={quote_id}|17=E{quote_id}|150=F|39=2|54=1|55={bond}|48={bond}|22=4|"
        self.sessions["rq"].queue("8", f"{order}38=10|32=10|14=10|151=0|31={price}|60={timestamp(time.time())}|")

    def _exchange(self, times: Times, wait: float) -> int:
        """Gives how many requests were newly quoted."""
        sessions, quoted = {session.socket: session for session in self.sessions.values()}, 0
        if time.time() > self._pulse_due:
            self._pulse_due = time.time() + PULSE_SECONDS
            for session in sessions.values():
                session.queue("0", "")
        for session in sessions.values():
            session.flush()
        readable = select.select(sessions, [each for each in sessions if sessions[each].unsent], [], wait)[0]
        now = time.time()
        stamp = timestamp(now)
        for session in map(sessions.get, readable):
            for body in session.read():
                quote_id, rfo, price = _QUOTE.search(body).groups()
                withdrawal, index = price == b"0", int(rfo) - self._first
                session.queue("AI", f"54=1|117={quote_id.decode()}|132={price.decode()}|297={int(withdrawal)}|", stamp)
                if index >= 0:
                    column = times.withdrawn if withdrawal else times.quoted
                    quoted += not withdrawal
                    self.quotes.setdefault(index, (quote_id.decode(), price.decode()))
                    column[index] = min(column[index], now)
            session.flush()
        return quoted
