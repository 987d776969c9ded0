"""Single-band inputs: masks, labels and scores, from arrays, cubes or files."""

import os
from typing import Any

import numpy as np

from hsigpu._arrays import Host, real_host
from hsigpu._errors import InputError
from hsigpu.data.cube import Cube
from hsigpu.formats.scenes.opening import open_raster


def open_map(source: Any) -> Any:
    """A path as a cube; `FILE:VARIABLE` picks among a container's arrays. Anything else passes."""
    if not isinstance(source, str | os.PathLike):
        return source
    file, _, variable = os.fspath(source).rpartition(":")
    if not os.path.exists(source) and os.path.isfile(file):
        return open_raster(file, variable, single_band=True)
    return open_raster(source, None, single_band=True)


def read_map(
    source: Any, argument: str, shape: tuple[int, ...] | None = None, scene: Cube | None = None
) -> Host:
    """The whole map on the host, with NaN for no-data. A file is cut to the window of `scene`."""
    source = open_map(source)
    if isinstance(source, Cube):
        if scene is not None and source.shape[:2] == scene._raster.shape[:2] != scene.shape[:2]:
            source = source._view(scene._rows, scene._cols, source._bands)
        if source.shape[2] != 1:
            raise InputError(f"{argument} must have one band; it has {source.shape[2]}.")
        values: Host = source.read()[..., 0]
        if source.nodata == 0:  # in labels and masks, a no-data value of 0 is just the label 0
            values = np.nan_to_num(values, nan=0)
    else:
        values = real_host(source, argument)
    if shape is not None and values.shape != shape:
        if values.shape != (*shape, 1) and (*values.shape, 1) != shape:
            raise InputError(
                f"{argument} has the shape {values.shape}, but the pixels have {shape}."
            )
        values = values.reshape(shape)
    return values


def read_mask(
    source: Any, shape: tuple[int, ...], argument: str, scene: Cube | None = None
) -> Host:
    """Flags from a map (set where it is a number other than 0), or from a tuple of slices."""
    if isinstance(source, tuple) and all(isinstance(part, slice) for part in source):
        if len(source) > len(shape):
            raise InputError(f"{argument} has {len(source)} slices for pixels of shape {shape}.")
        flags = np.zeros(shape, bool)
        flags[source] = True
        return flags
    values = read_map(source, argument, shape, scene)
    return values if values.dtype == bool else np.asarray((values != 0) & ~np.isnan(values))


def read_labels(
    source: Any, argument: str, shape: tuple[int, ...] | None = None, scene: Cube | None = None
) -> Host:
    """Whole numbers, with 0 for no-data."""
    values = read_map(source, argument, shape, scene)
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values, 0)
        if (values % 1).any():
            raise InputError(f"{argument} must hold whole-number labels; it holds fractions.")
    return values.astype(np.int64)
