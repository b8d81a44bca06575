"""What the wire needs of a FIX engine. QuickFIX provides it when live, and the simulations provide their own."""

from typing import Protocol


class Transport(Protocol):
    """The interface for sending on FIX sessions, and logging them on and out, by name.

    `bot.fix.transport.sessions.Sessions` documents each method.
    """

    def send(self, name: str, msg_type: str, body: str) -> int: ...

    def log_out(self, name: str) -> None: ...

    def log_on(self, name: str) -> None: ...

    def abort(self, name: str, reason: str) -> None: ...

    def restart_numbers(self, name: str) -> bool: ...
