"""Saving rasters, in the format that the file's name asks for."""

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hsigpu._arrays import (
    Host,
    PathLike,
    host_dtype,
    is_dask,
    is_instance,
    real_host,
    result_dtype,
    to_host,
)
from hsigpu._errors import InputError, check_choice
from hsigpu.publishing.staging import staged
from hsigpu.data.cube import Cube
from hsigpu.formats.envi.files import DATA_SUFFIXES, data_candidates
from hsigpu.formats.writers.envi import WriteRows, header_path, write_envi
from hsigpu.formats.writers.geotiff import write_geotiff
from hsigpu.inputs.labelled import bands_last
from hsigpu.data.metadata import Metadata, check_dimensions
from hsigpu.data.palette import class_colors
from hsigpu.data.raster import AXES

_BLOCK_VALUES = 2**21
_WIDENED = {"bool": "uint8", "int8": "int16", "float16": "float32", "float128": "float64"}


def save(
    path: PathLike,
    array: Any,
    *,
    like: Cube | None = None,
    names: Sequence[str] | None = None,
    classes: Sequence[str] | None = None,
    interleave: str | None = None,
    overwrite: bool | None = None,
) -> Path:
    """Write a `(rows, cols)` or `(rows, cols, bands)` array, or a cube, and return the data file.

    The suffix chooses the format: `.tif`, `.npy`, or ENVI (`.hdr`, `.img`, `.bil`, ...).

    like: the scene whose map position the file takes. An unnamed array with as many bands
        also takes its wavelengths.
    names: one for each band; for a `(rows, cols)` map of integer labels, the same as `classes`.
    classes: the names of labels 1, 2, ..., which make the file a class map with colours.
    """
    if is_instance(array, "xarray", "DataArray"):
        array = (bands_last(array) if array.ndim == 3 else array).data
    if not isinstance(array, Cube) and not is_dask(array):
        array = real_host(array, "array")
    if len(array.shape) not in (2, 3):
        raise InputError(f"array must be (rows, cols) or (rows, cols, bands); it is {array.shape}.")
    shape = array.shape[0], array.shape[1], math.prod(array.shape[2:])
    check_dimensions("array", *shape)
    dtype = _cube_dtype(array) if isinstance(array, Cube) else host_dtype(array)
    if classes is None and names is not None and len(array.shape) == 2 and dtype.kind in "iu":
        names, classes = None, names
    meta = array._described() if isinstance(array, Cube) else Metadata()
    if isinstance(array, Cube) and dtype.kind != "f":
        meta.nodata = array._nodata
    if like is not None:
        _take_from(like, shape, meta, spectral=names is None and classes is None)
    if names is not None:
        meta.band_names = [names] if isinstance(names, str) else [str(name) for name in names]
        if len(meta.band_names) != shape[2]:
            raise InputError(f"there are {len(meta.band_names)} names for {shape[2]} bands.")
    if classes is not None:
        dtype = _label_dtype(array, shape, dtype, len(classes))
        set_classes(meta, classes)
    with writer(Path(path), shape, dtype, meta, interleave, overwrite) as write:
        for block in _blocks(array, dtype):
            write(block.reshape(-1, *shape[1:]))
    return output_files(Path(path))[0]


def set_classes(meta: Metadata, names: Sequence[str]) -> None:
    meta.class_names = ["Unclassified", *map(str, names)]
    meta.class_colors = np.concatenate([np.zeros((1, 3), np.uint8), class_colors(len(names))])


def label_dtype(classes: int) -> np.dtype[Any]:
    return np.dtype("uint8" if classes < 2**8 else "uint16" if classes < 2**16 else "int32")


def _label_dtype(
    array: Any, shape: tuple[int, ...], dtype: np.dtype[Any], count: int
) -> np.dtype[Any]:
    if shape[2] != 1 or dtype.kind == "f":
        raise InputError("a class map must be one band of integer labels.")
    for block in _blocks(array, dtype):
        if block.min() < 0 or block.max() > count:
            raise InputError(
                f"labels run from {block.min()} to {block.max()}, but {count} names allow 0 to "
                f"{count}."
            )
    return label_dtype(count)


