"""Launching cuda.cu."""

import numpy as np

from hsigpu._arrays import Array, Host
from hsigpu.kernels.cuda.launch import THREADS, Launcher, blocks
from hsigpu.kernels.project.definition import FINALS, Projection
from hsigpu.kernels.tile import Tile


def project(launcher: Launcher, tile: Tile, projection: Projection) -> Array:
    return _launch(launcher, tile, projection, None)


def best_match(launcher: Launcher, tile: Tile, projection: Projection, limits: Host) -> Array:
    return _launch(launcher, tile, projection, limits)


def _launch(launcher: Launcher, tile: Tile, projection: Projection, limits: Host | None) -> Array:
    place, count, labelling = tile.place, len(projection.weights), limits is not None
    scores = place.xp.empty((1 if labelling else tile.pixels, count), dtype=launcher.real)
    labels = place.xp.empty(tile.pixels if labelling else 1, dtype=np.int32)
    launcher.launch(
        0,
        blocks(tile.pixels, 2 * THREADS),
        *launcher.tile_arguments(tile, projection.origin),
        place.constant(projection.columns, launcher.real),
        place.constant(projection.offsets, launcher.real),
        np.int32(count),
        np.int32(FINALS.index(projection.final)),
        np.bool_(labelling),
        place.constant(projection.offsets if limits is None else limits, np.float64),
        scores,
        labels,
    )
    return labels if labelling else scores
