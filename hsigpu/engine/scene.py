"""Any input, seen as rows of raw pixels."""

import math
import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hsigpu._arrays import (
    Array,
    Host,
    host_dtype,
    is_foreign,
    is_instance,
    namespace,
    real_host,
    result_dtype,
)
from hsigpu._errors import InputError
from hsigpu.data.cube import Cube
from hsigpu.inputs.labelled import band_facts, bands_last
from hsigpu.data.library import Library
from hsigpu.inputs.maps import read_mask
from hsigpu.data.metadata import Metadata, nodata_in
from hsigpu.formats.scenes.opening import open as open_cube
from hsigpu.data.raster import ArrayRaster
from hsigpu.kernels.project import Projection
from hsigpu.kernels.tile import Decoding

_LONGEST_ROW = 50_000


class DeviceCopy:
    """The part of a host scene that a workflow has left on a GPU. It stays in its process."""

    def __init__(self) -> None:
        self.array: Array | None = None
        self.axes = (0, 1, 2)
        self.rows = 0
        self.refused = False

    def __reduce__(self) -> tuple[Any, ...]:
        return DeviceCopy, ()


@dataclass(frozen=True, eq=False)
class Scene:
    """What the engine runs over, and what algorithms know of their input.

    pixels: a `Cube` for whatever is on the host, else a `(rows, cols, bands)` array.
    shape: the caller's shape without the bands.
    bands: those in use, among the caller's `band_count`.
    sample: a few valid pixels, `(m, len(bands))`.
    is_cube: the caller gave a `Cube`, which may go to a GPU or a cluster unasked.
    stage: a projection that turns decoded tiles into this scene's pixels, if it is derived.
    """

    pixels: Any
    shape: tuple[int, ...]
    decoding: Decoding
    bands: Host
    band_count: int
    wavelengths: Host | None = None
    fwhm: Host | None = None
    mask: Host | None = None
    companion: Any = None
    sample: Host = field(default_factory=lambda: np.empty((0, 0)))
    is_cube: bool = False
    labelled: Any = None
    stage: Projection | None = None
    device_copy: DeviceCopy | None = None
    first_row: int = 0

    @property
    def rows(self) -> int:
        return int(self.pixels.shape[0])

    @property
    def cols(self) -> int:
        return int(self.pixels.shape[1])

    @property
    def size(self) -> int:
        return self.rows * self.cols

    @property
    def is_image(self) -> bool:
        return self.shape == (self.rows, self.cols)

    @property
    def on_host(self) -> bool:
        return isinstance(self.pixels, Cube)

    @property
    def name(self) -> str:
        return str(self.pixels._meta.name) if self.on_host else "x"

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of its real-valued results."""
        return result_dtype(host_dtype(self.pixels))

    @property
    def stored_bands(self) -> int:
        return int((self.pixels._raster if self.on_host else self.pixels).shape[2])

    def keeping(self, keep: Host) -> "Scene":
        """With only these of the bands in use."""
        if keep.all():
            return self
        assert self.stage is None
        sample = self.sample[:, keep] if self.sample.size else self.sample
        return replace(
            self, bands=self.bands[keep], decoding=self.decoding.subset(keep), sample=sample
        )

    def staying_on_device(self) -> "Scene":
        """For several passes: if it goes to a GPU and fits there, it is uploaded once."""
        return self if self.device_copy else replace(self, device_copy=DeviceCopy())

    def within(self, region: Any, argument: str = "mask") -> "Scene":
        """With only the pixels of this region valid."""
        if region is None:
            return self
        mask = self.region(region, argument)
        if not mask.any():
            raise InputError(f"{argument} selects no valid pixel.")
        return replace(self, mask=mask)

    def region(self, region: Any, argument: str) -> Host:
        """A mask, or a tuple of slices, as `(rows, cols)` flags within this scene's own mask."""
        mask = read_mask(region, self.shape, argument, self.pixels if self.is_cube else None)
        mask = mask.reshape(self.rows, self.cols)
        return mask if self.mask is None else mask & self.mask

    def beside(self, values: Any, width: int, argument: str) -> "Scene":
        """With a second input of `width` values a pixel, which kernels get as `tile.companion`."""
        if is_instance(values, "xarray", "DataArray"):
            values = values.data
        if not isinstance(values, Cube) and not is_foreign(values):
            values = real_host(values, argument)
        if tuple(values.shape) not in [(*self.shape, width)] + [self.shape] * (width == 1):
            raise InputError(
                f"{argument} must have the shape {(*self.shape, width)}; it has {values.shape}."
            )
        if not isinstance(values, Cube):
            values = _reshaped(values, (self.rows, self.cols, width))
        return replace(self, companion=values)

    def widened(self, values: Host) -> Host:
        """`(..., bands in use)` with NaN put in for the other bands."""
        whole = np.full((*values.shape[:-1], self.band_count), np.nan)
        whole[..., self.bands] = values
        return whole

    def read(self, rows: slice, cols: slice = slice(None)) -> tuple[Array, Host | None, set[float]]:
        """A raw window, its mask, and the undeclared fill values that were found in it."""
        mask = None if self.mask is None else self.mask[rows, cols]
        if not self.on_host:
            return self.pixels[rows, cols, :], mask, set()
        raw = self.pixels._raw(rows, cols)
        filled, fills = self.pixels._find_fill(raw)
        if filled is not None:
            mask = ~filled if mask is None else mask & ~filled
        return raw, mask, fills


