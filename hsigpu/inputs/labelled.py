"""Conversions between cubes, results and xarray's labelled arrays."""

from typing import Any

import numpy as np

from hsigpu._arrays import Array, Host, result_dtype
from hsigpu._errors import InputError, notice, require
from hsigpu.data.cube import Cube
from hsigpu.data.metadata import Georeference, in_nanometres

_BAND_DIMENSIONS = ("band", "bands", "wavelength", "wavelengths", "wl", "channel", "component")
_CHUNK_VALUES = 2**23


def to_xarray(cube: Cube) -> Any:
    xarray = require("xarray", "dask", "Cube.to_xarray")
    dask_array = require("dask.array", "dask", "Cube.to_xarray")
    rows, cols, bands = cube.shape
    dtype = result_dtype(cube.dtype)
    chunks = (max(1, _CHUNK_VALUES // (cols * bands)), cols, bands)
    data = dask_array.map_blocks(
        _ChunkReader(cube),
        chunks=dask_array.core.normalize_chunks(chunks, cube.shape),
        meta=np.empty((0, 0, 0), dtype),
    )
    coords: dict[str, Any] = {"good_bands": ("band", cube._flagged_good())}
    for name, values in (("wavelength", cube.wavelengths), ("fwhm", cube.fwhm)):
        if values is not None:
            coords[name] = ("band", values, {"units": "nm"})
    attrs: dict[str, Any] = {} if cube.crs is None else {"crs": cube.crs}
    if (grid := cube.transform) is not None:
        attrs |= {"transform": tuple(grid)[:6], "grid_shape": (rows, cols)}
        if grid.b == grid.d == 0:
            coords["x"] = grid.c + grid.a * (np.arange(cols) + 0.5)
            coords["y"] = grid.f + grid.e * (np.arange(rows) + 0.5)
    return xarray.DataArray(data, dims=("y", "x", "band"), coords=coords, attrs=attrs)


class _ChunkReader:
    def __init__(self, cube: Cube) -> None:
        self._cube = cube

    def __call__(self, block_info: Any = None) -> Host:
        values: Host = self._cube[slice(*block_info[None]["array-location"][0])].read()
        values[..., ~self._cube._flagged_good()] = np.nan
        return values


def bands_last(labelled: Any) -> Any:
    found = [dim for dim in labelled.dims if str(dim).lower() in _BAND_DIMENSIONS]
    if len(found) != 1:
        raise InputError(
            f"x must have exactly one dimension named {' or '.join(_BAND_DIMENSIONS[:4])}; its "
            f"dimensions are {labelled.dims}. Rename the spectral one to band."
        )
    return labelled.transpose(..., found[0])


def band_facts(labelled: Any) -> tuple[Host | None, Host | None, Host | None]:
    """Wavelengths and widths in nm, and the good-band flags, from the coordinates."""

    def along_bands(*names: str) -> Any:
        found = [labelled.coords[name] for name in names if name in labelled.coords]
        return next(
            (c for c in found if c.dims == labelled.dims[-1:] and c.dtype.kind in "biuf"), None
        )

    centres, widths = along_bands("wavelength", "wavelengths", "wl"), along_bands("fwhm")
    flags = along_bands("good_bands", "good_wavelengths", "bbl")
    good = None if flags is None else np.asarray(flags, bool)
    if centres is None:
        return None, None, good
    fwhm = None if widths is None else np.asarray(widths, float)
    units = str(centres.attrs.get("units", ""))
    return (*in_nanometres(np.asarray(centres, float), fwhm, units)[:2], good)


def labelled_like(template: Any, result: Array, names: Any, spectral: bool) -> Any:
    """A result with the coordinates of the bands-last array that it came from."""
    band = template.dims[-1]
    coords = {k: v for k, v in template.coords.items() if spectral or band not in v.dims}
    dims = list(template.dims if spectral else template.dims[:-1])
    if result.ndim > len(dims):
        dims.append("component")
        if names is not None:
            coords["component"] = list(names)
    attrs = {
        k: v
        for k, v in template.attrs.items()
        if k in ("crs", "transform", "grid_shape", "grid_mapping")
    }
    return type(template)(result, dims=dims, coords=coords, attrs=attrs)


def labelled_position(labelled: Any) -> Georeference | None:
    """The map position, from the x and y coordinates (which follow slicing) or the attributes."""
    from affine import Affine

    crs = labelled.attrs.get("crs")
    if crs is None and "spatial_ref" in labelled.coords:  # where rioxarray keeps it
        crs = labelled.coords["spatial_ref"].attrs.get("crs_wkt")
    if labelled.dims[:2] != ("y", "x") or (crs is None and "transform" not in labelled.attrs):
        return None
    if all(name in labelled.coords and labelled.sizes[name] > 1 for name in "xy"):
        x, y = (np.asarray(labelled.coords[name], float) for name in "xy")
        dx, dy = (x[-1] - x[0]) / (len(x) - 1), (y[-1] - y[0]) / (len(y) - 1)
        if np.allclose(np.diff(x), dx) and np.allclose(np.diff(y), dy):
            return Georeference(
                Affine(dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2), crs and str(crs)
            )
    elif labelled.attrs.get("grid_shape") == labelled.shape[:2]:
        return Georeference(Affine(*labelled.attrs["transform"][:6]), crs and str(crs))
    notice("the array's coordinates are no regular grid, so the file gets no map position.")
    return None
