"""Choosing a scene's executor, and folding a pass into one result."""

from collections.abc import Generator
from contextlib import closing

from hsigpu._arrays import Host, to_host
from hsigpu._errors import notice
from hsigpu._options import current
from hsigpu.engine.executors import cluster
from hsigpu.engine.executors.devices import gpu_for
from hsigpu.engine.executors.local import merged, run_here
from hsigpu.engine.progress import reporting
from hsigpu.engine.scene import Scene
from hsigpu.engine.work import Step, Work
from hsigpu.inputs.source import DeviceSource
from hsigpu.kernels.cpu.builds import chosen_build

ARRAY_API = "array API"


def steps(scene: Scene, work: Work, mapping: bool) -> Generator[Step]:
    """The results of a pass in row order, with progress and notices given on the way."""
    with reporting(work.step, scene.rows) as report:
        if cluster.is_chunked(scene):
            source = cluster.run_on_chunks(scene, work, mapping)
        elif cluster.is_remote(scene):
            source = cluster.run_on_cluster(scene, work, mapping, report)
        else:
            source = run_here(scene, work, range(scene.rows), mapping)
        with closing(source):
            for step in source:
                for message in sorted(heard := {m for m in step[3] if isinstance(m, str)}):
                    notice(message)
                if fills := step[3] - heard:
                    scene.source.report_fill(fills)
                yield step
                report(step[1])


def fold(scene: Scene, work: Work) -> tuple[Host, ...]:
    """The kernel's results for all tiles, merged where they were computed, on the host."""
    with closing(steps(scene, work, mapping=False)) as source:
        return tuple(map(to_host, merged(work, source)))


def device_name(scene: Scene) -> str:
    if cluster.is_chunked(scene) or cluster.is_remote(scene):
        return "dask"
    if (gpu := gpu_for(scene)) is not None:
        return f"cuda:{gpu}"
    return str(scene.source.array.device) if isinstance(scene.source, DeviceSource) else "cpu"


def kernels_name(scene: Scene) -> str:
    """Which form of the kernels the scene meets: for a cluster, that of this machine."""
    if not current().fused:
        return ARRAY_API
    if gpu_for(scene) is not None:
        return "fused CUDA"
    build, reason = chosen_build() if scene.on_host or cluster.is_chunked(scene) else (None, "")
    return (
        f"compiled for {build.instruction_set}" if build else f"{ARRAY_API}: {reason}".rstrip(": ")
    )


def on_plain_numpy(scene: Scene) -> bool:
    return device_name(scene) in ("cpu", "dask") and kernels_name(scene).startswith(ARRAY_API)
