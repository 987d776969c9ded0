"""Dask as one more executor: of Dask arrays, and of files that workers read themselves."""

import os
import platform
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hsigpu._arrays import Array, Host, is_dask, to_host
from hsigpu._errors import InputError, Notice, collect_notices, require
from hsigpu._options import Options, current, requested_device, thread_count, using
from hsigpu.engine.executors.local import joined, merged, run_here
from hsigpu.engine.scene import Scene
from hsigpu.engine.work import Step, Work
from hsigpu.inputs.describing import describe
from hsigpu.inputs.source import DaskSource
from hsigpu.kernels.tile import Parts

_TASK_BYTES = 64 * 2**20
_CONNECT_SECONDS = 15


def is_remote(scene: Scene) -> bool:
    """Whether a scheduler is set and this scene is a file, which its workers can open."""
    source = scene.source
    return current().scheduler is not None and source.is_cube and bool(source.meta.files)


@contextmanager
def connected() -> Iterator[Any]:
    """The client of the current scheduler. One made from an address lasts for the block."""
    scheduler = current().scheduler
    if not isinstance(scheduler, str):
        yield scheduler
        return
    distributed = require("distributed", "dask", "a scheduler")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"the Dask scheduler {scheduler} cannot be reached: {error}") from error
    with client, using(replace(current(), scheduler=client)):
        yield client


def _worker_options() -> Options:
    """Dask supplies the parallelism, so each task has one thread."""
    device = requested_device()
    return Options(None if device == "auto" else device, 1, current().memory, fused=current().fused)


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _tree(items: list[Any], join: Callable[[Any, Any], Any]) -> Any:
    while len(items) > 1:
        items = [
            join(*items[i : i + 2]) if i + 1 < len(items) else items[i]
            for i in range(0, len(items), 2)
        ]
    return items[0]


class _Job:
    """Hides a scene and its work from Dask, which would take dataclasses apart."""

    def __init__(self, scene: Scene, work: Work, mapping: bool) -> None:
        self._scene, self._work, self._mapping = scene.plain(), work, mapping
        self._options, self._client = _worker_options(), _process()

    def itself(self) -> "_Job":
        return self

    def span(self, start: int, stop: int) -> Step:
        return start, stop, *self._run(self._scene, range(start, stop))

    def block(
        self, block: Array, first: int, start: int, stop: int, mask: Host | None, companion: Array
    ) -> Step:
        """The rows `start:stop`, from a block that begins at the row `first`."""
        scene = self._scene.reading(
            describe(block), mask=mask, companion=companion, first_row=first
        )
        return start, stop, *self._run(scene, range(start - first, stop - first))

    def merge(self, first: Step, second: Step) -> Step:
        return first[0], second[1], self._work.merge(first[2], second[2]), first[3] | second[3]

    def _run(self, scene: Scene, rows: range) -> tuple[Parts, set[Any]]:
        fills: set[float] = set()

        def steps() -> Generator[Step]:
            for step in run_here(scene, self._work, rows, self._mapping):
                fills.update(step[3])
                yield step

        with using(self._options), collect_notices() as notices:
            if self._mapping:
                parts = joined([step[2] for step in steps()])
            else:
                parts = tuple(map(to_host, merged(self._work, steps())))
        # In the client's own process, they have been heard already.
        return parts, fills.union(notices if self._client != _process() else ())


