"""Calling cpu.cpp."""

import numpy as np

from hsigpu._arrays import Host
from hsigpu.kernels.archetypes.definition import LEAST_STEP, OVERSHOOT, STEPS
from hsigpu.kernels.cpu.library import Library
from hsigpu.kernels.tile import Tile


def stepped(
    library: Library,
    tile: Tile,
    points: Host,
    recipes: Host,
    fractions: Host,
    weights: Host,
    inward: float,
) -> Host:
    moved = np.array(recipes, float, order="C")
    sizes, settings = (*points.shape, *fractions.shape), (STEPS, OVERSHOOT, LEAST_STEP, inward)
    library.call("stepped", moved.dtype, *sizes, *settings, points, fractions, weights, moved)
    return moved
