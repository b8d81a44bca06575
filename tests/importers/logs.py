"""Messages as an independent FIX library frames them."""

import simplefix

from tests.support.script import stamp


def message(msg_type, sent, fields, session="RQ", outgoing=False):
    sender, target = (f"{name}-{session}" for name in ("OPENYIELD", "OTHER")[:: -1 if outgoing else 1])
    built = simplefix.FixMessage()
    for tag, value in {8: "FIX.4.4", 35: msg_type, 34: 7, 49: sender, 52: stamp(sent), 56: target, **fields}.items():
        built.append_pair(tag, value)
    return built.encode().decode()
