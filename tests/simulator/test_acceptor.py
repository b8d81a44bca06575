"""The practice venue on loopback, against a bare socket."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from threading import Event

import pytest

from bot.model.errors import UsageError
from bot.simulator.acceptor import Acceptor
from bot.simulator.exchange import Exchange
from bot.simulator.scenario import Scenario, VenueBehaviour
from bot.simulator.universe import made_up_bonds
from tests.simulator.dealer import DAY
from tests.simulator.peer import TIMEOUT_SECONDS, Peer, free_ports

BONDS = list(made_up_bonds(30, 1, DAY))


class Venue:
    def __init__(self, folder, *sessions):
        self.folder, self.ports = folder, dict(zip(sessions, free_ports(len(sessions)), strict=True))

    @contextmanager
    def running(self, last_reset=None, **options):
        behaviour = VenueBehaviour(deadline_form="milliseconds")
        scenario = Scenario(
            requests_per_second=20, collection_seconds=0.3, firm_seconds=0.2, behaviour=behaviour, **options
        )
        self.exchange, self.stop, self.peers = (
            Exchange(BONDS, time.time(), scenario, history=True),
            Event(),
            [],
        )
        addresses = {session: f"localhost:{port}" for session, port in self.ports.items()}
        acceptor = Acceptor(self.exchange, "PEER", addresses, self.folder, lambda: last_reset)
        with ThreadPoolExecutor(1) as pool:
            served = pool.submit(acceptor.run, self.stop)
            try:
                yield
            finally:
                for peer in self.peers:
                    peer.connection.close()
                self.stop.set()
                served.result(TIMEOUT_SECONDS)

    def log_on(self, session, number=1):
        connection = socket.create_connection(("127.0.0.1", self.ports[session]))
        peer = Peer(connection, f"PEER-{session.upper()}", f"OPENYIELD-{session.upper()}", number)
        self.peers.append(peer)
        peer.send("A", "98=0|108=30" + ("|141=Y" if session in ("ob", "md") else ""))
        peer.logon = peer.until("A")
        return peer

    def trade(self, rq):
        """Answers generously until a fill comes."""
        while (message := rq.receive())[35] != "8":
            if message[35] == "R":
                request = self.exchange.records.requests[message[131]]
                price, size = (132, 134) if request.sign > 0 else (133, 135)
                rq.send(
                    "S",
                    f"131={request.id}|117=Q{request.id}|54={message[54]}|48={message[48]}|22=4|453=1|448=P|452=3|"
                    f"{price}={request.true_price + 2 * request.sign:.3f}|{size}={message[38]}",
                )
        return message


def listening_on(port):
    """The addresses of this process's listening sockets on the port."""
    found = []
    for entry in Path("/dev/fd").iterdir():
        with suppress(OSError):
            borrowed = socket.socket(fileno=int(entry.name))
            try:
                if borrowed.family == socket.AF_INET and borrowed.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN):
                    found.append(borrowed.getsockname())
            finally:
                borrowed.detach()
    return [host for host, each in found if each == port]


@pytest.mark.slow
def test_all_five_sessions_are_served_on_loopback_alone_and_logged_out_on_stopping(tmp_path):
    venue = Venue(tmp_path, "tr", "dc", "ob", "md", "rq")
    with venue.running():
        assert [listening_on(port) for port in venue.ports.values()] == [["127.0.0.1"]] * 5
        tr, dc, ob, md, rq = [venue.log_on(session) for session in venue.ports]
        assert tr.until("h")[340] == "2"
        fill = venue.trade(rq)
        assert dc.until("8")[17] == fill[17]
        assert ob.until("6", lambda ioi: ioi[25] == "L")[28] == "N"
        assert md.until("X", lambda entry: entry[269] == "2" and entry[270] == str(float(fill[31])))[48] == fill[48]
        tr.send("x", "320=L1|559=4")
        assert tr.until("y")[393] == "30"
        venue.stop.set()
        for peer in venue.peers:
            peer.answer_logout()
    assert [listening_on(port) for port in venue.ports.values()] == [[]] * 5
    assert not venue.exchange.records.resting


@pytest.mark.slow
def test_restarted_venue_keeps_its_numbers_and_resends_what_the_dealer_missed(tmp_path):
    venue = Venue(tmp_path, "tr", "dc", "rq")
    with venue.running():
        venue.log_on("tr").until("h")
        venue.log_on("dc").connection.close()
        fill = venue.trade(venue.log_on("rq"))
    with venue.running():
        dc = venue.log_on("dc", number=2)
        assert int(dc.logon[34]) > 2
        dc.send("2", "7=2|16=0")
        again = dc.until("8")
        assert [again[tag] for tag in (34, 43, 17, 118)] == ["2", "Y", fill[17], fill[118]]


def test_numbers_restart_only_when_a_reset_has_fallen_due_since_the_last_logon(tmp_path):
    venue, earlier = Venue(tmp_path, "tr"), datetime.now(UTC) - timedelta(hours=1)
    with venue.running(earlier):
        venue.log_on("tr").until("h")
    with venue.running(earlier):
        tr = venue.log_on("tr", number=2)
        assert int(tr.logon[34]) > 2
        tr.until("h")
    with venue.running(datetime.now(UTC)):
        assert venue.log_on("tr").logon[34] == "1"


@pytest.mark.slow
def test_unknown_groups_cross_the_wire(tmp_path):
    venue = Venue(tmp_path, "tr", "rq")
    with venue.running(unknown_groups=True):
        venue.log_on("tr").until("h")
        rq = venue.log_on("rq")
        assert venue.trade(rq)[150] == "F"
        assert rq.until("R", lambda request: max(request) >= 20_000)


@pytest.mark.parametrize(
    "address",
    ["0.0.0.0:9001", "192.0.2.1:9001", "example.invalid:9001", "[::]:9001", "127.0.0.1", "127.0.0.1:0"],
)
def test_address_off_loopback_is_refused_before_anything_is_opened(tmp_path, address):
    with pytest.raises(UsageError, match=r"loopback only, but venue\.tr is"):
        Acceptor(Exchange([], 0, Scenario()), "PEER", {"rq": "127.0.0.1:9000", "tr": address}, tmp_path / "state")
    assert not (tmp_path / "state").exists()
