"""How a command sets up its own process: its signals, and the permissions of the files that it makes."""

import os
import signal
from threading import Event


def stop_on_signals() -> Event:
    """Returns an event that Ctrl-C, SIGTERM or SIGHUP sets. SIGHUP stays ignored if it already is, as under nohup."""
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: stop.set())
    return stop


def keep_files_private() -> None:
    """Hides new files from other users. Commands call it if QuickFIX or SQLite will make files of its own."""
    os.umask(0o077)
