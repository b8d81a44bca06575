"""QuickFIX's callbacks, which hand every well-formed message to a listener exactly as it was received.

QuickFIX rejects a message whose MsgType or repeating groups its dictionary lacks, and no dictionary can list them
all. It also reorders the fields of the messages that it accepts. So we use it for sequencing alone:

1. Its log callback shows us the text of each message first, and we keep that text under its sequence number.
2. If QuickFIX cannot parse the message, we give it a stub with the same header and none of the groups. It sequences
   the stub like any message: it drops a duplicate, and it queues one that is ahead of a gap and asks for a resend.
3. When QuickFIX delivers a message or a stub, the listener gets the text that we kept.
4. QuickFIX cannot be stopped from answering the message that it could not parse, so its Reject becomes a Heartbeat.
"""

import logging
import os
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, Protocol, TypeVar

from bot.fix.transport.binding import quickfix
from bot.fix.transport.config import SessionConfig
from bot.fix.transport.file_log import FileLog

log = logging.getLogger(__name__)

T = TypeVar("T")
SOH = "\x01"
ADMINISTRATIVE = frozenset("012345A")
STUB_TAGS = (34, 43, 49, 52, 56, 97, 122)
STUB_ADMINISTRATIVE_TAGS = (7, 16, 36, 98, 108, 112, 123, 141, 789)
STUB_MSG_TYPE = "B"
REJECT_TAGS = (45, 58, 371, 372, 373)
DICTIONARY_REJECTS = ("Rejected: Tag appears more than once", "Rejected: Invalid MsgType")
CONNECTING = "Connecting to"
UNPARSED = "Invalid message"
"""QuickFIX's event for a message that it ignores: a garbled one, or one with an SOH inside a data field."""
WRONG_LENGTH = "a message had a wrong BodyLength"
_OPENINGS = {tag: f"{SOH}{tag}=" for tag in (34, 36)}


class Listener(Protocol):
    """The interface to which a FIX session reports its logons, its logouts and each message that it receives.

    It is called from inside QuickFIX, so it must not wait for anything.
    """

    def on_logon(self, name: str) -> None: ...

    def on_logout(self, name: str) -> None:
        """Called when a session ends, and also when a logon is refused."""

    def on_message(self, name: str, text: str) -> None:
        """Called with each message, administrative ones too. Bytes that are not UTF-8 come as surrogates.

        A Logon, Logout, ResendRequest, Reject or hard SequenceReset can come ahead of a gap, so its number
        does not prove that all earlier ones have been seen.
        """

    def on_refusal(self, name: str, text: str) -> None:
        """Called with a Reject that we are sending, or with a Logout of ours that gives a reason."""


def _guarded(callback: Callable[..., T]) -> Callable[..., T]:
    """Ends the process if the callback raises, because QuickFIX would stall and still report itself logged on.

    Dying is safer: the venue cancels our quotes when the sockets close.
    """

    @wraps(callback)
    def guarded(*arguments: Any) -> T:
        try:
            return callback(*arguments)
        except BaseException:
            log.critical("A FIX callback failed, so the process ends", exc_info=True)
            os._exit(1)

    return guarded