def run_on_cluster(
    scene: Scene, work: Work, mapping: bool, report: Callable[[int], None]
) -> Generator[Step]:
    """Per-pixel steps in row order, or else one step that the workers have merged as a tree."""
    with connected() as client:
        threads = max(1, sum(client.nthreads().values()))
        each = scene.cols * max(scene.stored_bands * scene.source.dtype.itemsize, 8 * work.width)
        height = max(1, min(_TASK_BYTES // each, -(-scene.rows // (2 * threads))))
        spans = [(top, min(top + height, scene.rows)) for top in range(0, scene.rows, height)]
        # A task, not scattered data, so that it can be made again when its worker is lost.
        job = client.submit(_Job(scene, work, mapping).itself, pure=False)
        pending: deque[Any] = deque()
        try:
            for span in spans:
                pending.append(client.submit(_Job.span, job, *span, pure=False))
                if mapping and len(pending) > 2 * threads:
                    yield pending.popleft().result()
            if not mapping:
                from distributed import as_completed

                total = _tree(
                    list(pending), lambda a, b: client.submit(_Job.merge, job, a, b, pure=False)
                )
                finishing, pending = as_completed(pending, loop=client.loop), deque([total])
                for done, _ in enumerate(finishing, 1):
                    report(min(done * height, scene.rows))
            while pending:
                yield pending.popleft().result()
        except FileNotFoundError as error:
            raise InputError(
                f"a worker cannot find {error.filename}: all workers must see it under that path."
            ) from error
        finally:
            client.cancel(list(pending))


def on_a_worker(function: Callable[[], Any]) -> Any:
    with connected() as client:
        return client.submit(function, pure=False).result()


def is_chunked(scene: Scene) -> bool:
    return isinstance(scene.source, DaskSource)


def chunks_of(scene: Scene) -> Array:
    assert isinstance(scene.source, DaskSource)
    return scene.source.array


def _unmasked(chunk: Array) -> Array:
    return chunk.data if isinstance(chunk, np.ma.MaskedArray) else chunk


def by_rows(array: Array) -> Array:
    """A Dask array in chunks of whole rows with all bands."""
    whole = array.numblocks[1:] == (1, 1) and min(array.chunks[0]) > 0
    return array if whole else array.rechunk({0: "auto", 1: -1, 2: -1})


def delayed_steps(scene: Scene, work: Work, mapping: bool) -> tuple[Any, list[Any], list[int]]:
    """For a Dask array: the delayed job, a delayed step for each chunk, and the chunks' rows."""
    import dask

    array = by_rows(chunks_of(scene))
    edges = np.cumsum((0, *array.chunks[0])).tolist()
    bare = scene.reading(describe(np.zeros(1)), mask=None, companion=None)
    job = dask.delayed(_Job(bare, work, mapping), traverse=False)

    own = [slice(*span) for span in pairwise(edges)]
    seen = [work.rows_for(rows.start, rows.stop, scene.rows) for rows in own]

    def chunks(values: Any, spans: list[slice]) -> list[Any]:
        if values is None:
            return [None] * len(spans)
        if is_dask(values) and spans == own:
            whole_rows = values.rechunk((array.chunks[0], -1, -1))
            return list(whole_rows.to_delayed(optimize_graph=False).ravel())
        return [values[rows] for rows in spans]

    inputs = zip(
        chunks(array, seen),
        [(wider.start, rows.start, rows.stop) for wider, rows in zip(seen, own)],
        chunks(scene.mask, seen),
        chunks(scene.companion, own),
    )
    run = dask.delayed(_Job.block)
    return (
        job,
        [run(job, block, *span, mask, companion) for block, span, mask, companion in inputs],
        list(array.chunks[0]),
    )


def compute(*delayed: Any) -> tuple[Any, ...]:
    import dask

    with connected() as client:
        return tuple(dask.compute(*delayed, scheduler=client))


def run_on_chunks(scene: Scene, work: Work, mapping: bool) -> Generator[Step]:
    """As `run_on_cluster`, for a Dask array."""
    import dask

    job, steps, _ = delayed_steps(scene, work, mapping)
    if not mapping:
        steps = [_tree(steps, lambda a, b: dask.delayed(_Job.merge)(job, a, b))]
    for first in range(0, len(steps), batch := thread_count()):
        yield from compute(*steps[first : first + batch])


def lazy_results(
    scene: Scene, work: Work, layouts: Sequence[tuple[tuple[int, ...], np.dtype[Any]]]
) -> list[Array]:
    """A `(rows, cols, ...)` Dask array for each result, given its trailing shape and dtype."""
    import dask
    import dask.array

    _, steps, heights = delayed_steps(scene, work, mapping=True)
    results = []
    for index, (tail, dtype) in enumerate(layouts):
        meta = dask.array.utils.meta_from_array(
            _unmasked(chunks_of(scene)._meta), 2 + len(tail), dtype
        )
        shapes = [(height, scene.cols, *tail) for height in heights]
        parts = [dask.delayed(_part)(step, index, shape) for step, shape in zip(steps, shapes)]
        blocks = [
            dask.array.from_delayed(part, shape, meta=meta) for part, shape in zip(parts, shapes)
        ]
        results.append(dask.array.concatenate(blocks))
    return results


def _part(step: Step, index: int, shape: tuple[int, ...]) -> Array:
    """No code of ours sees a lazy result arrive, so Dask itself carries the notices."""
    for message in step[3]:
        if isinstance(message, str) and not index:
            require("distributed", "dask", "a scheduler").warn(message, Notice)
    return step[2][index].reshape(shape)
