"""Sums and Gram matrices of pixels and of their differences from a neighbour, in float64."""

from dataclasses import dataclass

import numpy as np

from hsigpu._arrays import Array, Host
from hsigpu.kernels.tile import Parts, Place, Tile, both, decode, flatten, is_band_major, twinned


@dataclass(frozen=True, eq=False)
class Moments:
    """What to accumulate: pixels less `shift`, differences from a `neighbour`, or both.

    neighbour: its offset (rows down, columns right). The tile needs a halo of that many rows.
    """

    shift: Host
    pixels: bool = True
    neighbour: tuple[int, int] | None = None

    def __call__(self, tile: Tile) -> Parts:
        return moments(tile, self)


@twinned
def moments(tile: Tile, wanted: Moments) -> Parts:
    """Count, sums and Gram matrix of the pixels, then those of the differences. Tiles add."""
    place = tile.place
    values, allowed = decode(tile, np.float64, wanted.shift if wanted.shift.any() else None)
    parts: Parts = ()
    if wanted.pixels:
        own = None if allowed is None else allowed[: tile.size]
        parts += _accumulate(place, values[: tile.size, :], own)
    if wanted.neighbour is not None:
        rows, cols = tile.raw.shape[:2]
        down, right = wanted.neighbour
        height, width = min(rows - tile.halo, rows - down), cols - abs(right)
        left = max(-right, 0)
        here = slice(0, height), slice(left, left + width)
        there = slice(down, down + height), slice(left + right, left + right + width)
        xp, bands = place.xp, values.shape[1]
        if min(height, width) < 1:
            return (
                *parts,
                *(place.full(shape, 0, float) for shape in ((), (bands,), (bands, bands))),
            )
        image = xp.reshape(values, (rows, cols, bands))
        if allowed is not None:
            allowed = xp.reshape(allowed, (rows, cols))
            allowed = xp.reshape(allowed[here] & allowed[there], (-1,))
        if is_band_major(image):
            planes = xp.permute_dims(image, (2, 0, 1))
            steps = xp.permute_dims(planes[(..., *here)] - planes[(..., *there)], (1, 2, 0))
        else:
            steps = image[(*here, ...)] - image[(*there, ...)]
        parts += _accumulate(place, flatten(steps), allowed)
    return parts


def _accumulate(place: Place, values: Array, allowed: Array | None) -> Parts:
    xp = place.xp
    if place.can_peek:
        if allowed is not None and not xp.all(allowed):
            values = values[allowed]
        sums = place.full(values.shape[0], 1, float) @ values
        if not xp.all(xp.isfinite(sums)):
            values = values[xp.all(xp.isfinite(values), axis=1)]
            sums = xp.sum(values, axis=0)
        count = place.full((), values.shape[0], float)
    else:
        valid = both(allowed, xp.all(xp.isfinite(values), axis=1))
        values = xp.where(valid[:, None], values, 0.0)
        count, sums = xp.sum(place.cast(valid, float)), xp.sum(values, axis=0)
    return count, sums, values.T @ values
