"""Sets the interpreter up for a long run through many RFOs."""

import gc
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
