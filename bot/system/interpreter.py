"""Sets the interpreter up for a long run through many RFOs."""

import gc
import os
import sys

OBJECTS_PER_COLLECTION = 20_000
SWITCH_SECONDS = 0.0005


def tune_interpreter() -> None:
    """Call it once the modules and the state are loaded.

    Deciding makes few reference cycles, so the collector can run seldom and need not walk what is loaded already. A
    background thread gives way sooner than the default 5 ms, which a quote would otherwise wait at each system call.
    """
    gc.freeze()
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    sys.setswitchinterval(SWITCH_SECONDS)


def usable_cores() -> int:
    """Returns how many cores this process may use, which in a container may be only a few of the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
