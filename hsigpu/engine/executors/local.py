"""Running rows of a scene in this process, on whichever device is theirs."""

from collections.abc import Generator, Iterable
from contextlib import nullcontext

from hsigpu._arrays import Array, is_cupy, namespace
from hsigpu.engine.executors.devices import gpu_for
from hsigpu.engine.executors.threads import run_on_threads
from hsigpu.engine.scene import Scene
from hsigpu.engine.work import Step, Work
from hsigpu.kernels.tile import Parts


def run_here(scene: Scene, work: Work, span: range, mapping: bool) -> Generator[Step]:
    """Per-pixel results (`mapping`) of a host scene come back to the host; others stay put."""
    gpu = gpu_for(scene)
    if gpu is None:
        return run_on_threads(scene, work, span)
    from hsigpu.engine.executors.cuda import run_on_gpu

    return run_on_gpu(scene, work, span, gpu, download=mapping and scene.on_host)


def merged(work: Work, steps: Iterable[Step]) -> Parts:
    total: Parts = ()
    for _, _, parts, _ in steps:
        total = work.merge(total, parts) if total else parts
    return total


def joined(tiles: Iterable[Parts]) -> Parts:
    """Per-pixel results of consecutive tiles, as one."""
    return tuple(_concatenated(parts) for parts in zip(*tiles))


def _concatenated(parts: Parts) -> Array:
    # CuPy computes on its current device, which need not be the arrays' own.
    with parts[0].device if is_cupy(parts[0]) else nullcontext():
        return parts[0] if len(parts) == 1 else namespace(parts[0]).concat(parts, axis=0)
