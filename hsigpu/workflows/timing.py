"""Timing the steps of a workflow."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Stopwatch:
    def __init__(self) -> None:
        self._start = time.perf_counter()
        self._steps: dict[str, float] = {}

    @contextmanager
    def __call__(self, step: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._steps[step] = self._steps.get(step, 0) + time.perf_counter() - start

    def seconds(self) -> dict[str, float]:
        times = self._steps | {"total": time.perf_counter() - self._start}
        return {step: round(seconds, 4) for step, seconds in times.items()}
