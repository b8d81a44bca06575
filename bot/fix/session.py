"""QuickFIX sessions that carry text. The bot and the practice venue both stand on this."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any, Protocol

from bot.fix.config import Link, settings_text
from bot.fix.dictionary import dictionary_xml
from bot.fix.listening import Listening
from bot.fix.pump import Pump
from bot.model.errors import Failure

# Importing QuickFIX resets SIGINT, so a Ctrl-C waits until our handler is back.
_on_interrupt, _blocked = signal.getsignal(signal.SIGINT), signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
import quickfix  # noqa: E402

if threading.current_thread() is threading.main_thread() and _on_interrupt is not None:
    signal.signal(signal.SIGINT, _on_interrupt)
signal.pthread_sigmask(signal.SIG_SETMASK, _blocked)

log = logging.getLogger(__name__)

SOH = "\x01"
LOGOUT_SECONDS = 3


class Listener(Protocol):
    """Called from inside QuickFIX, at times under its mutex: take no lock that is held while sending."""

    def on_logon(self, name: str) -> None: ...

    def on_logout(self, name: str) -> None: ...

    def on_message(self, name: str, text: str) -> None:
        """Any message received, administrative ones too. Bytes that are not UTF-8 come as surrogates.

        A Logon, Logout, ResendRequest, Reject or hard SequenceReset can come ahead of a gap, so its number
        does not prove that all earlier ones have been seen.
        """

    def on_refusal(self, name: str, text: str) -> None:
        """QuickFIX is sending this Reject, or this Logout with its reason, for a message that it did not pass on."""


class Sessions:
    """Dials its links, or with `accept` listens for them on their loopback addresses."""

    def __init__(
        self,
        links: Sequence[Link],
        listener: Listener,
        folder: Path,
        *,
        accept: bool = False,
        heartbeat_seconds: int = 30,
        reconnect_seconds: int = 1,
    ) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for stamp in folder.glob("*.session"):  # A stamp from an earlier day would reset the numbers.
            stamp.unlink()
        (folder / "reading.xml").write_text(dictionary_xml(for_reading=True))
        (folder / "writing.xml").write_text(dictionary_xml(for_reading=False))
        (folder / "quickfix.cfg").write_text(
            settings_text(links, folder, accept, heartbeat_seconds, reconnect_seconds), encoding="utf-8"
        )
        # QuickFIX keeps bare references to all of these.
        self._application = _Application(listener, {link.sender: link.name for link in links})
        try:
            self._dictionary = quickfix.DataDictionary(str(folder / "writing.xml"))
            self._settings = quickfix.SessionSettings(str(folder / "quickfix.cfg"))
            kept = not all(link.resets for link in links)
            self._stores = quickfix.FileStoreFactory(self._settings) if kept else quickfix.MemoryStoreFactory()
            self._logs = quickfix.FileLogFactory(self._settings) if kept else None
            transport = quickfix.SocketAcceptor if accept else quickfix.SocketInitiator
            self._transport = transport(self._application, self._stores, self._settings, self._logs)
        except quickfix.ConfigError as error:
            raise Failure(f"QuickFIX cannot use {folder}: {error}") from None
        self._accepts_on = {(link.host, link.port) for link in links if accept}
        self._ports = {link.port for link in links}
        self._listening: Listening | None = None
        self._pump: Pump | None = None
        self._resending = {link.name for link in links if link.resends}
        self._sessions = {
            link.name: quickfix.Session.lookupSession(quickfix.SessionID("FIX.4.4", link.sender, link.target))
            for link in links
        }

    def expect(self, name: str, number: int) -> None:
        """Sets the next inbound sequence number. Call it before `start`."""
        self._sessions[name].setNextTargetMsgSeqNum(number)

    def next_outbound(self, name: str, number: int | None = None) -> int:
        """Gives the next outbound sequence number, having set it if one is given. Call it before `start`."""
        if number is not None:
            self._sessions[name].setNextSenderMsgSeqNum(number)
        return int(self._sessions[name].getExpectedSenderNum())

    def start(self) -> None:
        """On a thread of its own."""
        with self._starting():
            if self._accepts_on:
                self._listening = Listening(self._transport.poll, self._accepts_on)
            else:
                self._transport.start()

    def start_by_hand(self) -> Pump:
        """Dials, and from then on does nothing unless the pump is turned."""
        with self._starting():
            self._pump = Pump(self._transport.poll, self._ports, lambda: self._application.logons)
        return self._pump

    @contextmanager
    def _starting(self) -> Iterator[None]:
        try:
            yield
        except (quickfix.ConfigError, quickfix.RuntimeError, OSError) as error:
            self.stop()
            raise Failure(f"The FIX sessions cannot start: {error}. Is the port already in use?") from None

    def stop(self) -> None:
        """Logs out and waits for QuickFIX's thread, so never call it from a listener."""
        if self._transport is None:
            return
        for name in self._sessions:
            self.log_out(name)
        # QuickFIX's own wait for the answers goes by whole seconds.
        deadline = time.monotonic() + LOGOUT_SECONDS
        while self._transport.isLoggedOn() and time.monotonic() < deadline:
            time.sleep(0.005)
            if self._pump:
                self._pump.turn()
        if self._pump:
            self._pump.close()
        if self._listening:
            self._listening.stop()
            self._listening = None
        self._transport.stop(True)
        self._sessions.clear()  # Their objects go with the transport, and from here on nothing is sent.
        self._transport = None  # Frees the session names for a later instance in this process.

    def send(self, name: str, msg_type: str, body: str) -> bool:
        """Each field of the body ends in SOH.

        False means that it did not go out. A link that resends then keeps it for the next logon.
        """
        if (session := self._sessions.get(name)) is None:
            return False
        logged_on: bool = session.isLoggedOn()
        if not logged_on and name not in self._resending:
            return False
        text = f"8=FIX.4.4{SOH}9=0{SOH}35={msg_type}{SOH}{body}10=000{SOH}"
        if not text.isascii():
            text = text.encode(errors="replace").decode()  # QuickFIX hands out surrogates but takes none.
        return bool(session.send(quickfix.Message(text, self._dictionary, False))) and logged_on

    def log_out(self, name: str) -> None:
        """The session stays out until `log_on`."""
        if (session := self._sessions.get(name)) is None:
            return
        session.logout()
        if session.isLoggedOn():  # QuickFIX sends the Logout on the next message in, or else a second later.
            self.send(name, "1", f"112=LOGOUT{SOH}")

    def log_on(self, name: str) -> None:
        if (session := self._sessions.get(name)) is not None:
            session.logon()