def _cube_dtype(cube: Cube) -> np.dtype[Any]:
    """Counts and labels stay integers where nothing is lost by that."""
    unscaled = cube._meta.gain is None and cube._meta.offset is None
    return cube.dtype if unscaled and cube.dtype.kind != "f" else result_dtype(cube.dtype)


def _take_from(like: Cube, shape: tuple[int, ...], meta: Metadata, spectral: bool) -> None:
    if not isinstance(like, Cube):
        raise InputError(f"like must be a Cube; got {type(like).__name__}.")
    if like.shape[:2] != shape[:2]:
        raise InputError(
            f"the array is {shape[0]} x {shape[1]} pixels, but `like` is {like.shape[0]} x "
            f"{like.shape[1]}. Pass the window of the cube that the array came from."
        )
    source = like._described()
    meta.files += source.files
    meta.georeference = source.georeference
    if spectral and like.shape[2] == shape[2] and meta.wavelengths is None:
        meta.wavelengths, meta.fwhm, meta.good_bands = (
            source.wavelengths,
            source.fwhm,
            source.good_bands,
        )


def _blocks(array: Any, dtype: np.dtype[Any]) -> Iterator[Host]:
    if isinstance(array, Cube):
        if dtype.kind == "f":
            yield from array._blocks()
        else:
            yield from (array._raw(span)[..., array._bands] for span in array._spans())
    elif is_dask(array):
        edges = np.cumsum((0, *array.chunks[0]))
        yield from (to_host(array[top:bottom]) for top, bottom in pairwise(edges) if bottom > top)
    else:
        height = max(1, _BLOCK_VALUES // array[0].size)
        yield from (array[top : top + height] for top in range(0, len(array), height))


def output_files(path: Path) -> list[Path]:
    """The files that make up a raster of this name, the data first."""
    suffix = path.suffix.lower()
    if suffix in (".tif", ".tiff", ".npy"):
        return [path]
    if suffix == ".hdr":
        bare = path.with_suffix("")
        keeps_name = bare.suffix.lower() in DATA_SUFFIXES[1:] or bare.is_file()
        known = data_candidates(path) if path.exists() else []
        return [
            known[0] if len(known) == 1 else bare if keeps_name else path.with_suffix(".img"),
            path,
        ]
    if suffix in DATA_SUFFIXES and path.name:
        return [path, header_path(path)]
    raise InputError(f"{path}: name the output .tif (GeoTIFF), .img or .hdr (ENVI), or .npy.")


@contextmanager
def writer(
    path: Path,
    shape: tuple[int, int, int],
    dtype: np.dtype[Any],
    meta: Metadata,
    interleave: str | None = None,
    overwrite: bool | None = None,
) -> Iterator[WriteRows]:
    """A function that takes `(rows, cols, bands)` blocks from the top down. Spares `meta.files`."""
    files, suffix = output_files(path), path.suffix.lower()
    if interleave is None:
        stated = files[0].suffix.lower()[1:]
        interleave = stated if stated in AXES else "bsq"
    check_choice("interleave", interleave, AXES)
    dtype = np.dtype(_WIDENED.get(dtype.name, dtype.name))
    if dtype.kind == "f":
        meta.nodata = float("nan")
    with staged(files, overwrite, meta.files) as folder:
        data = folder / files[0].name
        output: AbstractContextManager[WriteRows]
        if suffix == ".npy":
            output = _write_npy(data, shape, dtype)
        elif suffix in (".tif", ".tiff"):
            output = write_geotiff(data, shape, dtype, meta)
        else:
            output = write_envi(data, folder / files[1].name, shape, dtype, meta, interleave)
        with output as write:
            yield write


@contextmanager
def _write_npy(
    path: Path, shape: tuple[int, int, int], dtype: np.dtype[Any]
) -> Iterator[WriteRows]:
    def write(block: Host) -> None:
        file.write(np.ascontiguousarray(block, dtype).data)

    stored = shape if shape[2] > 1 else shape[:2]
    with path.open("wb") as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": tuple(map(int, stored))}
        np.lib.format.write_array_header_1_0(file, header)
        yield write
