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
    text = _section(
        "DEFAULT",
        ConnectionType="acceptor" if accept else "initiator",
        BeginString="FIX.4.4",
        NonStopSession="Y",  # Any start and end time would reset the numbers daily.
        HeartBtInt=heartbeat,
        ReconnectInterval=reconnect,
        SocketNodelay="Y",
        SocketReuseAddress="Y",
        FileStorePath=folder,
        DataDictionary=folder / "reading.xml",
        AllowUnknownMsgFields="Y",
        ValidateUserDefinedFields="N",
        ValidateFieldsOutOfOrder="N",
        ValidateFieldsHaveValues="N",
        CheckLatency="N",  # The core judges a request's age, and an old fill is still a fill.
    )
    for config in configs:
        # An acceptor listens on every interface for an instant, and admits no stranger meanwhile.
        listening = {"SocketAcceptPort": config.port, "AllowedRemoteAddresses": f"127.0.0.1,{config.host}"}
        dialling = {"SocketConnectHost": config.host, "SocketConnectPort": config.port}
        text += _section(
            "SESSION",
            SenderCompID=config.sender,
            TargetCompID=config.target,
            **(listening if accept else dialling),
            ResetOnLogon="Y" if config.resets else "N",
            PersistMessages="Y" if config.resends else "N",
        )
    return text


def _section(title: str, **values: object) -> str:
    return f"[{title}]\n" + "".join(f"{key}={value}\n" for key, value in values.items())