class SessionChannel(quickfix.Log):  # type: ignore[misc]
    """Sends and receives the raw FIX text of one session. QuickFIX shows it that text as the session's log."""

    session: Any

    def __init__(self, config: SessionConfig, application: "Application", folder: Path) -> None:
        super().__init__()
        self.config = config
        self.last_sent = ""
        self.framed_bytes = 0
        """How many bytes of the present connection have made whole messages."""
        self.rejecting_needlessly = False
        """Whether the Reject that QuickFIX is about to send is for a message that we have taken as a stub."""
        self.rejects_ahead_of_gap: set[int] = set()
        """The numbers of the Rejects that were delivered out of sequence, and must not be again when resent."""
        self._application = application
        self._last_received = ""
        self._expected = 0
        """The sequence number that was due when the last message arrived."""
        self._in_sequence: str | None = None
        self._ahead_of_gap: dict[int, str] = {}
        self._templates: dict[tuple[str, str], Any] = {}
        """A QuickFIX message for each type and first tag, reused for speed. `send` overwrites its only body field."""
        stem = f"log/FIX.4.4-{config.sender}-{config.target}"
        self._messages = None if config.resets else FileLog(folder / f"{stem}.messages.current.log")
        self._events = None if config.resets else FileLog(folder / f"{stem}.event.current.log")

    def send(self, msg_type: str, body: str) -> bool:
        """QuickFIX would sort the fields and break up groups, so the whole body goes in as the value of one field."""
        tag, _, rest = body.removesuffix(SOH).partition("=")
        if (message := self._templates.get((msg_type, tag))) is None:
            message = quickfix.Message()
            message.getHeader().setField(35, msg_type)
            if msg_type not in ADMINISTRATIVE:  # QuickFIX and `toAdmin` may add to an administrative one.
                self._templates[msg_type, tag] = message
        if body:  # QuickFIX hands out surrogates but takes none.
            message.setField(int(tag), rest if rest.isascii() else rest.encode(errors="replace").decode())
        return bool(self.session.send(message))

    def hang_up(self, reason: str) -> None:
        """Ends the connection without waiting for an answer to our Logout."""
        if self.session.isLoggedOn():
            self.send("5", f"58={reason}{SOH}")
        self.session.disconnect()

    def flush_logs(self) -> None:
        for file in filter(None, (self._messages, self._events)):
            file.flush()

    def close(self) -> None:
        for file in filter(None, (self._messages, self._events)):
            file.close()
        self._messages = self._events = None

    def take_application_message(self) -> str:
        text, self._in_sequence = self._in_sequence, None
        return text or self._ahead_of_gap.pop(self.session.getExpectedTargetNum())

    def take_administrative_message(self, number: int) -> str:
        self._in_sequence = None
        return self._ahead_of_gap.pop(number, self._last_received)

    def take_overtaken(self, following: int) -> list[str]:
        """Returns the queued messages that a SequenceReset jumps over, which QuickFIX would never deliver."""
        texts = [self._ahead_of_gap.pop(number) for number in sorted(self._ahead_of_gap) if number < following]
        return [text for text in texts if first_value(text, 35) not in ADMINISTRATIVE]

    def forget_queued(self) -> None:
        self._ahead_of_gap.clear()
        self.rejects_ahead_of_gap.clear()
        self._last_received = ""

    @_guarded
    def onIncoming(self, text: str) -> None:
        if self._messages:
            self._messages.write(text)
        self._application.receiving = self
        self.framed_bytes += len(text) if text.isascii() else len(text.encode(errors="surrogateescape"))
        if text == self._last_received and first_value(text, 43) != "Y":
            # QuickFIX hands over its previous message again when a BodyLength is not a number.
            self.hang_up(WRONG_LENGTH)
        self._last_received, self._expected = text, self.session.getExpectedTargetNum()
        number = sequence_number(text)
        self._in_sequence = text if number == self._expected else None
        if number > self._expected:
            self._ahead_of_gap[number] = text

    @_guarded
    def onOutgoing(self, text: str) -> None:
        self.last_sent = text
        if self._messages:
            self._messages.write(text)

    @_guarded
    def onEvent(self, text: str) -> None:
        if any(reason in text for reason in DICTIONARY_REJECTS):
            self.session.setNextTargetMsgSeqNum(self._expected)  # QuickFIX has counted the message as consumed.
            self._sequence_stub()
            self.rejecting_needlessly = self.session.isLoggedOn()
            return
        if self._events:
            self._events.write(text)
        if text.startswith(CONNECTING):
            self.framed_bytes = 0
        elif text.startswith(UNPARSED):
            self._recover_unparsed()

    def clear(self) -> None:
        """QuickFIX requires this of a log, and never calls it."""

    def backup(self) -> None:
        """QuickFIX requires this of a log, and never calls it."""

    def _recover_unparsed(self) -> None:
        raw = self._last_received.encode(errors="surrogateescape")
        before_checksum, checksum = raw[:-7], raw[-4:-1]
        body = before_checksum.split(SOH.encode(), 2)[-1]
        if first_value(self._last_received, 9).lstrip("0") != str(len(body)):
            self.hang_up(WRONG_LENGTH)
        elif checksum == b"%03d" % (sum(before_checksum) % 256):
            self._sequence_stub()
        elif self.session.isLoggedOn():
            self.send("1", f"112=GARBLED{SOH}")  # The answer shows the gap, and QuickFIX then asks for a resend.

    def _sequence_stub(self) -> None:
        text, stub = self._last_received, quickfix.Message()
        administrative = (msg_type := first_value(text, 35)) in ADMINISTRATIVE
        header = stub.getHeader()
        header.setField(8, "FIX.4.4")
        header.setField(35, msg_type if administrative else STUB_MSG_TYPE)
        for part, tags in ((header, STUB_TAGS), (stub, STUB_ADMINISTRATIVE_TAGS if administrative else ())):
            for tag in tags:
                if value := first_value(text, tag):
                    part.setField(tag, value.encode(errors="replace").decode())
        self.session.next(stub, quickfix.UtcTimeStamp.now())


