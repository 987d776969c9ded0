"""White and dark calibration of push-broom cameras."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from hsigpu._arrays import Host, real_host, result_dtype
from hsigpu._errors import InputError, notice
from hsigpu.data.cube import Cube
from hsigpu.formats.scenes.opening import open as open_cube
from hsigpu.data.raster import Raster


class _Calibrated(Raster):
    def __init__(self, source: Cube, dark: Host, span: Host) -> None:
        super().__init__(source.shape, result_dtype(source.dtype))
        self._source, self._dark, self._span = source, dark, span

    def read(self, rows: slice, cols: slice) -> Host:
        values = self._source._decoded(rows, cols)[0]
        return np.asarray((values - self._dark[cols]) / self._span[cols], self.dtype)


def calibrate(cube: Cube, white: Any, dark: Any) -> Cube:
    bright, white_files = _mean_frame(white, "white", cube)
    floor, dark_files = _mean_frame(np.zeros(cube.shape[2]) if dark is None else dark, "dark", cube)
    span = np.where(bright > floor, bright - floor, np.nan)
    dead = np.isnan(span)
    if dead.all():
        raise InputError("the white reference is nowhere brighter than the dark: are they swapped?")
    meta = cube._described()
    meta.files += white_files + dark_files
    meta.assumptions.append("values are calibrated to reflectance by white and dark references.")
    if dead.any():
        # A band that is unlit in many columns would otherwise cost all of those columns.
        unlit = dead.mean(axis=0) > 0.1
        meta.good_bands = cube._flagged_good() & ~unlit
        notice(
            f"{meta.name}: the white reference is no brighter than the dark in places, so "
            f"{unlit.sum()} bands are bad and {dead[:, ~unlit].any(axis=1).sum()} columns invalid."
        )
    return Cube(_Calibrated(cube, floor, span), meta)


def _mean_frame(reference: Any, which: str, cube: Cube) -> tuple[Host, tuple[Path, ...]]:
    """A reference capture averaged over its lines, as `(cols, bands)` of the cube."""
    if isinstance(reference, str | os.PathLike):
        reference = open_cube(reference, nodata=np.nan)
    if not isinstance(reference, Cube):
        values = real_host(reference, which)
        reference = Cube.from_array(values.reshape((1,) * (3 - values.ndim) + values.shape))
    total, count = np.zeros((2, *reference.shape[1:]))
    for block in reference._blocks():
        total += np.nansum(block, axis=0, dtype=np.float64)
        count += np.isfinite(block).sum(axis=0)
    frame = total / np.where(count > 0, count, np.nan)
    if frame.shape == cube._raster.shape[1:]:
        frame = frame[list(cube._cols)][:, cube._bands]
    if frame.shape not in (cube.shape[1:], (1, cube.shape[2])):
        raise InputError(
            f"the {which} reference has {frame.shape[0]} columns and {frame.shape[1]} bands, but "
            f"the scene has {cube.shape[1]} and {cube.shape[2]}. Use a capture with its settings."
        )
    return np.broadcast_to(frame, cube.shape[1:]), reference._meta.files
