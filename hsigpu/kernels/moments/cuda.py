"""Launching cuda.cu."""

from typing import Any

import numpy as np

from hsigpu._arrays import Array, Host
from hsigpu.kernels.cuda.launch import THREADS, Launcher, blocks
from hsigpu.kernels.moments.definition import BLOCK_PIXELS, Moments
from hsigpu.kernels.tile import Parts, Tile


def moments(launcher: Launcher, tile: Tile, wanted: Moments) -> Parts:
    parts: Parts = ()
    for neighbour in wanted.pairings:
        matrix, turned = expand(launcher, tile, wanted.shift, neighbour, wanted.predictor)
        if wanted.predictor is None:
            gram = matrix @ matrix.T
        else:
            gram = tile.place.xp.sum(matrix @ turned, axis=0, dtype=np.float64)
        parts += gram[-1, -1], gram[-1, :-1], gram[:-1, :-1]
    return parts


def expand(
    launcher: Launcher,
    tile: Tile,
    center: Host,
    neighbour: tuple[int, int] | None = None,
    predictor: Host | None = None,
) -> tuple[Array, Array]:
    place, height, length = tile.place, len(center) + 1, tile.size
    shapes: Any = (height, length), 1
    if predictor is not None:
        length = min(BLOCK_PIXELS, blocks(tile.size) * THREADS)
        shapes = [
            (blocks(tile.size, length), *sides) for sides in ((height, length), (length, height))
        ]
    matrix, turned = (place.xp.empty(shape, dtype=launcher.real) for shape in shapes)
    launcher.launch(
        0,
        blocks(matrix.size // height),
        *launcher.tile_arguments(tile, center),
        np.int64(tile.size),
        np.bool_(neighbour is not None),
        *map(np.int32, neighbour or (0, 0)),
        np.bool_(predictor is not None),
        place.constant(center if predictor is None else predictor, launcher.real),
        np.int64(length),
        matrix,
        turned,
    )
    return matrix, turned
