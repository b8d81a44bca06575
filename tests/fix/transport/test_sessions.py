"""The session layer against a bare socket on loopback."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bot.fix.transport.config import SessionConfig
from bot.fix.transport.sessions import Sessions
from bot.model.errors import Failure
from bot.simulator.fix_text import join_fields
from tests.simulator.peer import TIMEOUT_SECONDS, Peer, free_ports, pairs

REQUEST = "131=R1|146=1|55=US023135CF19|48=US023135CF19|22=4|537=1|54=1|38=100|62=20250214-15:21:11"
FILL = "11=Q1|14=5|17=E1|31=99.5|32=5|39=1|136=2|137=0.5|139=8|137=1|139=12|150=F|151=5"
PARTIES = "453=3|448=Us|452=3|448=OYLD|452=1|448=FAKE|452=17"
FRAMING = {8, 9, 10, 34, 35, 49, 52, 56}


class Recorder:
    def __init__(self):
        self.heard = SimpleQueue()

    def on_logon(self, name):
        self.heard.put(("logon", name, ""))

    def on_logout(self, name):
        self.heard.put(("logout", name, ""))

    def on_message(self, name, text):
        self.heard.put(("message", name, text))

    def on_refusal(self, name, text):
        self.heard.put(("refusal", name, text))

    def next(self):
        event, _, text = self.heard.get(timeout=TIMEOUT_SECONDS)
        return event, pairs(text.replace("\x01", "|"))

    def until(self, wanted):
        while (heard := self.next())[0] != wanted:
            pass
        return heard[1]


class Wire:
    """An initiator, and the peer that it has dialled."""

    def __init__(self, folder, stem, server, **options):
        self.recorder, self.stem, self.server = Recorder(), stem, server
        link = SessionConfig("rq", stem, "VENUE", *server.getsockname(), **options)
        self.sessions = Sessions([link], self.recorder, folder)
        self.peer = None

    def log_on(self, number=1, body=""):
        self.peer = Peer(self.server.accept()[0], "VENUE", self.stem, number)
        logon = self.peer.receive()
        self.peer.send("A", f"98=0|108=30|{body}")
        self.recorder.until("logon")
        return logon

    def stop(self):
        with ThreadPoolExecutor(1) as pool:
            answered = pool.submit(self.peer.answer_logout)
            self.sessions.stop()
            answered.result()


@contextmanager
def dialled(folder, stem="DEALER", expect=None, **options):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(TIMEOUT_SECONDS)
        wire = Wire(folder, stem, server, **options)
        if expect:
            wire.sessions.expect("rq", expect)
        wire.sessions.start()
        try:
            yield wire
        finally:
            wire.sessions.stop()


@pytest.fixture(scope="module")
def wire(tmp_path_factory):
    with dialled(tmp_path_factory.mktemp("fix"), "SHARED") as wire:
        wire.log_on()
        yield wire
        wire.stop()


def body_of(fields):
    return [field for field in fields if field[0] not in FRAMING]


def passed_on(wire, msg_type, body):
    wire.peer.send(msg_type, body)
    event, fields = wire.recorder.next()
    assert (event, dict(fields)[35]) == ("message", msg_type)
    return body_of(fields)


def test_every_published_example_is_passed_on_whole(wire, shared):
    lines = (shared / "venue" / "examples.txt").read_text().splitlines()
    examples = [pairs(line) for line in lines if line.startswith("8=")]
    assert len(examples) == 18
    for example in examples:
        body = "|".join(f"{tag}={value}" for tag, value in body_of(example))
        assert passed_on(wire, dict(example)[35], body) == body_of(example)


@pytest.mark.parametrize(
    ("msg_type", "body"),
    [
        ("R", REQUEST.replace("CF19", "CF10")),
        ("R", REQUEST.replace("54=1", "54=7")),
        ("R", REQUEST.replace("38=100", "38=0")),
        ("R", REQUEST.replace("38=100", "38=lots")),
        ("R", REQUEST.replace("38=100", "38=")),
        ("R", REQUEST.replace("20250214-15:21:11", "soon")),
        ("R", REQUEST.replace("146=1", "146=3")),
        ("R", REQUEST.replace("146=1|", "")),
        ("R", REQUEST + "|9999=x"),
        ("R", REQUEST.replace("|54=", "|9999=x|54=")),
        ("R", REQUEST.replace("|54=", "|20001=x|54=")),
        ("R", REQUEST.replace("146=1|", "146=1|1500=x|")),
        ("8", f"{FILL}|{PARTIES}".replace("39=1", "39=5")),
        ("8", f"{FILL}|{PARTIES}|802=1|523=A|803=10|55=X|48=X|22=4"),
        ("8", f"{PARTIES}|{FILL}"),
        ("8", f"{FILL}|{PARTIES}".replace("|139=", "|7001=x|139=")),
        ("8", f"{FILL}|{PARTIES}".replace("|452=", "|9999=x|452=")),
        ("h", "336=Marketplace|340=9"),
        ("BE", "923=1"),
        ("ZZ", "58=new"),
        ("U1234", "20001=2|20002=a|20002=b"),
        ("AI", "117=Q1|232=3|233=MINQTY|234=100|233=MININCR|234=5|233=MINDNOM|234=20|297=0"),
        ("8", f"{FILL}|768=2|769=20270112-15:00:00|770=1|769=20270112-15:00:01|770=2|{PARTIES}"),
        ("0", "20001=2|20002=a|20002=b"),
    ],
)
def test_bad_values_and_unknown_tags_are_passed_on_with_nothing_lost(wire, msg_type, body):
    assert passed_on(wire, msg_type, body) == pairs(body)


@pytest.mark.parametrize("stray", [1, 375, 5001, 9999])
def test_unknown_tag_inside_each_party_leaves_ids_paired_with_roles(wire, stray):
    fields = passed_on(wire, "8", f"{FILL}|{PARTIES}".replace("|452=", f"|{stray}=x|452="))
    assert [field for field in fields if field[0] in (448, 452)] == pairs(PARTIES)[1:]


def test_unknown_tag_inside_market_data_leaves_each_price_with_its_entry(wire):
    entries = "".join(f"|279=0|269={n}|290=1|48=B{n}|270=9{n}" for n in range(3))
    fields = passed_on(wire, "X", f"268=3{entries}")
    assert [value for tag, value in fields if tag in (48, 270)] == ["B0", "90", "B1", "91", "B2", "92"]


def test_latin_1_text_arrives_as_surrogates_and_can_be_echoed(wire):
    text = dict(passed_on(wire, "R", f"58=Société|{REQUEST}"))[58]
    assert text.encode(errors="surrogateescape") == "Société".encode("latin-1")
    assert wire.sessions.send("rq", "S", f"58={text}\x01")
    assert wire.peer.until("S")[58] == "Soci?t?"


def test_message_that_quickfix_refuses_is_reported_and_the_session_goes_on(wire):
    number = wire.peer.number
    wire.peer.number -= 1
    wire.peer.send("8", f"43=Y|{FILL}")  # A resend must have OrigSendingTime.
    event, fields = wire.recorder.next()
    assert (event, dict(fields)[45], dict(fields)[371]) == ("refusal", str(number - 1), "122")
    assert passed_on(wire, "R", REQUEST) == pairs(REQUEST)


def test_the_body_is_sent_as_it_is_given(wire):
    sent = pairs("131=R1|117=Q1|453=2|448=Us|452=3|448=WOOD|452=4|735=1|695=A|55=X|54=1")
    assert wire.sessions.send("rq", "S", join_fields(sent))
    wire.peer.send("1", "112=drain")
    raw = b""
    while b"112=drain" not in raw:
        raw += wire.peer.connection.recv(4096)
    wire.recorder.next()
    assert b"|131=R1|117=Q1|453=2|448=Us|452=3|448=WOOD|452=4|735=1|695=A|55=X|54=1|10=" in raw.replace(b"\x01", b"|")


def test_restart_under_an_old_stamp_keeps_numbers_and_never_resends_a_quote(tmp_path):
    with dialled(tmp_path) as wire:
        assert wire.log_on()[34] == "1"
        wire.sessions.send("rq", "S", "117=Q1\x01")
        passed_on(wire, "R", REQUEST)
        wire.stop()
    (stamp,) = tmp_path.glob("*.session")
    stamp.write_text("20200103-10:00:00")

    with dialled(tmp_path) as again:
        logon = again.log_on(wire.peer.number)
        assert (logon[34], logon.get(141)) == ("5", None)  # After Logon, quote, TestRequest and Logout.
        again.peer.send("2", "7=1|16=0")
        gap_fill = again.peer.receive()
        assert (gap_fill[35], gap_fill[34], gap_fill[36]) == ("4", "1", "6")
        again.stop()


@pytest.mark.slow
def test_logout_out_of_sequence_leaves_the_missed_message_to_be_asked_for(tmp_path):
    with dialled(tmp_path, expect=7) as wire:
        wire.log_on(7)
        wire.peer.number = 9
        wire.peer.send("5")
        wire.recorder.until("logout")
        assert not wire.sessions.send("rq", "S", "117=Q1\x01")
        wire.log_on(10)
        assert wire.peer.until("2")[7] == "8"
        wire.peer.connection.close()


@pytest.mark.slow
def test_session_logged_out_returns_on_log_on_and_resets_if_its_link_does(tmp_path):
    with dialled(tmp_path, resets=True) as wire:
        wire.log_on(body="141=Y")
        wire.sessions.log_out("rq")
        wire.peer.answer_logout()
        wire.recorder.until("logout")
        wire.sessions.log_on("rq")
        logon = wire.log_on(body="141=Y")
        assert (logon[34], logon[141]) == ("1", "Y")
        wire.peer.connection.close()
    assert not (tmp_path / "log").exists()


def test_accepting_on_a_port_in_use_fails_with_the_cause_and_can_be_tried_again(tmp_path):
    (port,) = free_ports(1)
    links = [SessionConfig("rq", "VENUE", "DEALER", "127.0.0.1", port)]
    with socket.create_server(("127.0.0.1", port)), pytest.raises(Failure, match=rf"{port}.*already in use"):
        Sessions(links, Recorder(), tmp_path, accept=True).start()

    sessions = Sessions(links, Recorder(), tmp_path, accept=True)
    sessions.start()
    try:
        with socket.create_connection(("127.0.0.1", port)) as connection:
            peer = Peer(connection, "DEALER", "VENUE")
            peer.send("A", "98=0|108=30")
            assert peer.receive()[35] == "A"
    finally:
        sessions.stop()


@pytest.mark.slow
def test_acceptor_stopped_just_as_its_peer_hangs_up_frees_the_port_every_time(tmp_path):
    (port,) = free_ports(1)
    for _ in range(4):
        recorder = Recorder()
        sessions = Sessions(
            [SessionConfig("ob", "V", "D", "127.0.0.1", port, resets=True)], recorder, tmp_path, accept=True
        )
        sessions.start()
        with socket.create_connection(("127.0.0.1", port)) as connection:
            peer = Peer(connection, "D", "V")
            peer.send("A", "98=0|108=30|141=Y")
            assert peer.receive()[34] == "1"
        sessions.stop()
        recorder.until("logout")


def test_stopped_sessions_send_nothing_and_ignore_logons_and_logouts(tmp_path):
    with dialled(tmp_path) as wire:
        pass
    wire.sessions.log_out("rq")
    wire.sessions.log_on("rq")
    assert wire.sessions.send("rq", "S", "117=Q1\x01") == 0


def invented_groups():
    """Repeating groups with any tags that the session layer itself has no use for, nested at will."""
    tags = st.one_of(st.integers(200, 211), st.integers(700, 956), st.integers(5000, 99999))
    fields = st.lists(st.tuples(tags, st.text("ABC 123=.", min_size=1, max_size=6)), min_size=1, max_size=3)

    def repeated(entries):
        return st.tuples(tags, st.integers(1, 3), entries).map(lambda g: [(g[0], str(g[1])), *g[2] * g[1]])

    return st.recursive(repeated(fields), repeated, max_leaves=3)


@pytest.mark.slow
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    groups=st.lists(st.tuples(st.integers(0, 20), invented_groups()), min_size=1, max_size=3),
    msg_type=st.sampled_from(["8", "AI", "R", "6", "ZZ"]),
    arrival=st.sampled_from(["in sequence", "twice", "ahead of a gap", "jumped by the gap fill"]),
)
def test_a_message_with_any_groups_is_passed_on_once_in_order_and_as_sent(wire, groups, msg_type, arrival):
    fields, peer = pairs(f"{FILL}|{PARTIES}"), wire.peer
    for place, group in groups:
        fields[place:place] = group
    body, first = "|".join(f"{tag}={value}" for tag, value in fields), peer.number
    resent = "43=Y|122=20200101-00:00:00"
    peer.number += arrival in ("ahead of a gap", "jumped by the gap fill")
    peer.send(msg_type, body)
    following, peer.number = peer.number, first
    if arrival == "twice":
        peer.send(msg_type, f"{resent}|{body}")
    elif arrival != "in sequence":
        assert peer.until("2")[7] == str(first)
        peer.send("4", f"{resent}|123=Y|36={following - (arrival == 'ahead of a gap')}")
        assert dict(wire.recorder.next()[1])[35] == "4"
    peer.number = following
    event, heard = wire.recorder.next()
    assert (event, dict(heard)[35], body_of(heard)) == ("message", msg_type, fields)
    assert passed_on(wire, "R", REQUEST) == pairs(REQUEST)


def test_a_data_field_may_hold_the_separator(wire):
    wire.peer.send("8", f"{FILL}|354=3|355=a|b")
    assert (
        wire.recorder.heard.get(timeout=TIMEOUT_SECONDS)[2].replace("\x01", "|").count(f"{FILL}|354=3|355=a|b|10=") == 1
    )


@pytest.mark.slow
@pytest.mark.parametrize("length", [b"5", b"many", b"99999"])
def test_a_wrong_body_length_ends_the_connection_with_the_reason(tmp_path, length):
    with dialled(tmp_path) as wire:
        wire.log_on()
        wire.peer.connection.sendall(b"8=FIX.4.4\x019=%s\x0135=0\x0134=2\x0149=VENUE\x0110=000\x01" % length)
        assert "BodyLength" in wire.peer.until("5")[58]
        wire.recorder.until("logout")


def test_abort_discards_what_the_peer_has_not_taken(tmp_path):
    with dialled(tmp_path) as wire:
        wire.log_on()
        for _ in range(sent := 200):
            wire.sessions.send("rq", "S", f"58={'x' * 10_000}\x01")
        wire.sessions.abort("rq", "it stopped reading")
        received = 0
        with pytest.raises(ConnectionResetError):  # noqa: PT012
            while data := wire.peer.connection.recv(1 << 20):
                received += len(data)
        assert received < sent * 10_000 / 2


def test_a_reject_ahead_of_a_gap_is_passed_on_once_and_the_gap_is_exposed(tmp_path):
    with dialled(tmp_path) as wire:
        wire.log_on()
        wire.peer.number = 3
        wire.peer.send("3", "45=1")
        assert wire.peer.until("1")[112] == "GAP"
        wire.peer.number = 2
        wire.peer.send("8", FILL)
        wire.peer.send("3", "43=Y|122=20200101-00:00:00|45=1")
        wire.peer.send("R", REQUEST)
        assert [dict(wire.recorder.next()[1])[35] for _ in range(3)] == ["3", "8", "R"]
        wire.peer.connection.close()
