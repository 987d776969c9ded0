"""Small jobs, such as writing files and encoding pictures, done beside a workflow's passes."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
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
        self._jobs: list[Future[Any]] = []

    def start(self, job: Callable[..., _R], *args: Any, now: bool = False) -> "Future[_R]":
        if now or self._pool is None:
            done: Future[_R] = Future()
            done.set_result(job(*args))
            return done
        with options(progress=False, threads=1, device="cpu"):
            self._jobs.append(self._pool.submit(copy_context().run, job, *args))
        return self._jobs[-1]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: Any, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=failure is not None)
        if failure is None:
            for job in self._jobs:
                job.result()
