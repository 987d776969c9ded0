"""Inputs of a cube's own methods: calibration frames, and results to put on its grid."""

import os
from typing import Any

import numpy as np

from hsigpu._arrays import Host, PathLike, is_instance, real_host
from hsigpu._errors import InputError, notice
from hsigpu.data.calibration import calibrated
from hsigpu.data.cube import Cube
from hsigpu.data.library import Library
from hsigpu.data.lookup_table import on_map_grid
from hsigpu.formats.libraries.opening import read_library
from hsigpu.formats.scenes.opening import open_raster
from hsigpu.inputs.describing import as_cube
from hsigpu.inputs.labelled import Labelled


def calibrate(cube: Cube, white: Any, dark: Any, panel: Any) -> Cube:
    panel = read_library(panel) if isinstance(panel, str | os.PathLike) else panel
    frames = _frames(white, "white"), None if dark is None else _frames(dark, "dark")
    result = calibrated(cube, *frames, _reflectance_of(panel, cube))
    if isinstance(panel, Library):
        result._meta.files += panel._files * bool(result._meta.files)
        result._meta.behind += panel._files
    return result


def _reflectance_of(panel: Any, cube: Cube) -> Host:
    """As a fraction, for each band."""
    if isinstance(panel, Library) and len(panel) > 1:
        notice(f"of the panel's columns, {panel.names[0]!r} is taken as its reflectance.")
        panel = panel[0]
    if isinstance(panel, Library) and panel.wavelengths is not None:
        panel = panel.resample(cube)
    values = real_host(panel, "panel").astype(float).ravel()
    values = (
        values[cube._bands] if len(values) == cube._raster.shape[2] != cube.shape[2] else values
    )
    if len(values) not in (1, cube.shape[2]):
        raise InputError(f"panel must be one number, or one spectrum of {cube.shape[2]} bands.")
    if not (values[cube._flagged_good() if len(values) > 1 else 0] > 0).all():
        raise InputError(
            "panel must be above 0 in every good band. If its spectrum ends too soon, select the "
            "bands that it covers (--bands)."
        )
    if np.nanmedian(values) > 1.5:
        notice("the panel's reflectance is taken to be in per cent.")
        return np.asarray(values / 100)
    return values


def reference_frames(path: PathLike, variable: str | None = None, axes: Any = None) -> Cube:
    """No fill is guessed: a dark frame may well be 0."""
    try:
        return open_raster(path, variable, single_band=False, axes=axes)
    except InputError as error:
        try:
            library = read_library(path, variable=variable)
        except InputError:
            raise error from None
    frames = Cube.from_array(library.spectra[None], wavelengths=library.wavelengths)
    frames._meta.files = library._files
    return frames


def _frames(reference: Any, which: str) -> Cube:
    """A capture, one line or one spectrum."""
    if isinstance(reference, str | os.PathLike):
        return reference_frames(reference)
    if isinstance(reference, Cube) or getattr(reference, "ndim", 0) == 3:
        return as_cube(reference, which)
    if is_instance(reference, "xarray", "DataArray"):
        reference = Labelled.of(reference, which, bands_optional=True).array
    values = real_host(reference, which)
    return as_cube(values.reshape((1,) * (3 - values.ndim) + values.shape), which)


def orthorectify(swath: Cube, result: Any) -> Cube:
    return on_map_grid(swath, None if result is None else as_cube(result, "result"))
