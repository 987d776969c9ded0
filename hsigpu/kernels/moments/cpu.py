"""Calling cpu.cpp."""

import numpy as np

from hsigpu.kernels.cpu.library import Library, doubles, tile_arguments
from hsigpu.kernels.moments.definition import Moments
from hsigpu.kernels.tile import Parts, Tile


def moments(library: Library, tile: Tile, wanted: Moments) -> Parts:
    bands, source = len(wanted.shift), tile_arguments(tile)
    parts: Parts = ()
    for neighbour in wanted.pairings:
        sums = np.empty(()), np.empty(bands), np.empty((bands, bands))
        pairing = neighbour is not None, *(neighbour or (0, 0))
        given = doubles(tile, wanted.shift), doubles(tile, wanted.predictor)
        library.call("moments", wanted.real, *source, tile.size, *pairing, *given, *sums)
        parts += sums
    return parts
