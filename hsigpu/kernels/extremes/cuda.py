"""Launching cuda.cu."""

import numpy as np

from hsigpu._arrays import Array
from hsigpu.kernels.cuda.launch import Launcher, blocks
from hsigpu.kernels.extremes.bound import LEVELS, Skewers, rounding_slack, visiting_order
from hsigpu.kernels.extremes.definition import NOWHERE
from hsigpu.kernels.tile import Parts, Tile

_BLOCK_ENDS = 32


def extremes(launcher: Launcher, tile: Tile, skewers: Skewers) -> Parts:
    xp = tile.place.xp
    heights, winners, _ = _search(launcher, tile, skewers, counting=False)
    top = xp.max(heights, axis=0)
    tied = (heights >= top - skewers.tie) & (heights > -np.inf)
    pixels = xp.where(tied, tile.place.cast(winners, np.int64) + tile.first_pixel, NOWHERE)
    return top, xp.min(pixels, axis=0)


def near_extremes(launcher: Launcher, tile: Tile, skewers: Skewers) -> Array:
    return _search(launcher, tile, skewers, counting=True)[2]


def _search(launcher: Launcher, tile: Tile, skewers: Skewers, counting: bool) -> Parts:
    place, (count, bands), (ends, depths) = tile.place, skewers.directions.shape, skewers.by_gap
    shape = 1 if counting else ends.shape
    results = (
        place.xp.empty(shape, dtype=np.float64),
        place.xp.empty(shape, dtype=np.int32),
        place.xp.zeros(tile.size if counting else 1, dtype=np.int32),
    )
    launcher.launch(
        0,
        (blocks(2 * count, _BLOCK_ENDS), len(ends)),
        *launcher.tile_arguments(tile, None),
        *visiting_order(tile, skewers),
        *map(place.constant, (ends, depths, skewers.directions, skewers.floors)),
        np.int32(count),
        np.int32(LEVELS),
        np.float64(skewers.tie),
        launcher.real.type(rounding_slack(bands, launcher.real)),
        *results,
    )
    return results
