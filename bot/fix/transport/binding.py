"""Imports QuickFIX without letting it take over Ctrl-C."""

import signal
import threading

# Importing QuickFIX resets the SIGINT handler, so the signal is blocked until ours is back.
_on_interrupt, _blocked = signal.getsignal(signal.SIGINT), signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
import quickfix  # noqa: E402

if threading.current_thread() is threading.main_thread() and _on_interrupt is not None:
    signal.signal(signal.SIGINT, _on_interrupt)
signal.pthread_sigmask(signal.SIG_SETMASK, _blocked)

__all__ = ["quickfix"]
