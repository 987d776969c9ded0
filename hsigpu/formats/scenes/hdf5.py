"""HDF5 and netCDF-4 scenes: EMIT, AVIRIS-3, NEON, and any other three-dimensional variable."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsigpu._arrays import Host
from hsigpu._errors import InputError, require
from hsigpu.data.cube import Cube
from hsigpu.data.lookup_table import LookupTable
from hsigpu.data.metadata import Georeference, Metadata
from hsigpu.formats.containers import Container, Variable, as_scene_shape
from hsigpu.formats.envi.map_info import read_map_info
from hsigpu.formats.probe import Probe
from hsigpu.formats.rasters.chunked import ChunkedRaster
from hsigpu.formats.scenes.format import SceneFormat, Wanted

_PRODUCT_NAMES = ("reflectance", "radiance", "Reflectance_Data")


def open_file(path: Path) -> Any:
    h5py = require("h5py", "io", f"{path.name}: this format")
    try:
        return h5py.File(path, "r")
    except OSError as error:
        raise InputError(f"{path.name} is a damaged or truncated HDF5 file: {error}") from error


def datasets(file: Any) -> dict[str, Any]:
    """The numeric datasets, by full name."""
    names: list[str] = []
    file.visit(names.append)
    found = {name: file[name] for name in names}
    return {
        k: v
        for k, v in found.items()
        if getattr(v, "shape", None) is not None and v.dtype.kind in "biuf"
    }


def load_dataset(path: Path, name: str) -> Host:
    with open_file(path) as file:
        return np.asarray(file[name][()])


class Hdf5Raster(ChunkedRaster):
    """`axes` is the order in which the dataset stores (row, column, band)."""

    def __init__(self, path: Path, dataset: Any, axes: tuple[int, ...]) -> None:
        self._name, self._axes = dataset.name, axes
        shape = as_scene_shape(path, tuple(dataset.shape[i] for i in np.argsort(axes)))
        chunk = dataset.chunks and (*(dataset.chunks[i] for i in np.argsort(axes)), 1)[:3]
        super().__init__(path, shape, dataset.dtype, chunk)

    def _decode(self, rows: slice, cols: slice, bands: slice) -> Host:
        dataset = self._opened("dataset", lambda: open_file(self._path)[self._name])
        window = (rows, cols, bands)
        values = dataset[tuple(window[axis] for axis in self._axes)]
        return np.atleast_3d(values.transpose(np.argsort(self._axes)))


def _open(probe: Probe, wanted: Wanted) -> Cube:
    path, variable, single_band = probe.path, wanted.variable, wanted.single_band
    with open_file(path) as file:
        found = datasets(file)
        loaders = {k: Variable(v.shape, partial(load_dataset, path, k)) for k, v in found.items()}
        container = Container(path, loaders)
        products = [
            k for k, v in found.items() if v.ndim == 3 and k.split("/")[-1] in _PRODUCT_NAMES
        ]
        if products and not single_band:
            name = container.choose(variable, products, "scene")
        else:
            name = container.choose_scene(variable, single_band)
        dataset = found[name]
        as_scene_shape(path, dataset.shape)
        meta = Metadata(f"HDF5, variable {name}", (path,))
        centres = _nearest(found, name, "wavelength", "wavelengths")
        axes = _axes(dataset, centres, meta)
        raster = Hdf5Raster(path, dataset, axes)
        bands = raster.shape[2]
        if centres is not None and dataset.ndim == 3:
            units = _text(_attribute(centres, "units"))
            meta.set_wavelengths(bands, centres, _nearest(found, name, "fwhm"), units)
            flags = meta.per_band("good band", _nearest(found, name, "good_wavelengths"), bands)
            meta.good_bands = None if flags is None else flags != 0
        _read_scaling(dataset, meta, bands)
        _read_position(path, file, dataset, axes, meta)
        return Cube(raster, meta)


def _nearest(found: dict[str, Any], scene: str, *names: str) -> Any:
    """The dataset with one of these names that shares most of its path with the scene."""
    matches = [key for key in found if key.split("/")[-1].lower() in names]

    def shared_groups(key: str) -> int:
        return sum(a == b for a, b in zip(key.split("/")[:-1], scene.split("/")))

    return found[max(matches, key=shared_groups)] if matches else None


def _axes(dataset: Any, centres: Any, meta: Metadata) -> tuple[int, ...]:
    if dataset.ndim == 2:
        return (0, 1)
    labels = [dim[0].name.split("/")[-1] if len(dim) else dim.label for dim in dataset.dims]
    spectral = [i for i, label in enumerate(labels) if re.match("band|wavel|wl", label, re.I)]
    if not spectral and centres is not None:
        spectral = [i for i, length in enumerate(dataset.shape) if length == centres.size]
    if len(spectral) > 1 and dataset.name.endswith("/reflectance/reflectance"):
        spectral = [0]  # AVIRIS-3
    if len(spectral) != 1:
        meta.assumptions.append("the last axis is taken to be the bands.")
    axes = [0, 1]
    axes.insert(spectral[-1] if spectral else 2, 2)
    return tuple(axes)


def _attribute(node: Any, *names: str) -> Any:
    return next((node.attrs[key] for key in node.attrs if key.lower() in names), None)


def _text(value: Any) -> str:
    first = "" if value is None else np.ravel(value)[0]
    return first.decode(errors="replace") if isinstance(first, bytes) else str(first)


def _read_scaling(dataset: Any, meta: Metadata, bands: int) -> None:
    def numbers(value: Any, default: float | None) -> Any:
        try:
            return default if value is None else np.ravel(value).astype(float)
        except ValueError as error:
            raise InputError(f"{meta.name}: {value!r} is no scale or fill value.") from error

    fill = numbers(_attribute(dataset, "_fillvalue", "data_ignore_value", "missing_value"), None)
    meta.nodata = None if fill is None else float(fill[0])
    # NEON's Scale_Factor divides; the CF convention's scale_factor multiplies.
    divisor = numbers(dataset.attrs.get("Scale_Factor"), 1.0)
    gain = numbers(dataset.attrs.get("scale_factor"), 1.0) / np.where(divisor == 0, np.nan, divisor)
    meta.set_scaling(bands, gain, numbers(dataset.attrs.get("add_offset"), 0.0))


def _read_position(
    path: Path, file: Any, dataset: Any, axes: tuple[int, ...], meta: Metadata
) -> None:
    from affine import Affine

    system = dataset.parent.get("Metadata/Coordinate_System")
    if system is not None and "Map_Info" in system:  # NEON
        place = read_map_info({"map info": _text(system["Map_Info"][()])}, meta, None)
        if place is not None and "EPSG Code" in system:
            place = Georeference(place.transform, f"EPSG:{_text(system['EPSG Code'][()]).strip()}")
        meta.georeference = place
    elif "geotransform" in file.attrs:  # EMIT: this describes the lookup table, never the swath
        if "location/glt_x" in file and "location/glt_y" in file:
            crs = _text(file.attrs.get("spatial_ref")) or "EPSG:4326"
            grid = Georeference(Affine.from_gdal(*file.attrs["geotransform"].tolist()), crs)
            meta.lookup_table = LookupTable(partial(_load_lookup_table, path.resolve()), grid)
        meta.assumptions.append("this is a raw swath: only its lookup table gives a map position.")
    elif "grid_mapping" in dataset.attrs:  # the CF convention, as in AVIRIS-3
        name = _text(dataset.attrs["grid_mapping"])
        mapping = dataset.parent.get(name, file.get(name))
        if mapping is not None and (transform := _cf_transform(dataset, axes, mapping)):
            crs = _text(_attribute(mapping, "crs_wkt", "spatial_ref"))
            meta.georeference = Georeference(Affine.from_gdal(*transform), crs or None)


def _cf_transform(dataset: Any, axes: tuple[int, ...], mapping: Any) -> list[float] | None:
    """From the coordinates where there are any: a GeoTransform may describe flipped rows."""
    stated = _attribute(mapping, "geotransform")
    numbers = None if stated is None else np.ravel(stated).tolist()
    if numbers is not None and len(numbers) == 1:
        numbers = [float(word) for word in _text(stated).replace(",", " ").split()]
    y, x = (dataset.dims[axes.index(axis)] for axis in (0, 1))
    rotated = numbers is not None and (numbers[2] or numbers[4])
    if not rotated and len(x) and len(y) and min(x[0].size, y[0].size) > 1:
        dx, dy = (float(c[-1] - c[0]) / (c.size - 1) for c in (x[0], y[0]))
        if dx and dy:
            return [float(x[0][0]) - dx / 2, dx, 0, float(y[0][0]) - dy / 2, 0, dy]
    return numbers


def _load_lookup_table(path: Path) -> tuple[Host, Host]:
    return load_dataset(path, "location/glt_y"), load_dataset(path, "location/glt_x")


FORMAT = SceneFormat(lambda probe: probe.starts_with(b"\x89HDF\r\n"), _open, has_variables=True)
