import socket

import pytest
from msgspec import msgpack

from bot.system.child_process import LENGTH, Channel


@pytest.fixture
def ends():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        yield Channel(ours, str), Channel(theirs, str)


def test_a_message_that_arrives_in_pieces_is_returned_once_it_is_whole(ends):
    ours, theirs = ends
    body = msgpack.encode("hi")
    received = []
    for byte in LENGTH.pack(len(body)) + body:
        theirs.socket.send(bytes([byte]))
        received.append(ours.receive())
    assert (received, ours.receive_within(0.001), ours.dead) == ([[]] * 6 + [["hi"]], [], False)


def test_a_message_of_the_wrong_type_ends_the_channel_after_the_good_ones(ends):
    ours, theirs = ends
    for message in ("one", "two", 3):
        theirs.send(message)
    assert (ours.receive(), ours.dead) == (["one", "two"], True)


@pytest.mark.parametrize("use", [Channel.receive, lambda channel: channel.send("hi")], ids=["receive", "send"])
def test_using_a_channel_whose_other_end_has_gone_marks_it_dead(ends, use):
    ours, theirs = ends
    theirs.socket.close()
    use(ours)
    assert ours.dead
