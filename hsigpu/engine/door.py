"""The door: finding a scene's usable bands, and making sure that it has a valid pixel."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hsigpu._arrays import Host, is_dask, namespace, to_host
from hsigpu._errors import InputError
from hsigpu.engine.executors import cluster
from hsigpu.engine.passes import fold
from hsigpu.engine.scene import Scene, wrap
from hsigpu.engine.work import Work
from hsigpu.kernels.place import Place
from hsigpu.kernels.tile import Parts, Tile, decode_all, decode_valid

_SAMPLE_PIXELS = 256
_SAMPLE_ROWS = 8


def as_scene(x: Any, mask: Any = None, argument: str = "x") -> Scene:
    """Any input as a surveyed scene.

    A small sample nearly always settles it. Only bands, or a scene, without a valid value
    there cost a pass, and a cube remembers its bands.
    """
    if isinstance(x, Scene):
        return x.within(mask)
    scene = wrap(x, argument).within(mask)
    known = scene.pixels._live_bands if scene.is_cube else None
    values, allowed = _sample(scene, _SAMPLE_PIXELS)
    live: Any = np.isfinite(values).any(axis=0) if known is None else known[scene.bands]
    if known is None and not live.all():
        live[~live] = (
            fold(scene.keeping(~live), Work("Looking for empty bands", _bands_with_values))[0] > 0
        )
    if known is None and scene.is_cube:
        scene.pixels._live_bands = np.isin(np.arange(scene.band_count), scene.bands[live])
    if live.any():
        scene, values = scene.keeping(live), values[:, live]
        sample = values[allowed & np.isfinite(values).all(axis=1)]
        if not len(sample):
            found, pixel = fold(
                scene, Work("Looking for valid pixels", _first_valid, _earlier_valid)
            )
            sample = pixel[None] if found else sample
        if len(sample):
            return replace(scene, sample=sample)
    name = scene.name if scene.is_cube else argument
    raise InputError(
        f"{name} has no valid pixel: each is masked, or is NaN, infinite or no-data in some band. "
        "Check the mask and the no-data value, or leave out the bands that are mostly empty."
    )


def larger_sample(scene: Scene, count: int) -> Host:
    """The valid pixels among about this many, as `(m, bands in use)`."""
    values, allowed = _sample(scene, count)
    return np.asarray(values[allowed & np.isfinite(values).all(axis=1)])


def _sample(scene: Scene, count: int) -> tuple[Host, Host]:
    """Some decoded pixels, and which of them the mask allows."""
    top, bottom, left, right = 0, scene.rows, 0, scene.cols
    if scene.mask is not None:
        top, bottom = _extent(scene.mask.any(axis=1))
        left, right = _extent(scene.mask[top:bottom].any(axis=0))
    wanted = max(_SAMPLE_ROWS, count // (right - left))
    stride = max(1, (bottom - top) // wanted)
    if is_dask(scene.pixels) or (
        scene.on_host and not scene.pixels._raster.scattered_reads_are_cheap
    ):
        middle = (top + bottom) // 2
        # The first look stays within one chunk if it can.
        height = (
            max(1, wanted // _SAMPLE_ROWS)
            if count == _SAMPLE_PIXELS
            else -(-count // (right - left))
        )
        top, bottom, stride = middle, min(middle + height, bottom), 1
    rows = slice(top + (stride - 1) // 2, bottom, stride)
    across = max(1, len(range(scene.rows)[rows]) * (right - left) // count)
    read = partial(_read_sample, replace(scene, labelled=None), rows, slice(left, right, across))
    result: tuple[Host, Host] = cluster.on_a_worker(read) if cluster.is_remote(scene) else read()
    return result


def _extent(flags: Any) -> tuple[int, int]:
    return int(flags.argmax()), len(flags) - int(flags[::-1].argmax())


def _read_sample(scene: Scene, rows: slice, cols: slice) -> tuple[Host, Host]:
    if scene.on_host:
        # Row by row, so that only one window of a large file is mapped at a time.
        spans = [rows] if scene.cols == 1 else [slice(r, r + 1) for r in range(scene.rows)[rows]]
        windows = [(np.array(raw), mask) for raw, mask, _ in (scene.read(s, cols) for s in spans)]
    else:
        raw, mask, _ = scene.read(rows, cols)
        windows = [(to_host(cluster.compute(raw)[0] if is_dask(raw) else raw), mask)]
    raw = np.concatenate([raw for raw, _ in windows])
    allowed = [np.ones(raw.shape[:2], bool) if mask is None else mask for raw, mask in windows]
    with np.errstate(all="ignore"):
        return decode_all(Tile(raw, scene.decoding, Place(np, "cpu"))), np.concatenate(
            allowed
        ).ravel()


def _bands_with_values(tile: Tile) -> Parts:
    xp = tile.place.xp
    return (tile.place.cast(xp.any(xp.isfinite(decode_all(tile)), axis=0), np.int64),)


def _first_valid(tile: Tile) -> Parts:
    xp = tile.place.xp
    values, valid = decode_valid(tile, np.float64)
    first = xp.argmax(tile.place.cast(valid, np.int8), axis=0, keepdims=True)
    return xp.any(valid), xp.take(values, first, axis=0)[0, :]


def _earlier_valid(first: Parts, second: Parts) -> Parts:
    return first[0] | second[0], namespace(first[1]).where(first[0], first[1], second[1])
