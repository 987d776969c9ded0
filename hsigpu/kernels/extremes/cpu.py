"""Calling cpu.cpp."""

import numpy as np

from hsigpu._arrays import Host
from hsigpu.kernels.cpu.library import Library, doubles, tile_arguments
from hsigpu.kernels.extremes.bound import LEVELS, Skewers, visiting_order
from hsigpu.kernels.extremes.definition import NOWHERE
from hsigpu.kernels.tile import Parts, Tile

# Ctrl-C is heard between calls, so each gets about this many multiplications at most.
_CALL_PRODUCTS = 2**34


def extremes(library: Library, tile: Tile, skewers: Skewers) -> Parts:
    heights, winners = np.full(len(skewers.floors), -np.inf), np.full(len(skewers.floors), NOWHERE)
    _search(library, "extremes", tile, skewers, heights, winners)
    return heights, np.where(winners < NOWHERE, winners + tile.first_pixel, NOWHERE)


def near_extremes(library: Library, tile: Tile, skewers: Skewers) -> Host:
    counts = np.zeros(tile.pixels, np.int32)
    _search(library, "near_extremes", tile, skewers, counts)
    return counts


def _search(library: Library, name: str, tile: Tile, skewers: Skewers, *results: Host) -> None:
    (order, edges), (ends, depths) = visiting_order(tile, skewers), skewers.by_gap
    source, (count, bands) = tile_arguments(tile), skewers.directions.shape
    at_once = max(1, len(ends) * _CALL_PRODUCTS // (2 * count * bands * tile.pixels))
    for first in range(0, len(ends), at_once):
        tile.place.stop_if_cancelled()
        stop = min(first + at_once, len(ends))
        library.call(
            name,
            np.dtype(np.float64),
            *source,
            *(count, stop - first, LEVELS),
            *(
                order,
                edges[first * LEVELS : stop * LEVELS + 1],
                ends[first:stop],
                depths[first:stop],
            ),
            *(doubles(tile, part) for part in (skewers.directions, skewers.floors)),
            *(np.asarray(skewers.clusters[first:stop], float), skewers.radius, skewers.tie),
            *results,
        )
