"""QuickFIX sessions that carry text. The bot and the practice venue both use them."""

import select
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import RLock, Thread

from bot.fix.transport.acceptor import PolledAcceptor
from bot.fix.transport.binding import quickfix
from bot.fix.transport.callbacks import SOH, Application, Listener, SessionChannelFactory, sequence_number
from bot.fix.transport.config import SessionConfig, settings_text
from bot.fix.transport.dictionary import dictionary_xml
from bot.fix.transport.initiator import PolledInitiator
from bot.fix.transport.sockets import discard_unsent_on_close
from bot.model.errors import Failure

LOGOUT_SECONDS = 3
IDLE_SECONDS = 0.02


class Sessions:
    """A set of QuickFIX sessions that send and receive messages as text.

    It dials them, or with `accept` listens for them on their loopback addresses.
    """

    def __init__(
        self,
        configs: Sequence[SessionConfig],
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
        (folder / "reading.xml").write_text(dictionary_xml())
        (folder / "quickfix.cfg").write_text(
            settings_text(configs, folder, accept, heartbeat_seconds, reconnect_seconds), encoding="utf-8"
        )
        # QuickFIX keeps bare references to all of these.
        self._application = Application(configs, listener, folder)
        self._logs = SessionChannelFactory(self._application)
        try:
            self._settings = quickfix.SessionSettings(str(folder / "quickfix.cfg"))
            on_disk = not all(config.resets for config in configs)
            self._stores = quickfix.FileStoreFactory(self._settings) if on_disk else quickfix.MemoryStoreFactory()
            transport = quickfix.SocketAcceptor if accept else quickfix.SocketInitiator
            self._transport = transport(self._application, self._stores, self._settings, self._logs)
        except quickfix.ConfigError as error:
            raise Failure(f"QuickFIX cannot use {folder}: {error}") from None
        self._accepts_on = {(config.host, config.port) for config in configs if accept}
        self._final_outbound: dict[str, int] = {}
        self._acceptor: PolledAcceptor | None = None
        self._initiator: PolledInitiator | None = None
        # Our callbacks call back into QuickFIX, so two threads could take its two mutexes in opposite orders.
        self._lock = RLock()
        self._channels = {channel.config.name: channel for channel in self._application.channels.values()}
        for channel in self._channels.values():
            session_id = quickfix.SessionID("FIX.4.4", channel.config.sender, channel.config.target)
            channel.session = quickfix.Session.lookupSession(session_id)

    def expect(self, name: str, number: int) -> None:
        """Sets the next inbound sequence number. Call it before `start`."""
        self._channels[name].session.setNextTargetMsgSeqNum(number)

    def next_outbound(self, name: str, number: int | None = None) -> int:
        """Returns the next outbound sequence number, having set it if one is given. Set it only before `start`."""
        if name in self._final_outbound:
            return self._final_outbound[name]
        if number is not None:
            self._channels[name].session.setNextSenderMsgSeqNum(number)
        return int(self._channels[name].session.getExpectedSenderNum())

    def restart_numbers(self, name: str) -> bool:
        """Sets both sequence numbers to 1, unless the session is logged on or logging on. Returns whether it did."""
        with self._lock:
            if name not in self._channels or self._channels[name].session.sentLogon():
                return False
            self.expect(name, 1)
            self.next_outbound(name, 1)
            return True

    def start(self) -> None:
        """Runs the sessions on a thread of their own."""
        if self._accepts_on:
            with self._starting():
                self._acceptor = PolledAcceptor(self._poll_and_flush, self._accepts_on)
        else:
            Thread(target=self._poll_until_stopped, args=[self.start_polled()], name="initiator", daemon=True).start()

    def start_polled(self) -> PolledInitiator:
        """Dials, and from then on does nothing unless the caller polls the initiator that is returned."""
        with self._starting():
            self._initiator = PolledInitiator(self._poll, self._application, self._lock)
        return self._initiator

    def _poll(self) -> None:
        with self._lock:
            self._transport.poll()

    def flush_logs(self) -> None:
        """Writes the messages that wait for the sessions' log files. Whoever polls calls it several times a second."""
        with self._lock:
            for channel in self._channels.values():
                channel.flush_logs()

    def _poll_and_flush(self) -> None:
        self._poll()
        self.flush_logs()

    def _poll_until_stopped(self, initiator: PolledInitiator) -> None:
        while self._channels:
            with suppress(OSError, ValueError):  # `stop` may have just closed the initiator.
                select.select([initiator], [], [], IDLE_SECONDS)
            initiator.poll()
            self.flush_logs()

    @contextmanager
    def _starting(self) -> Iterator[None]:
        try:
            yield
        except (quickfix.ConfigError, quickfix.RuntimeError, OSError) as error:
            self.stop()
            raise Failure(f"The FIX sessions cannot start: {error}. Is the port already in use?") from None

    def stop(self) -> None:
        """Logs out and waits for the answers, so never call it from a listener."""
        if self._transport is None:
            return
        for name in self._channels:
            self.log_out(name)
        # QuickFIX's own wait for the answers goes by whole seconds.
        deadline = time.monotonic() + LOGOUT_SECONDS
        while self._transport.isLoggedOn() and time.monotonic() < deadline:
            time.sleep(0.005)
            if self._initiator:
                self._initiator.poll()
        if self._initiator:
            self._initiator.close()
        if self._acceptor:
            self._acceptor.stop()
            self._acceptor = None
        with self._lock:
            self._transport.stop(True)
            self._final_outbound = {name: self.next_outbound(name) for name in self._channels}
            channels, self._channels = self._channels, {}  # From here on nothing is sent.
            self._transport = None  # Frees the session names for a later instance in this process.
        for channel in channels.values():
            channel.close()

    def send(self, name: str, msg_type: str, body: str) -> int:
        """Sends the body as it is given, each field ending in SOH, and returns the message's sequence number.

        It returns 0 if the message did not go out. A session that resends then keeps it for the next logon.
        """
        with self._lock:
            if (channel := self._channels.get(name)) is None:
                return 0
            if channel.session.isLoggedOn():
                return sequence_number(channel.last_sent) if channel.send(msg_type, body) else 0
            if channel.config.resends:
                channel.send(msg_type, body)
            return 0

    def log_out(self, name: str) -> None:
        """Logs the session out, and keeps it from dialling until `log_on`."""
        with self._lock:
            if (channel := self._channels.get(name)) is not None:
                channel.session.logout()
                self.send(name, "1", f"112=LOGOUT{SOH}")  # QuickFIX sends its Logout once a message comes in.

    def log_on(self, name: str) -> None:
        with self._lock:
            if (channel := self._channels.get(name)) is not None:
                channel.session.logon()

    def abort(self, name: str, reason: str) -> None:
        """Resets the connection, and discards all that is waiting in QuickFIX's and the system's send buffers."""
        with self._lock:
            if (channel := self._channels.get(name)) is not None:
                discard_unsent_on_close(channel.config.port)
                channel.hang_up(reason)
