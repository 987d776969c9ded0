"""Holding BLAS to one thread while any of our calls runs, and no longer."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any


@cache
def _libraries() -> tuple[Any, Any]:
    """Those whose limit is for each thread (MKL, OpenMP), and those with one for the process."""
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    paths: dict[bool, list[str]] = {True: [], False: []}
    for facts in blas.info():
        own = facts["internal_api"] == "mkl" or facts.get("threading_layer") == "openmp"
        paths[own].append(facts["filepath"])
    return blas.select(filepath=paths[True]), blas.select(filepath=paths[False])


class _ProcessLimit:
    """Calls overlap in any order, but threadpoolctl lets only the thread that set a limit lift
    it. So a thread of its own keeps the limit, from the first call's start to the last one's end.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._holders = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._holders == 0:
                ready, self._done = threading.Event(), threading.Event()
                self._keeper = threading.Thread(
                    target=self._keep, args=(ready, self._done), daemon=True
                )
                self._keeper.start()
                ready.wait()
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._done.set()
                self._keeper.join()

    @staticmethod
    def _keep(ready: threading.Event, done: threading.Event) -> None:
        try:
            with _libraries()[1].limit(limits=1):
                ready.set()
                done.wait()
        finally:
            ready.set()


_process_limit = cache(_ProcessLimit)
_process_limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process_limit.cache_clear)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Also a decorator. It covers a call's small fits too: after a threaded product, BLAS's own
    threads spin for a while, on the cores that the tiles need.
    """
    per_thread = _libraries()[0]
    with _process_limit(), per_thread.limit(limits=1) if len(per_thread) else nullcontext():
        yield