def wrap(x: Any, argument: str = "x") -> Scene:
    """A scene with the bands that are not flagged as bad. No pixel is read."""
    if isinstance(x, str | os.PathLike):
        x = open_cube(x)
    if isinstance(x, Cube):
        meta, bands = x._meta, x._bands
        decoding = Decoding(bands, x._selected(meta.gain), x._selected(meta.offset), x._nodata)
        scene = Scene(
            x,
            x.shape[:2],
            decoding,
            np.arange(len(bands)),
            len(bands),
            x.wavelengths,
            x.fwhm,
            is_cube=True,
        )
        return _without_flagged(scene, x._flagged_good())
    if is_instance(x, "xarray", "DataArray"):
        labelled = bands_last(x)
        wavelengths, fwhm, good = band_facts(labelled)
        scene = replace(wrap(labelled.data), labelled=labelled, wavelengths=wavelengths, fwhm=fwhm)
        return _without_flagged(_with_cf_encoding(scene, labelled.attrs), good)
    if isinstance(x, Library):
        return replace(wrap(x.spectra), wavelengths=x.wavelengths, fwhm=x.fwhm)
    array = x if isinstance(x, np.ndarray) or is_foreign(x) else real_host(x, argument)
    if host_dtype(array).kind not in "biuf":
        raise InputError(f"{argument} must hold real numbers; it holds {array.dtype}.")
    if array.ndim == 0 or not math.prod(array.shape) > 0:
        raise InputError(
            f"{argument} must be (..., bands) and not empty; its shape is {tuple(array.shape)}."
        )
    *leading, count = (int(length) for length in array.shape)
    cols = leading[-1] if len(leading) > 1 else 1
    # A tile is at least one row, so rows far longer than any sensor's are taken as a pixel list.
    pixels = _reshaped(array, (-1, cols if cols <= _LONGEST_ROW else 1, count))
    if isinstance(pixels, np.ndarray):
        pixels = Cube(ArrayRaster(pixels), Metadata())
    return Scene(pixels, tuple(leading), Decoding(np.arange(count)), np.arange(count), count)


def _without_flagged(scene: Scene, good: Host | None) -> Scene:
    if good is not None and not good.any():
        raise InputError(
            f"every band of {scene.name} is flagged as bad, so nothing is left to use."
        )
    return scene if good is None else scene.keeping(good)


def _with_cf_encoding(scene: Scene, attrs: Any) -> Scene:
    """Fill and scale that xarray has left in the attributes have not been applied yet."""
    meta = Metadata()
    meta.set_scaling(scene.band_count, attrs.get("scale_factor", 1.0), attrs.get("add_offset", 0.0))
    nodata = nodata_in(host_dtype(scene.pixels), attrs.get("_FillValue", attrs.get("nodata")))
    return replace(scene, decoding=Decoding(scene.bands, meta.gain, meta.offset, nodata))


def _reshaped(array: Array, shape: tuple[int, ...]) -> Array:
    if isinstance(array, np.matrix):
        array = np.asarray(array)
    if array.ndim == 3 and tuple(array.shape[1:]) == shape[1:]:
        return array
    if array.ndim == 2 and shape[1:] == (1, array.shape[1]):
        return array[:, None, :]
    return namespace(array).reshape(array, shape)