def _guarded(callback: Callable[..., None]) -> Callable[..., None]:
    """An exception that escapes a callback stalls QuickFIX, which goes on saying that it is logged on.

    Dying is safer: the venue cancels our quotes when the sockets close.
    """

    @wraps(callback)
    def guarded(*arguments: Any) -> None:
        try:
            callback(*arguments)
        except BaseException:
            log.critical("A FIX callback failed, so the process ends", exc_info=True)
            os._exit(1)

    return guarded


class _Application(quickfix.Application):  # type: ignore[misc]
    def __init__(self, listener: Listener, names: dict[str, str]) -> None:
        super().__init__()
        self._listener = listener
        self._names = names
        self.logons = 0
        """And logouts."""

    def onCreate(self, session: Any) -> None:
        pass

    def toApp(self, message: Any, session: Any) -> None:
        pass

    @_guarded
    def onLogon(self, session: Any) -> None:
        self.logons += 1
        self._listener.on_logon(self._name(session))

    @_guarded
    def onLogout(self, session: Any) -> None:
        self.logons += 1
        self._listener.on_logout(self._name(session))

    @_guarded
    def toAdmin(self, message: Any, session: Any) -> None:
        text = message.toString()
        if _first(text, 35) == "3" or (_first(text, 35) == "5" and _first(text, 58)):
            self._listener.on_refusal(self._name(session), text)

    @_guarded
    def fromAdmin(self, message: Any, session_id: Any) -> None:
        text = message.toString()
        if _first(text, 35) in ("3", "5"):
            # QuickFIX counts a Logout or a Reject even when it is out of sequence, and then never asks for one message.
            session = quickfix.Session.lookupSession(session_id)
            expected = session.getExpectedTargetNum()
            if _first(text, 34).lstrip("0") != str(expected):
                session.setNextTargetMsgSeqNum(expected - 1)
        self._listener.on_message(self._name(session_id), text)

    @_guarded
    def fromApp(self, message: Any, session: Any) -> None:
        text = message.toString()  # Calls into QuickFIX are dear, so this is the only one.
        self._listener.on_message(self._names[_first(text, 56)], text)

    def _name(self, session: Any) -> str:
        return self._names[session.getSenderCompID().getValue()]


def _first(text: str, tag: int) -> str:
    rest: str = text.partition(f"{SOH}{tag}=")[2]
    return rest.partition(SOH)[0]
