"""Per-pixel results: in the caller's namespace, lazily for Dask, or streamed to files."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsigpu._arrays import Array, Host, PathLike, as_path, from_host, is_dask, namespace, to_host
from hsigpu._errors import notice
from hsigpu._options import memory_budget
from hsigpu._records import record
from hsigpu.data.frame import OFF_GRID, Frame
from hsigpu.data.legend import Legend
from hsigpu.data.metadata import Metadata
from hsigpu.engine.executors import cluster
from hsigpu.engine.executors.local import joined
from hsigpu.engine.passes import device_name, steps
from hsigpu.engine.scene import DeviceCopy, Scene
from hsigpu.engine.work import Work
from hsigpu.formats.scenes.opening import open as open_cube
from hsigpu.formats.writers.by_name import label_dtype, output_files, writer
from hsigpu.inputs.describing import describe
from hsigpu.kernels.project import Projection
from hsigpu.kernels.tile import Parts, Tile, plain_decoding
from hsigpu.publishing.protection import check_apart


@record
class Layer:
    """One per-pixel result of a kernel.

    names: one for each of its values.
    squeeze: it has one value, and no axis for it.
    integer: int32 in place of the scene's float.
    classes: it holds the labels of these.
    spectral: its values are bands of this scene or transform.
    out: the file that it is streamed to.
    """

    names: Sequence[str]
    squeeze: bool = False
    integer: bool = False
    classes: Legend | None = None
    spectral: Any = None
    out: PathLike | None = None


def beside(out: PathLike | None, name: str) -> Path | None:
    """The file for a further result of the same call."""
    return None if out is None else (path := as_path(out)).with_stem(f"{path.stem}_{name}")


def map_pixels(
    scene: Scene,
    step: str,
    kernel: Callable[[Tile], Array],
    layer: Layer,
    width: int = 0,
    pixels: int | None = None,
    operations: int = 0,
) -> Any:
    """`map_layers` for a kernel with one result."""
    pixels = pixels or getattr(kernel, "tile_pixels", None)
    work = Work(step, partial(_alone, kernel), width=max(width, len(layer.names)), pixels=pixels)
    operations = operations or getattr(kernel, "operations", 0)
    return map_layers(scene, replace(work, operations=operations), [layer])[0]


def map_layers(scene: Scene, work: Work, layers: Sequence[Layer]) -> list[Any]:
    """Each of the kernel's `(pixels, ...)` results, shaped like the input, or as a `Cube`."""
    dtypes = [np.dtype(np.int32) if layer.integer else scene.dtype for layer in layers]
    work = replace(work, kernel=partial(_typed, work.kernel, dtypes))
    if cluster.is_chunked(scene) and not any(layer.out for layer in layers):
        layouts = [((len(layer.names),), dtype) for layer, dtype in zip(layers, dtypes)]
        results = cluster.lazy_results(scene, work, layouts)
    else:
        results = _computed(scene, work, layers, dtypes)
    return [_presented(scene, layer, result) for layer, result in zip(layers, results)]


def _alone(kernel: Callable[[Tile], Array], tile: Tile) -> Parts:
    return (kernel(tile),)


def _typed(kernel: Callable[[Tile], Parts], dtypes: list[Any], tile: Tile) -> Parts:
    """As many of the kernel's results as are wanted."""
    return tuple(tile.place.cast(part, dtype) for part, dtype in zip(kernel(tile), dtypes))


def _computed(scene: Scene, work: Work, layers: Sequence[Layer], dtypes: list[Any]) -> list[Any]:
    check_apart([output_files(layer.out)[0] for layer in layers if layer.out is not None])
    with ExitStack() as stack:
        writers: dict[int, Callable[[Host], None]] = {}
        results: list[Any] = []
        for index, (layer, dtype) in enumerate(zip(layers, dtypes)):
            shape = scene.rows, scene.cols, len(layer.names)
            if layer.out is not None:
                writers[index] = stack.enter_context(_writer(scene, layer, dtype))
            results.append(np.empty(shape, dtype) if scene.on_host and layer.out is None else [])
        for start, stop, parts, _ in stack.enter_context(closing(steps(scene, work, mapping=True))):
            for index, part in enumerate(parts):
                shape = stop - start, scene.cols, len(layers[index].names)
                if index in writers:
                    writers[index](to_host(part).reshape(shape))
                elif scene.on_host:
                    results[index][start:stop].reshape(part.shape)[...] = part
                else:
                    results[index].append((part,))
    return [joined(r)[0] if isinstance(r, list) and r else r for r in results]


