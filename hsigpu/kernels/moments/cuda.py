"""Launching cuda.cu."""

import numpy as np

from hsigpu._arrays import Array, Host
from hsigpu.kernels.cuda.launch import Launcher, blocks
from hsigpu.kernels.moments.definition import Moments, sums_and_gram
from hsigpu.kernels.tile import Parts, Tile


def moments(launcher: Launcher, tile: Tile, wanted: Moments) -> Parts:
    place = tile.place
    parts: Parts = ()
    for neighbour in wanted.pairings:
        matrix = expand(launcher, tile, wanted.shift, neighbour)
        if wanted.predictor is None:
            gram = matrix @ matrix.T
            parts += gram[-1, -1], gram[-1, :-1], gram[:-1, :-1]
        else:
            count = place.xp.sum(matrix[-1], dtype=np.float64)
            parts += count, *sums_and_gram(place, matrix[:-1].T, wanted)
    return parts


def expand(
    launcher: Launcher, tile: Tile, center: Host, neighbour: tuple[int, int] | None
) -> Array:
    matrix = tile.place.xp.empty((len(center) + 1, tile.size), dtype=launcher.real)
    pairing = np.bool_(neighbour is not None), *map(np.int32, neighbour or (0, 0))
    source = launcher.tile_arguments(tile, center)
    launcher.launch(0, blocks(tile.size), *source, np.int64(tile.size), *pairing, matrix)
    return matrix
