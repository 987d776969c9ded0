"""Running rows of a scene in this process, on whichever device is theirs."""

from collections.abc import Generator, Iterable
from contextlib import closing

from hsigpu._arrays import Array, namespace, on_device_of
from hsigpu.engine.executors.devices import gpu_for
from hsigpu.engine.executors.threads import run_on_threads
from hsigpu.engine.scene import Scene
from hsigpu.engine.work import Step, Work
from hsigpu.kernels.tile import Parts

_MOST_DOWNLOADED = 4 * 2**20


def run_here(scene: Scene, work: Work, span: range, mapping: bool) -> Generator[Step]:
    """Per-pixel results (`mapping`) of a host scene come back to the host; others stay put.

    A fold's results leave a GPU too, unless they are large: merging them there would compile more
    than it saves.
    """
    gpu = gpu_for(scene, work)
    if gpu is None:
        return run_on_threads(scene, work, span)
    from hsigpu.engine.executors.cuda import run_on_gpu

    if mapping:
        return run_on_gpu(scene, work, span, gpu, download=scene.on_host)
    if work.result_bytes > _MOST_DOWNLOADED:
        return run_on_gpu(scene, work, span, gpu, download=False)
    return _unpinned(run_on_gpu(scene, work, span, gpu, download=True))


def _unpinned(steps: Generator[Step]) -> Generator[Step]:
    with closing(steps):
        for start, stop, parts, found in steps:
            yield start, stop, tuple(part.copy() for part in parts), found


def merged(work: Work, steps: Iterable[Step]) -> Parts:
    total: Parts = ()
    for _, _, parts, _ in steps:
        total = work.merge(total, parts) if total else parts
    return total


def joined(tiles: Iterable[Parts]) -> Parts:
    """Per-pixel results of consecutive tiles, as one."""
    return tuple(_concatenated(parts) for parts in zip(*tiles))


def _concatenated(parts: Parts) -> Array:
    with on_device_of(parts[0]):
        return parts[0] if len(parts) == 1 else namespace(parts[0]).concat(parts, axis=0)
