"""Writes QuickFIX's own settings file from our settings."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class SessionConfig:
    """The CompIDs, the address and the sequencing rules of one FIX session."""

    name: str
    sender: str
    target: str
    host: str
    port: int
    resets: bool = False
    """Whether the sequence numbers restart at each logon. Such a session keeps no log."""
    resends: bool = False
    """Whether what we sent is kept and resent on request. Otherwise a gap is filled, and nothing goes twice."""


def settings_text(configs: Sequence[SessionConfig], folder: Path, accept: bool, heartbeat: int, reconnect: int) -> str:
    sections: list[tuple[str, dict[str, object]]] = [
        (
            "DEFAULT",
            {
                "ConnectionType": "acceptor" if accept else "initiator",
                "BeginString": "FIX.4.4",
                "NonStopSession": "Y",  # Any start and end time would reset the numbers daily.
                "HeartBtInt": heartbeat,
                "ReconnectInterval": reconnect,
                "SocketNodelay": "Y",
                "SocketReuseAddress": "Y",
                "FileStorePath": folder,
                "DataDictionary": folder / "reading.xml",
                "AllowUnknownMsgFields": "Y",
                "ValidateUserDefinedFields": "N",
                "ValidateFieldsOutOfOrder": "N",
                "ValidateFieldsHaveValues": "N",
                "CheckLatency": "N",  # The core judges a request's age, and an old fill is still a fill.
            },
        )
    ]
    for config in configs:
        # An acceptor listens on every interface for an instant, and admits no stranger meanwhile.
        where: dict[str, object] = (
            {"SocketAcceptPort": config.port, "AllowedRemoteAddresses": f"127.0.0.1,{config.host}"}
            if accept
            else {"SocketConnectHost": config.host, "SocketConnectPort": config.port}
        )
        session: dict[str, object] = {
            "SenderCompID": config.sender,
            "TargetCompID": config.target,
            **where,
            "ResetOnLogon": "Y" if config.resets else "N",
            "PersistMessages": "Y" if config.resends else "N",
        }
        sections.append(("SESSION", session))
    return "".join(
        f"[{title}]\n" + "".join(f"{key}={value}\n" for key, value in values.items()) for title, values in sections
    )