class Application(quickfix.Application):  # type: ignore[misc]
    """QuickFIX's application object, whose callbacks pass logons, logouts and messages on to our listener."""

    receiving: SessionChannel
    """The channel whose message QuickFIX is processing."""

    def __init__(self, configs: Sequence[SessionConfig], listener: Listener, folder: Path) -> None:
        super().__init__()
        self._listener = listener
        self.channels = {config.sender: SessionChannel(config, self, folder) for config in configs}
        self.session_changes = 0
        """How many logons and logouts there have been."""

    def channel(self, session_id: Any) -> SessionChannel:
        return self.channels[session_id.getSenderCompID().getValue()]

    def onCreate(self, session_id: Any) -> None:
        pass

    def toApp(self, message: Any, session_id: Any) -> None:
        pass

    @_guarded
    def onLogon(self, session_id: Any) -> None:
        self.session_changes += 1
        self._listener.on_logon(self.channel(session_id).config.name)

    @_guarded
    def onLogout(self, session_id: Any) -> None:
        self.session_changes += 1
        channel = self.channel(session_id)
        channel.forget_queued()
        self._listener.on_logout(channel.config.name)

    @_guarded
    def toAdmin(self, message: Any, session_id: Any) -> None:
        channel, text = self.channel(session_id), message.toString()
        msg_type = first_value(text, 35)
        if msg_type == "3" and channel.rejecting_needlessly:
            channel.rejecting_needlessly = False
            message.getHeader().setField(35, "0")
            for tag in REJECT_TAGS:
                message.removeField(tag)
        elif msg_type == "3" or (msg_type == "5" and first_value(text, 58)):
            self._listener.on_refusal(channel.config.name, text)

    @_guarded
    def fromAdmin(self, message: Any, session_id: Any) -> None:
        channel, number = self.receiving, sequence_number(message.toString())
        text, session = channel.take_administrative_message(number), channel.session
        msg_type, expected = first_value(text, 35), session.getExpectedTargetNum()
        # QuickFIX counts a Logout or a Reject even when it is out of sequence, and then never asks for one message.
        # A Logout that refuses our Logon is not counted either, since the venue may yet restart its numbers.
        if msg_type in ("3", "5") and (number != expected or not session.isLoggedOn()):
            session.setNextTargetMsgSeqNum(expected - 1)
        if msg_type == "3" and number > expected:
            channel.send("1", f"112=GAP{SOH}")  # The answer shows the gap, and QuickFIX then asks for a resend.
            channel.rejects_ahead_of_gap.add(number)
        elif msg_type == "3" and number in channel.rejects_ahead_of_gap:
            channel.rejects_ahead_of_gap.remove(number)
            return
        self._listener.on_message(channel.config.name, text)
        for overtaken in channel.take_overtaken(sequence_number(text, 36)) if msg_type == "4" else ():
            self._listener.on_message(channel.config.name, overtaken)

    @_guarded
    def fromApp(self, message: Any, session_id: Any) -> None:
        channel = self.receiving
        self._listener.on_message(channel.config.name, channel.take_application_message())


class SessionChannelFactory(quickfix.LogFactory):  # type: ignore[misc]
    """QuickFIX's log factory, through which we register the object that sees each session's raw FIX text."""

    def __init__(self, application: Application) -> None:
        super().__init__()
        self._application = application

    @_guarded
    def create(self, session_id: Any = None) -> Any:
        """Returns a log that Python has disowned, or both it and QuickFIX would free it. The transport gets none."""
        return None if session_id is None else self._application.channel(session_id).__disown__()

    def destroy(self, log: Any) -> None:
        pass


def first_value(text: str, tag: int) -> str:
    return text.partition(f"{SOH}{tag}=")[2].partition(SOH)[0]


def sequence_number(text: str, tag: int = 34) -> int:
    """Returns 0 if the tag is missing or is not a number."""
    value = text.partition(_OPENINGS[tag])[2].partition(SOH)[0]
    return int(value) if value.isdecimal() and len(value) < 19 else 0
