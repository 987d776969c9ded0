"""Launching cuda.cu."""

import numpy as np

from hsigpu._arrays import Array
from hsigpu.kernels.cuda.launch import Launcher, blocks
from hsigpu.kernels.extremes.bound import LEVELS, Skewers, rounding_slack
from hsigpu.kernels.extremes.definition import NOWHERE
from hsigpu.kernels.tile import Parts, Tile

_BLOCK_ENDS = 32
_SEARCH, _KEYS, _EDGES, _BEST = range(4)


def extremes(launcher: Launcher, tile: Tile, skewers: Skewers) -> Parts:
    xp = tile.place.xp
    heights, winners, _ = _search(launcher, tile, skewers, counting=False)
    clusters, ends = heights.shape
    results = xp.empty(ends, dtype=np.float64), xp.empty(ends, dtype=np.int64)
    sizes = np.int32(clusters), np.int32(ends), np.float64(skewers.tie)
    numbers = np.int64(tile.first_pixel), np.int64(NOWHERE)
    launcher.launch(_BEST, blocks(ends), heights, winners, *sizes, *numbers, *results)
    return results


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
        _SEARCH,
        (blocks(2 * count, _BLOCK_ENDS), len(ends)),
        *launcher.tile_arguments(tile, None),
        *_visiting_order(launcher, tile, skewers),
        *map(place.constant, (ends, depths, skewers.directions, skewers.floors)),
        np.int32(count),
        np.int32(LEVELS),
        np.float64(skewers.tie),
        launcher.real.type(rounding_slack(bands, launcher.real)),
        *results,
    )
    return results


def _visiting_order(launcher: Launcher, tile: Tile, skewers: Skewers) -> Parts:
    place, xp, count = tile.place, tile.place.xp, len(skewers.clusters)
    keys, edges = xp.empty(tile.size, dtype=np.int16), xp.empty(count * LEVELS + 1, dtype=np.int64)
    launcher.launch(
        _KEYS,
        blocks(tile.size),
        *launcher.tile_arguments(tile, None),
        place.constant(skewers.clusters, launcher.real),
        np.int32(count),
        np.int32(LEVELS),
        launcher.real.type(skewers.per_step),
        keys,
    )
    order = xp.argsort(keys, stable=True)
    sizes = np.int64(tile.size), np.int32(edges.size)
    launcher.launch(_EDGES, blocks(edges.size), keys, order, *sizes, edges)
    return order, edges
