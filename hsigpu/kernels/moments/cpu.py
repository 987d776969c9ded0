"""Calling cpu.cpp."""

import numpy as np

from hsigpu.kernels.cpu.library import Library, doubles, tile_arguments
from hsigpu.kernels.moments.definition import Moments
from hsigpu.kernels.tile import Parts, Tile


def moments(library: Library, tile: Tile, wanted: Moments) -> Parts:
    bands = len(wanted.shift)
    parts = tuple(np.empty((bands,) * axes) for _ in wanted.pairings for axes in range(3))
    sets = wanted.pixels, wanted.neighbour is not None, *(wanted.neighbour or (0, 0))
    given = doubles(tile, wanted.shift), doubles(tile, wanted.predictor)
    library.call("moments", wanted.real, *tile_arguments(tile), tile.size, *sets, *given, *parts)
    return parts
