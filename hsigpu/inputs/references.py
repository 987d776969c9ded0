"""Inputs of a cube's own methods: calibration frames, and results to put on its grid."""

import os
from typing import Any

from hsigpu._arrays import is_instance, real_host
from hsigpu.data.calibration import calibrated
from hsigpu.data.cube import Cube
from hsigpu.data.lookup_table import on_map_grid
from hsigpu.formats.scenes.opening import open_raster
from hsigpu.inputs.describing import as_cube
from hsigpu.inputs.labelled import Labelled


def calibrate(cube: Cube, white: Any, dark: Any) -> Cube:
    return calibrated(
        cube, _frames(white, "white"), None if dark is None else _frames(dark, "dark")
    )


def _frames(reference: Any, which: str) -> Cube:
    """A capture, one line or one spectrum. No fill is guessed: a dark frame may well be 0."""
    if isinstance(reference, str | os.PathLike):
        return open_raster(reference, None, single_band=False)
    if isinstance(reference, Cube) or getattr(reference, "ndim", 0) == 3:
        return as_cube(reference, which)
    if is_instance(reference, "xarray", "DataArray"):
        reference = Labelled.of(reference, which, bands_optional=True).array
    values = real_host(reference, which)
    return as_cube(values.reshape((1,) * (3 - values.ndim) + values.shape), which)


def orthorectify(swath: Cube, result: Any) -> Cube:
    return on_map_grid(swath, None if result is None else as_cube(result, "result"))
