"""A FIX peer on a bare socket, which shares no code with the bot or the practice venue."""

import socket
import time

import simplefix

TIMEOUT_SECONDS = 10


def free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


def pairs(text):
    return [(int(tag), value) for tag, value in (field.split("=", 1) for field in text.split("|") if field)]


class Peer:
    def __init__(self, connection, sender, target, number=1):
        self.connection, self.sender, self.target, self.number = connection, sender, target, number
        self.parser = simplefix.FixParser()
        connection.settimeout(TIMEOUT_SECONDS)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, msg_type, body=""):
        """`body` is tag=value|tag=value, and goes out in Latin-1."""
        now = time.strftime("%Y%m%d-%H:%M:%S", time.gmtime())
        text = f"35={msg_type}|34={self.number}|49={self.sender}|52={now}|56={self.target}|{body}"
        raw = (text.rstrip("|") + "|").replace("|", "\x01").encode("latin-1")
        raw = b"8=FIX.4.4\x019=%d\x01%s" % (len(raw), raw)
        self.connection.sendall(raw + b"10=%03d\x01" % (sum(raw) % 256))
        self.number += 1

    def receive(self):
        """The next message by tag, or None once the other end has hung up."""
        while (message := self.parser.get_message()) is None:
            if not (data := self.connection.recv(65536)):
                return None
            self.parser.append_buffer(data)
        return {tag: value.decode("latin-1") for tag, value in message}

    def until(self, msg_type, where=lambda message: True):
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while time.monotonic() < deadline:
            message = self.receive()
            assert message is not None, f"the other end hung up before sending 35={msg_type}"
            if message[35] == msg_type and where(message):
                return message
        raise AssertionError(f"no 35={msg_type} came")

    def answer_logout(self):
        while (message := self.receive()) is not None:
            if message[35] == "1":
                self.send("0", f"112={message[112]}")
            elif message[35] == "5":
                self.send("5")
        self.connection.close()
