"""Choosing a scene's reader by the file's content."""

import numpy as np

from hsigpu._arrays import PathLike, as_path
from hsigpu._errors import InputError
from hsigpu.data.cube import Cube
from hsigpu.formats.probe import Probe, reading
from hsigpu.formats.scenes import envi, gdal, hdf5, matlab, numpy_files
from hsigpu.formats.scenes.format import SceneFormat, Wanted
from hsigpu.publishing.protection import note_inputs
from hsigpu.publishing.staging import recover

# The first that recognises a file reads it.
_FORMATS = (numpy_files.FORMAT, matlab.FORMAT, hdf5.FORMAT, gdal.TIFF, envi.FORMAT, gdal.OTHER)


def open(path: PathLike, *, variable: str | None = None, nodata: float | None = None) -> Cube:
    """Open a scene lazily: ENVI, GeoTIFF, HDF5, netCDF, MATLAB, NumPy, or what else GDAL reads.

    variable: which array to take from a file that holds several.
    nodata: the stored value that marks no-data, in place of what the file declares and of the
        search for undeclared fill. NaN makes every stored number a value.
    """
    cube = open_raster(path, variable, single_band=False)
    meta = cube._meta
    # NaN as the declared value, as in our own results, means that all numbers are data.
    meta.guess_fill = nodata is None and not (meta.nodata is not None and np.isnan(meta.nodata))
    if nodata is not None:
        meta.nodata = nodata
    return Cube(cube._raster, meta)


def open_raster(path: PathLike, variable: str | None, *, single_band: bool) -> Cube:
    """With `single_band`, a container's map (a mask or labels) is preferred to its scene."""
    recover(as_path(path).parent)
    with reading(path) as file:
        probe = Probe(file)
        cube = format_of(probe).open(probe, Wanted(variable, single_band))
    cube._meta.files = tuple(part.absolute() for part in cube._meta.files)
    note_inputs(cube._files)
    return cube


def has_variable(path: PathLike, variable: str) -> bool:
    with reading(path) as file:
        probe = Probe(file)
        try:
            return format_of(probe).has_variables and bool(
                format_of(probe).open(probe, Wanted(variable))
            )
        except InputError:
            return False


def format_of(probe: Probe) -> SceneFormat:
    return next(known for known in _FORMATS if known.recognises(probe))
