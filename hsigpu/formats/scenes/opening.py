"""Choosing a scene's reader by the file's content."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hsigpu._arrays import PathLike
from hsigpu._errors import InputError
from hsigpu.data.cube import Cube
from hsigpu.formats.scenes.envi import open_envi
from hsigpu.formats.envi.files import DATA_SUFFIXES, find_data, find_header, is_header
from hsigpu.formats.envi.header import Header
from hsigpu.formats.scenes.gdal import open_gdal
from hsigpu.formats.scenes.hdf5 import open_hdf5
from hsigpu.formats.scenes.matlab import open_matlab
from hsigpu.formats.scenes.numpy_files import open_numpy

_SIGNATURES = {
    "numpy": (b"\x93NUMPY", b"PK\x03\x04"),
    "matlab": (b"MATLAB ",),
    "hdf5": (b"\x89HDF\r\n",),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
}
_CONTAINERS = {"numpy": open_numpy, "matlab": open_matlab, "hdf5": open_hdf5}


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
    with reading(path) as file:
        kind = signature(file)
        if kind in _CONTAINERS:
            cube = _CONTAINERS[kind](file, variable, single_band)
        elif kind is None and (pair := envi_pair(file)):
            header, data = pair
            if variable is not None:
                raise InputError(f"{file.name} is an ENVI image, which has no variables to choose.")
            wraps_tiff = header.text("file type").lower() == "tiff"
            cube = open_gdal(data, None) if wraps_tiff else open_envi(header, data)
        else:
            cube = open_gdal(file, variable)
    cube._meta.files = tuple(part.absolute() for part in cube._meta.files)
    return cube


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """An existing path; the system's complaints about it become input errors."""
    try:
        file = Path(path).expanduser()
    except TypeError:
        raise InputError(f"a file name was expected; got {type(path).__name__}.") from None
    try:
        if not file.exists():
            raise InputError(f"{file} does not exist.")
        yield file
    except IsADirectoryError as error:
        raise InputError(f"{file} is a folder: name the file within it.") from error
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error}") from error


def signature(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(16)
    if not head:
        if find_header(path):
            return None  # the ENVI reader names both sizes
        raise InputError(f"{path.name} is empty.")
    kind = next((kind for kind, marks in _SIGNATURES.items() if head.startswith(marks)), None)
    # Raw pixels can start with any bytes.
    return None if kind and path.suffix.lower() in DATA_SUFFIXES and find_header(path) else kind


def envi_pair(path: Path) -> tuple[Header, Path] | None:
    if is_header(path):
        return Header(path), find_data(path)
    if path.suffix.lower() == ".hdr":
        raise InputError(f"{path.name} is not an ENVI header: its first line must be ENVI.")
    header = find_header(path)
    return None if header is None else (Header(header), path)
