"""QuickFIX's own settings, written from ours."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class SessionConfig:
    name: str
    sender: str
    target: str
    host: str
    port: int
    resets: bool = False
    """Its numbers restart at each logon. Sessions whose links all do so keep no log, and no number on disk."""
    resends: bool = False
    """What we sent is kept and resent on request. Otherwise a gap is filled, and nothing goes twice."""


def settings_text(links: Sequence[SessionConfig], folder: Path, accept: bool, heartbeat: int, reconnect: int) -> str:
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
    for link in links:
        # An acceptor listens on every interface for an instant, and admits no stranger meanwhile.
        where: dict[str, object] = (
            {"SocketAcceptPort": link.port, "AllowedRemoteAddresses": f"127.0.0.1,{link.host}"}
            if accept
            else {"SocketConnectHost": link.host, "SocketConnectPort": link.port}
        )
        session: dict[str, object] = {
            "SenderCompID": link.sender,
            "TargetCompID": link.target,
            **where,
            "ResetOnLogon": "Y" if link.resets else "N",
            "PersistMessages": "Y" if link.resends else "N",
        }
        sections.append(("SESSION", session))
    return "".join(
        f"[{title}]\n" + "".join(f"{key}={value}\n" for key, value in values.items()) for title, values in sections
    )
