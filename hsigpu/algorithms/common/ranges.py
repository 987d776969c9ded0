"""The least and the greatest of each column of per-pixel values, tile by tile."""

import numpy as np

from hsigpu._arrays import Array, namespace
from hsigpu.kernels.tile import Parts


def range_of(values: Array) -> Parts:
    xp = namespace(values)
    invalid = xp.isnan(values)
    low, high = xp.where(invalid, np.inf, values), xp.where(invalid, -np.inf, values)
    return xp.min(low, axis=0), xp.max(high, axis=0)


def wider_range(first: Parts, second: Parts) -> Parts:
    xp = namespace(first[0])
    return xp.minimum(first[0], second[0]), xp.maximum(first[1], second[1])
