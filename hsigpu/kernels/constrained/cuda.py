"""Launching cuda.cu."""

import numpy as np

from hsigpu._arrays import Array
from hsigpu.kernels.constrained.definition import TOLERANCE, Constrained
from hsigpu.kernels.cuda.launch import Launcher, blocks
from hsigpu.kernels.tile import Tile


def solve_constrained(
    launcher: Launcher, tile: Tile, coordinates: Array, problem: Constrained
) -> Array:
    place, (pixels, count) = tile.place, coordinates.shape
    fractions = place.xp.empty((pixels, count), dtype=launcher.real)
    launcher.launch(
        0,
        blocks(pixels * launcher.size),
        place.xp.ascontiguousarray(coordinates),
        place.constant(problem.gram),
        place.constant(problem.lift),
        np.int64(pixels),
        np.int32(count),
        np.bool_(problem.sum_to_one),
        np.float64(TOLERANCE),
        fractions,
    )
    return fractions
