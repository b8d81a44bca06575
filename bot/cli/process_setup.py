"""How a command sets up its own process to end in good order on a signal."""

import signal
from threading import Event


def stop_on_signals() -> Event:
    """Returns an event that Ctrl-C, SIGTERM or SIGHUP sets. SIGHUP stays ignored if it already is, as under nohup."""
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: stop.set())
    return stop
