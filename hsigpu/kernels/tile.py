"""A tile of raw pixels, the place where it is computed, and its decoding."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from functools import cache, cached_property, wraps
from operator import add, iadd, imul, isub, mul, sub
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from hsigpu._arrays import Array, Host, host_dtype, namespace

Parts = tuple[Array, ...]
_P = ParamSpec("_P")
_R = TypeVar("_R")

_MOST_BAND_RUNS = 12
# Below this many multiplications OpenBLAS skips packing, which otherwise costs a thin product
# more than its arithmetic does.
_UNPACKED_PRODUCT = 1_000_000
_LONGEST_BLOCK = 64


@dataclass(eq=False)
class Place:
    """A namespace and device, with the constants that one pass has put there.

    can_peek: reading a value back is free. On a GPU it is a sync, so kernels take no
        data-dependent shortcuts there.
    twins: the fused CUDA kernels, where they are in use.
    """

    xp: Any
    device: Any
    can_peek: bool = True
    twins: Any = None
    cancelled: bool = False
    _constants: dict[tuple[int, Any], tuple[Host, Array]] = field(default_factory=dict)

    def stop_if_cancelled(self) -> None:
        """For kernels with long loops, so that Ctrl-C need not wait for the end of a tile."""
        if self.cancelled:
            raise CancelledError

    def put(self, host: Host, dtype: Any = None) -> Array:
        return self.xp.asarray(np.ascontiguousarray(host, dtype), device=self.device)

    def constant(self, host: Host, dtype: Any = None) -> Array:
        """`put`, once for each pass."""
        key = id(host), None if dtype is None else np.dtype(dtype)
        if key not in self._constants:
            self._constants[key] = host, self.put(host, dtype)  # holding `host` reserves its id
        return self._constants[key][1]

    def cast(self, array: Array, dtype: Any) -> Array:
        return self.xp.astype(array, _dtype_of(self.xp, dtype), copy=False)

    def full(self, shape: int | tuple[int, ...], value: float, dtype: Any) -> Array:
        return self.xp.full(shape, value, dtype=_dtype_of(self.xp, dtype), device=self.device)

    def arange(self, count: int) -> Array:
        return self.xp.arange(count, dtype=self.xp.int64, device=self.device)

    def may_have(self, flags: Array) -> bool:
        """False only if no flag is set and that is free to know."""
        return not self.can_peek or bool(self.xp.any(flags))

    def thin_product(self, pixels: Array, weights: Array) -> Array:
        """`pixels @ weights` for few weights, `(n, bands) @ (bands, k)`."""
        xp, (count, bands), width = self.xp, pixels.shape, weights.shape[1]
        block = min(_UNPACKED_PRODUCT // (bands * width) // 16 * 16, _LONGEST_BLOCK)
        if xp is not np or block < 16 or count < 2 * block:
            return pixels @ weights
        whole = count // block * block
        product = np.empty((count, width), pixels.dtype)
        blocks = pixels[:whole].reshape(-1, block, bands)
        np.matmul(blocks, weights, out=product[:whole].reshape(-1, block, width))
        if whole < count:
            np.matmul(pixels[whole:], weights, out=product[whole:])
        return product


@cache
def _dtype_of(xp: Any, dtype: Any) -> Any:
    return getattr(xp, np.dtype(dtype).name)


@dataclass(frozen=True, eq=False)
class Decoding:
    """Values are `raw[..., bands] * gain + offset`; a raw `nodata` makes its pixel invalid."""

    bands: Host
    gain: Host | None = None
    offset: Host | None = None
    nodata: float | None = None

    def subset(self, keep: Host) -> "Decoding":
        gain, offset = (None if part is None else part[keep] for part in (self.gain, self.offset))
        return Decoding(self.bands[keep], gain, offset, self.nodata)

    @cached_property
    def runs(self) -> list[slice]:
        runs = np.split(self.bands, np.flatnonzero(np.diff(self.bands) != 1) + 1)
        return [slice(int(run[0]), int(run[-1]) + 1) for run in runs]

    @cached_property
    def zeros(self) -> Host:
        return np.zeros(len(self.bands))

    @cached_property
    def ones(self) -> Host:
        return np.ones(len(self.bands))


@dataclass(frozen=True, eq=False)
class Tile:
    """Whole rows of a scene: `raw` is `(rows, cols, bands)`, strided as the file stores it.

    halo: how many of its last rows belong to the next tile, and serve only as neighbours.
    mask, companion: the same rows of the caller's mask, and of a second per-pixel input.
    """

    raw: Array
    decoding: Decoding
    place: Place
    first_row: int = 0
    halo: int = 0
    mask: Array | None = None
    companion: Array | None = None

    @property
    def size(self) -> int:
        """The number of its own pixels."""
        return int((self.raw.shape[0] - self.halo) * self.raw.shape[1])

    @property
    def first_pixel(self) -> int:
        return int(self.first_row * self.raw.shape[1])

    def only(self, pixels: Array) -> "Tile":
        """Some of its pixels, by number, as a tile of one column."""
        xp, cols = self.place.xp, self.raw.shape[1]
        if xp is np:  # flattening a BIL tile first would copy all of it
            raw = self.raw[pixels // cols, pixels % cols]
        else:
            raw = xp.take(flatten(self.raw), pixels, axis=0)
        mask = None if self.mask is None else xp.take(xp.reshape(self.mask, (-1,)), pixels)[:, None]
        return Tile(raw[:, None, :], self.decoding, self.place, mask=mask)

    @property
    def real(self) -> np.dtype[Any]:
        """The narrowest float that holds every raw value exactly."""
        stored = host_dtype(self.raw)
        return np.dtype("f8" if stored.itemsize > (4 if stored.kind == "f" else 2) else "f4")


def twinned(kernel: Callable[Concatenate[Tile, _P], _R]) -> Callable[Concatenate[Tile, _P], _R]:
    """Let the fused kernel of the same name stand in, where there is one for these shapes."""

    @wraps(kernel)
    def dispatch(tile: Tile, /, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        twins = tile.place.twins
        fused: _R | None = None if twins is None else twins.run(kernel.__name__, tile, *args)
        return kernel(tile, *args, **kwargs) if fused is None else fused

    return dispatch


def is_band_major(array: Array) -> bool:
    """Whether neighbouring pixels lie closer in memory than neighbouring bands do."""
    strides = getattr(array, "strides", None)
    if strides is None:
        return False
    steps = [abs(step) for step, size in zip(strides[:-1], array.shape) if size > 1]
    return bool(steps) and abs(strides[-1]) > min(steps)


def flatten(image: Array) -> Array:
    """`(rows, cols, bands)` as `(pixels, bands)`, never transposed in memory."""
    xp, bands = namespace(image), image.shape[-1]
    if is_band_major(image):
        return xp.reshape(xp.permute_dims(image, (2, 0, 1)), (bands, -1)).T
    return xp.reshape(image, (-1, bands))


def stored_values(tile: Tile, wanted: Any = None) -> Array:
    """The bands in use as `(pixels, bands)`: raw, or in the `wanted` dtype if that saves a copy."""
    xp, runs = tile.place.xp, tile.decoding.runs
    if len(runs) == 1:
        image = tile.raw[..., runs[0]]
        if xp is np and wanted is not None and image.dtype != wanted and is_band_major(image):
            image = image.transpose(2, 0, 1).astype(wanted, order="C").transpose(1, 2, 0)
        return flatten(image)
    stored = flatten(tile.raw)
    if len(runs) <= _MOST_BAND_RUNS:
        return xp.concat([stored[:, run] for run in runs], axis=1)
    bands = tile.place.constant(tile.decoding.bands, np.int64)
    return (
        xp.take(stored.T, bands, axis=0).T
        if is_band_major(stored)
        else xp.take(stored, bands, axis=1)
    )


def decode(tile: Tile, dtype: Any, center: Host | None = None) -> tuple[Array, Array | None]:
    """`(pixels, bands)` values less `center`, and the pixels that mask and no-data allow.

    None allows all. Non-finite values are left in, since kernels find them more cheaply in
    their own results. The values may be the caller's memory, and must not be changed.
    """
    place, decoding = tile.place, tile.decoding
    xp, stored = place.xp, stored_values(tile, dtype if decoding.nodata is None else None)
    allowed = None if tile.mask is None else xp.reshape(tile.mask, (-1,))
    if decoding.nodata is not None and place.may_have(missing := stored == decoding.nodata):
        allowed = both(allowed, ~xp.any(missing, axis=1))
    values = place.cast(stored, dtype)
    owned = values.dtype != tile.raw.dtype
    steps: Any = ((imul, mul, decoding.gain), (iadd, add, decoding.offset), (isub, sub, center))
    for in_place, copying, operand in steps:
        if operand is not None:
            values = (in_place if owned else copying)(values, place.constant(operand, dtype))
            owned = True
    return values, allowed


def decode_valid(tile: Tile, dtype: Any, center: Host | None = None) -> tuple[Array, Array]:
    """`decode`, with zeros in invalid pixels, and which pixels are valid."""
    values, allowed = decode(tile, dtype, center)
    xp = tile.place.xp
    valid = both(allowed, xp.isfinite(values @ tile.place.constant(tile.decoding.ones, dtype)))
    return (xp.where(valid[:, None], values, 0.0) if tile.place.may_have(~valid) else values), valid


def decode_all(tile: Tile) -> Array:
    """float64 values with NaN for each no-data value, whatever the mask says."""
    values, _ = decode(tile, np.float64)
    if tile.decoding.nodata is None:
        return values
    return tile.place.xp.where(stored_values(tile) == tile.decoding.nodata, np.nan, values)


def both(first: Array | None, second: Array) -> Array:
    return second if first is None else first & second


def blank(place: Place, scores: Array, valid: Array) -> Array:
    """`(pixels, k)` scores with NaN in invalid pixels."""
    return place.xp.where(valid[:, None], scores, np.nan) if place.may_have(~valid) else scores


def squared_norms(values: Array) -> Array:
    xp = namespace(values)
    if xp is np and is_band_major(values):
        return np.einsum("ij,ij->i", values, values)  # vecdot would walk each pixel's stride
    return xp.vecdot(values, values) if xp is np else xp.sum(values * values, axis=1)


def clamp(values: Array, low: float = -np.inf, high: float = np.inf) -> Array:
    """`clip`, whose wrapper for CuPy syncs. NaN stays NaN."""
    xp = namespace(values)
    if xp is np:
        return np.clip(values, None if low == -np.inf else low, None if high == np.inf else high)
    values = values if low == -np.inf else xp.where(values < low, low, values)
    return values if high == np.inf else xp.where(values > high, high, values)


def any_in_row(place: Place, flags: Array) -> Array:
    """`any` along rows, as a product: reductions over a short axis are slow."""
    return place.cast(flags, np.float32) @ place.full(flags.shape[1], 1, np.float32) > 0


def with_rows(array: Array, chosen: Array, rows: Array) -> Array:
    """`array`, which may be changed in place, with `rows` where `chosen` is set."""
    xp = namespace(array)
    if xp is not np:
        from array_api_compat import is_writeable_array

        if not is_writeable_array(array):
            source = clamp(xp.cumulative_sum(xp.astype(chosen, xp.int64)) - 1, low=0)
            chosen = xp.reshape(chosen, (-1,) + (1,) * (array.ndim - 1))
            return xp.where(chosen, xp.take(rows, source, axis=0), array)
    array[chosen] = rows
    return array
