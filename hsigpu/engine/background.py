"""Small jobs, such as writing files and encoding pictures, done beside a workflow's passes."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any, Self, TypeVar

from hsigpu._options import options, thread_count

_R = TypeVar("_R")
_MOST_THREADS = 4


class Background:
    """Jobs start in the order given, so one may wait for an earlier one. With one thread they are
    done at once. Leaving the block waits for them, and raises what they raised.
    """

    def __init__(self) -> None:
        threads = min(thread_count(), _MOST_THREADS)
        self._pool = ThreadPoolExecutor(threads, "hsigpu-beside") if threads > 1 else None
        self._disk = ThreadPoolExecutor(1, "hsigpu-disk")
        self._waits: list[Future[Any]] = []
        self._jobs: list[Future[Any]] = []
        self._in_turn = False

    def start(self, job: Callable[..., _R], *args: Any, now: bool = False) -> "Future[_R]":
        if now or self._pool is None:
            done: Future[_R] = Future()
            done.set_result(job(*args))
            return done
        earlier = self._jobs[-1:] if self._in_turn else []

        def run() -> _R:
            wait(earlier)
            return job(*args)

        with options(progress=False, threads=1, device="cpu"):
            self._jobs.append(self._pool.submit(copy_context().run, run))
        return self._jobs[-1]

    def wait_for_disk(self, job: Callable[[], object]) -> None:
        """A job that needs no core, and so keeps no other waiting."""
        self._waits.append(self._disk.submit(job))

    @contextmanager
    def sparing_a_core(self) -> Iterator[None]:
        """For the caller's own work: with two threads, jobs that start in here take turns."""
        self._in_turn = thread_count() == 2
        try:
            yield
        finally:
            self._in_turn = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: Any, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=failure is not None)
        self._disk.shutdown(cancel_futures=failure is not None)
        if failure is None:
            for job in (*self._jobs, *self._waits):
                job.result()
