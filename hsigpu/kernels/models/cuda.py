"""Launching cuda.cu."""

import numpy as np

from hsigpu._arrays import Array
from hsigpu.kernels.cuda.launch import Launcher, blocks
from hsigpu.kernels.models.definition import Models
from hsigpu.kernels.tile import Tile


def best_model(launcher: Launcher, tile: Tile, products: Array, models: Models) -> Array:
    place, pixels = tile.place, products.shape[0]
    found = place.xp.empty((pixels, 2), dtype=np.float64)
    launcher.launch(
        0,
        blocks(pixels),
        place.xp.ascontiguousarray(products.T),
        np.int64(pixels),
        place.constant(models.members, np.int32),
        place.constant(models.inverses),
        np.int32(len(models.members)),
        *map(np.float64, models.limits),
        found,
    )
    return found