def _metadata(scene: Scene, layer: Layer) -> Metadata:
    meta = Metadata(georeference=scene.frame.georeference)
    if scene.frame.off_grid:
        notice(OFF_GRID)
    if layer.spectral is None:
        meta.band_names = layer.names
    else:
        meta.wavelengths, meta.fwhm = layer.spectral.wavelengths, layer.spectral.fwhm
        meta.good_bands = np.isin(np.arange(len(layer.names)), layer.spectral.bands)
    if layer.classes is not None:
        meta.class_names, meta.class_colors = layer.classes.tables()
    return meta


def _presented(scene: Scene, layer: Layer, result: Array) -> Any:
    if layer.out is not None:
        return open_cube(output_files(layer.out)[0], nodata=np.nan)
    shape = scene.shape if layer.squeeze else (*scene.shape, len(layer.names))
    result = result.reshape(shape) if is_dask(result) else namespace(result).reshape(result, shape)
    same_bands = layer.spectral is not None and len(layer.names) == scene.band_count
    return scene.source.form.deliver(result, layer.names, same_bands)


def derive(scene: Scene, step: str, projection: Projection) -> Scene:
    """The scene of a linear projection's results, for several passes.

    It is computed once if it fits in memory, here or on its GPU. Otherwise every pass projects the
    source's tiles again, where they are.
    """
    count = len(projection.weights)
    origin = 0 if projection.origin is None else projection.origin
    sample = (scene.sample - origin) @ projection.weights.T + projection.offsets
    lazy = replace(
        scene, stage=projection, bands=np.arange(count), band_count=count, sample=sample,
        wavelengths=None, fwhm=None, staged_copy=DeviceCopy(),
    )  # fmt: skip
    streamed = scene.on_host and device_name(scene) != "cpu"
    if (
        streamed
        or cluster.is_chunked(scene)
        or scene.size * count * scene.dtype.itemsize > memory_budget() // 4
    ):
        return lazy
    flat = replace(scene.source.plain(), frame=Frame((scene.rows, scene.cols)))
    values = map_pixels(replace(scene, source=flat), step, projection, Layer([""] * count))
    return reading_back(lazy, values)


def reading_back(derived: Scene, values: Any) -> Scene:
    """A derived scene that reads its `values`, an array or a cube, in place of projecting."""
    source = replace(describe(values), frame=derived.frame, form=derived.source.form)
    decoding = plain_decoding(derived.band_count)
    return derived.reading(source, decoding=decoding, stage=None, mask=None, precise=False)


def present(scene: Scene, layer: Layer, values: Host) -> Any:
    """A map that was made whole on the host, delivered as `map_pixels` would deliver it."""
    dtype = np.dtype(np.int32) if layer.integer else scene.dtype
    values = values.astype(dtype, copy=False).reshape(scene.rows, scene.cols, -1)
    if layer.out is not None:
        with _writer(scene, layer, dtype) as write:
            write(values)
    return _presented(scene, layer, values if layer.out else _where_it_lives(scene, values))


def _where_it_lives(scene: Scene, values: Host) -> Array:
    return from_host(values, getattr(scene.source, "array", None))


def _writer(
    scene: Scene, layer: Layer, dtype: np.dtype[Any]
) -> AbstractContextManager[Callable[[Host], None]]:
    assert layer.out is not None
    stored = dtype if layer.classes is None else label_dtype(layer.classes.highest)
    return writer(
        layer.out, (scene.rows, scene.cols, len(layer.names)), stored, _metadata(scene, layer)
    )
