"""Launching cuda.cu."""

import numpy as np

from hsigpu._arrays import Array, Host
from hsigpu.kernels.cuda.launch import Launcher, blocks
from hsigpu.kernels.cycles.definition import CYCLES, NEWTON_STEPS, SETTLED
from hsigpu.kernels.tile import Tile


def cycled(
    launcher: Launcher,
    tile: Tile,
    fractions: Array,
    centre: Array,
    room: Array,
    axes: Host,
    curvatures: Host,
) -> Array:
    place, (pixels, count) = tile.place, fractions.shape
    moved = place.xp.empty((pixels, count), dtype=np.float64)
    launcher.launch(
        0,
        blocks(pixels * launcher.size),
        *map(place.xp.ascontiguousarray, (fractions, centre, room)),
        *map(place.constant, (axes, curvatures)),
        np.int64(pixels),
        *map(np.int32, (count, CYCLES, NEWTON_STEPS)),
        np.float64(SETTLED),
        moved,
    )
    return moved
