"""Launching the CUDA twins. CuPy checks no argument, so every scalar has an explicit type."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hsigpu._arrays import Host, host_dtype
from hsigpu.kernels.arrays import is_band_major
from hsigpu.kernels.cuda.variants import functions_of
from hsigpu.kernels.selector import twin_of
from hsigpu.kernels.tile import Tile
from hsigpu.kernels.variant import Variant

THREADS = 128


class Launcher:
    """The compiled functions of one variant."""

    def __init__(self, variant: Variant, compiled: Callable[[str], Any]) -> None:
        self._functions = [compiled(function) for function in functions_of(variant)]
        self.real, self.size = np.dtype(variant.real), variant.size

    def run(self, kernel: Callable[..., Any], tile: Tile, *args: Any) -> Any:
        return twin_of(kernel, "cuda")(self, tile, *args)

    def launch(self, function: int, grid: int | tuple[int, int], *args: Any) -> None:
        self._functions[function]((grid,) if isinstance(grid, int) else grid, (THREADS,), args)

    def tile_arguments(self, tile: Tile, center: Host | None) -> tuple[Any, ...]:
        """The arguments for TILE_PARAMETERS in tile.cuh."""
        place, decoding, raw = tile.place, tile.decoding, tile.raw
        stored = host_dtype(raw)
        vectors = (
            (decoding.gain, decoding.ones),
            (decoding.offset, decoding.zeros),
            (center, decoding.zeros),
        )
        return (
            raw,
            place.constant(decoding.ones, bool) if tile.mask is None else tile.mask,
            place.constant(decoding.bands, np.int32),
            *(
                place.constant(plain if given is None else given, self.real)
                for given, plain in vectors
            ),
            stored.type(decoding.nodata or 0),
            np.bool_(decoding.nodata is not None),
            np.bool_(tile.mask is not None),
            np.bool_(is_band_major(raw)),
            np.int32(len(decoding.bands)),
            np.int64(raw.shape[0] * raw.shape[1]),
            np.int64(raw.shape[1]),
            *(np.int64(step // stored.itemsize) for step in raw.strides),
        )


def blocks(items: int, per_block: int = THREADS) -> int:
    return -(-items // per_block)
