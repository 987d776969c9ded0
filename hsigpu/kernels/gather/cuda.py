"""Launching cuda.cu."""

from typing import Any

import numpy as np

from hsigpu._arrays import Array
from hsigpu.kernels.cuda.launch import Launcher, blocks
from hsigpu.kernels.tile import Tile


def gathered(launcher: Launcher, tile: Tile, pixels: Array, dtype: Any) -> Array:
    xp, count = tile.place.xp, pixels.shape[0]
    values = xp.empty((count, len(tile.decoding.bands)), dtype=dtype)
    if count:
        source = launcher.tile_arguments(tile, None)
        chosen = xp.ascontiguousarray(pixels, dtype=np.int64)
        launcher.launch(0, blocks(32 * count), *source, chosen, np.int64(count), values)
    return values
