"""Launching cuda.cu."""

import numpy as np

from hsigpu._arrays import Array
from hsigpu.kernels.cuda.launch import Launcher, blocks
from hsigpu.kernels.moments.cuda import expand
from hsigpu.kernels.tile import Tile
from hsigpu.kernels.whiten.definition import Whitening


def whitened_score(launcher: Launcher, tile: Tile, whitening: Whitening) -> Array:
    xp, matrix = tile.place.xp, expand(launcher, tile, whitening.origin)[0]
    whitened = xp.ascontiguousarray(tile.place.constant(whitening.affine, launcher.real) @ matrix)
    rank = len(whitening.whitener)
    targets = len(whitening.weights) - rank
    scores = xp.empty((tile.size, max(targets, 1)), dtype=launcher.real)
    sizes = np.int64(tile.size), np.int32(rank), np.int32(targets)
    launcher.launch(1, blocks(tile.size), whitened, matrix[-1], *sizes, scores)
    return scores
