"""Settings of a process that is the command line's own. A library must not make them."""

import ctypes
import gc
import mmap
import signal
import sys
import threading
from contextlib import suppress

# For glibc's mallopt.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_REUSED_BYTES = 32 * 2**20
_WARMED_BYTES = 96 * 2**20
_reuses_memory = False


def take_over() -> None:
    gc.freeze()  # what is loaded by now lives to the end, and need not be searched for cycles
    gc.set_threshold(200_000)  # nor, so often, need what the command imports
    # Unwinding removes partial files.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")
    sys.setswitchinterval(0.0005)  # a thread that is back from a kernel gets its next one soon
    _reuse_freed_memory()


def _reuse_freed_memory() -> None:
    """glibc hands a tile's temporaries back to the system, which must then clear them anew."""
    global _reuses_memory
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_MMAP_THRESHOLD, _REUSED_BYTES)
            mallopt(_TRIM_THRESHOLD, _WARMED_BYTES + _REUSED_BYTES)
            _reuses_memory = bool(mallopt(_ARENA_MAX, 1))


def warm_memory() -> None:
    """Have a core that waits for the imports fetch the working memory from the system.

    A page's first use costs a fault, and in a virtual machine often one of the host's as well.
    """
    import numpy as np

    from hsigpu._options import memory_budget, thread_count

    def fetch() -> None:
        with suppress(MemoryError):
            size = _REUSED_BYTES // 2
            # All at once, or the imports' objects would come between them.
            for block in [np.empty(size, np.uint8) for _ in range(_WARMED_BYTES // size)]:
                block[:: mmap.PAGESIZE] = 0

    if _reuses_memory and thread_count() > 1 and memory_budget() >= 8 * _WARMED_BYTES:
        threading.Thread(target=fetch, name="hsigpu-memory").start()
