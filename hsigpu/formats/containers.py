"""Choosing the scene, or the spectra, among the variables of a container file."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hsigpu._arrays import Host
from hsigpu._errors import InputError, listing
from hsigpu.data.library import Library
from hsigpu.data.metadata import Metadata
from hsigpu.formats.rasters.stored import FileRaster

_SIZE_NAMES = (("nRow", "nCol"), ("lines", "cols"), ("H", "W"))
_WAVELENGTH_NAMES = ("wavelength", "wavelengths", "wavelength_nm", "wl", "wave", "lambda")
_NAME_NAMES = ("names", "cood", "labels")


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    load: Callable[[], Host]
    numeric: bool = True


class Container:
    """The named arrays of one file. Shapes are as the file's author saw them."""

    def __init__(self, path: Path, variables: Mapping[str, Variable]) -> None:
        self.path, self.variables = path, variables
        self._shapes = {name: v.shape for name, v in variables.items() if v.numeric}

    def choose(self, wanted: str | None, candidates: list[str], what: str) -> str:
        if wanted is not None and wanted.lstrip("/") in self._shapes:
            return wanted.lstrip("/")
        if wanted is None and len(candidates) == 1:
            return candidates[0]
        several = wanted is None and bool(candidates)
        shown = [
            f"{name} {self._shapes[name]}" for name in (candidates if several else self._shapes)
        ]
        problem = (
            "several candidates"
            if several
            else f"no {what}"
            if wanted is None
            else f"no variable {wanted!r}"
        )
        raise InputError(
            f"{self.path.name} has {problem}; it holds {listing(shown, 20) or 'no numbers'}. "
            "Choose one with variable= (--variable)."
        )

    def image_size(self) -> tuple[int, int] | None:
        """The rows and columns stored beside a flattened scene."""
        for names in _SIZE_NAMES:
            if all(math.prod(self._shapes.get(name, (0,))) == 1 for name in names):
                rows, cols = (int(self.variables[name].load().item()) for name in names)
                return rows, cols  # as Python integers: stored as uint8, their product overflows
        return None

    def choose_scene(self, wanted: str | None, single_band: bool) -> str:
        """The scene, or with `single_band` the map, that the file holds."""
        size = self.image_size()
        cubes = [name for name, shape in self._shapes.items() if len(shape) == 3]
        planes = [
            name for name, shape in self._shapes.items() if len(shape) == 2 and min(shape) > 1
        ]
        flat = [name for name in planes if size and math.prod(size) in self._shapes[name]]
        maps = [name for name in planes if name not in flat]
        return self.choose(wanted, maps or cubes if single_band else cubes + flat or maps, "scene")

    def describe_bands(self, meta: Metadata, bands: int) -> None:
        meta.set_wavelengths(
            bands, self._vector(_WAVELENGTH_NAMES, bands), self._vector(("fwhm",), bands)
        )

    def _vector(self, names: tuple[str, ...], length: int | None = None) -> Host | None:
        for name, shape in self._shapes.items():
            wanted = name.rsplit("/", 1)[-1].lower() in names
            if wanted and math.prod(shape) == (length or max(shape, default=0)):
                return self.variables[name].load().ravel()
        return None

    def library(self, wanted: str | None) -> Library:
        centres = self._vector(_WAVELENGTH_NAMES)
        tables = [
            name for name, shape in self._shapes.items() if len(shape) == 2 and min(shape) > 1
        ]
        fitting = [name for name in tables if centres is None or len(centres) in self._shapes[name]]
        spectra = np.atleast_2d(self.variables[self.choose(wanted, fitting, "spectra")].load())
        if spectra.ndim != 2:
            raise InputError(f"{self.path.name}: spectra must be a table; this is {spectra.shape}.")
        meta = Metadata(files=(self.path,))
        if centres is not None and len(centres) in spectra.shape:
            spectra = spectra if spectra.shape[1] == len(centres) else spectra.T
        elif spectra.shape[0] > spectra.shape[1]:
            meta.doubt(f"the longer axis of its {spectra.shape} table is taken to be the bands.")
            spectra = spectra.T
        count, bands = spectra.shape
        self.describe_bands(meta, bands)
        per_spectrum = {
            name: variable.load().ravel()
            for name, variable in self.variables.items()
            if math.prod(variable.shape) == count == max(variable.shape, default=0) != bands
        }
        names = next((per_spectrum.pop(key) for key in _NAME_NAMES if key in per_spectrum), None)
        library = Library(
            None if names is None else [str(np.ravel(name)[0]) for name in names],
            spectra,
            meta.wavelengths,
            fwhm=meta.fwhm,
            attributes={k: v for k, v in per_spectrum.items() if v.dtype.kind != "O"},
        )
        library._files = (self.path,)
        return library


class LoadedRaster(FileRaster):
    """A variable that its format can only load whole, which happens on the first read.

    A flattened scene has its pixels in MATLAB's column-major order.
    """

    scattered_reads_are_cheap = True

    def __init__(self, container: Container, name: str, dtype: object) -> None:
        self._load, shape = container.variables[name].load, container.variables[name].shape
        size = container.image_size()
        self._pixel_axis = None
        if len(shape) == 2 and size and shape != size and math.prod(size) in shape:
            self._pixel_axis = 1 if shape[1] == math.prod(size) else 0
            shape = (*size, shape[1 - self._pixel_axis])
        super().__init__(container.path, as_scene_shape(container.path, shape), dtype)

    def read(self, rows: slice, cols: slice) -> Host:
        return np.asarray(self._opened("values", self._values)[rows, cols])

    def _values(self) -> Host:
        values = self._load()
        if values.dtype.kind == "c":
            raise InputError("the variable holds complex values, not real numbers.")
        values = values.T if self._pixel_axis == 1 else values
        return np.ascontiguousarray(values.reshape(self.shape, order="F"), self.dtype)


def as_scene_shape(path: Path, shape: tuple[int, ...]) -> tuple[int, int, int]:
    if len(shape) not in (2, 3):
        raise InputError(f"{path.name}: a scene is (rows, cols, bands); this array is {shape}.")
    return shape[0], shape[1], shape[2] if len(shape) == 3 else 1
