"""MATLAB files: version 5 through SciPy, version 7.3 through h5py."""

import os
import struct
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsigpu._arrays import Host
from hsigpu._errors import InputError
from hsigpu.data.cube import Cube
from hsigpu.data.metadata import Metadata
from hsigpu.data.raster import Raster
from hsigpu.formats.containers import Container, LoadedRaster, Variable
from hsigpu.formats.probe import Probe
from hsigpu.formats.scenes.format import SceneFormat, Wanted
from hsigpu.formats.scenes.hdf5 import Hdf5Raster, datasets, load_dataset, open_file

_CLASSES = {"double": "f8", "single": "f4", "logical": "u1"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


_ELEMENT_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_COMPRESSED = 15


def _open(probe: Probe, wanted: Wanted) -> Cube:
    path, variable, single_band = probe.path, wanted.variable, wanted.single_band
    container, dtypes = matlab_contents(path)
    name = container.choose_scene(variable, single_band)
    raster: Raster
    if _is_hdf5(path) and len(container.variables[name].shape) == 3:
        with open_file(path) as file:
            raster = Hdf5Raster(path, file[name], (2, 1, 0))
    else:
        raster = LoadedRaster(container, name, dtypes[name])
    meta = Metadata(f"MATLAB, variable {name}", (path,))
    container.describe_bands(meta, raster.shape[2])
    return Cube(raster, meta)


def matlab_contents(path: Path) -> tuple[Container, dict[str, Any]]:
    """The file's variables, and the dtype of each numeric one."""
    source = path.resolve()
    if _is_hdf5(path):
        with open_file(path) as file:
            found = {k: v for k, v in datasets(file).items() if not k.startswith("#")}
            variables = {
                name: Variable(data.shape[::-1], partial(_load_hdf5, source, name))
                for name, data in found.items()
            }
            return Container(path, variables), {name: data.dtype for name, data in found.items()}
    entries = _scipy("whosmat", source)
    variables = {
        name: Variable(shape, partial(_load_v5, source, name), kind in _CLASSES)
        for name, shape, kind in entries
    }
    dtypes = {name: _CLASSES.get(kind) for name, _, kind in entries}
    return Container(path, variables), dtypes | _stored_dtypes(path)


def _stored_dtypes(path: Path) -> dict[str, str]:
    """MATLAB stores whole-number doubles as integers, which SciPy tells only by loading."""
    dtypes = {}
    with path.open("rb") as file, suppress(struct.error, zlib.error):
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while tag := file.read(8):
            kind, size = struct.unpack(order + "II", tag)
            head = file.read(min(size, 4096))
            file.seek(size - len(head), os.SEEK_CUR)
            head = zlib.decompressobj().decompress(head, 1024)[8:] if kind == _COMPRESSED else head
            elements: list[tuple[int, bytes]] = []
            while len(elements) < 4 and head:  # flags, dimensions, name and real part
                kind, size = struct.unpack_from(order + "II", head)
                start, size = (4, kind >> 16) if kind >> 16 else (8, size)
                elements.append((kind & 0xFFFF, head[start : start + size]))
                head = head[-(-(start + size) // 8) * 8 :]
            if len(elements) == 4 and elements[3][0] in _ELEMENT_TYPES:
                dtypes[elements[2][1].decode("latin-1")] = _ELEMENT_TYPES[elements[3][0]]
    return dtypes


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(10) == b"MATLAB 7.3"


def _load_hdf5(path: Path, name: str) -> Host:
    return load_dataset(path, name).T


def _load_v5(path: Path, name: str) -> Host:
    return np.asarray(_scipy("loadmat", path, variable_names=[name])[name])


def _scipy(function: str, path: Path, **arguments: Any) -> Any:
    import scipy.io

    try:
        return getattr(scipy.io, function)(str(path), appendmat=False, **arguments)
    except Exception as error:  # SciPy reports damage through many unrelated types
        raise InputError(f"{path.name} is a damaged or truncated MATLAB file: {error}") from error


FORMAT = SceneFormat(lambda probe: probe.starts_with(b"MATLAB "), _open, has_variables=True)
