"""The pixel purity index: extreme pixels along many skewers, with exact pruning.

Projections are screened in the pixels' own precision, and every decision is taken in float64.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hsigpu._arrays import Array, Host, namespace
from hsigpu.kernels.tile import (
    Parts,
    Place,
    Tile,
    clamp,
    decode_valid,
    squared_norms,
    twinned,
    with_rows,
)

NOWHERE = 2**62
_PIXEL_BLOCK = 512
_SKEWER_BLOCK = 1024
_DEVICE_BLOCK_VALUES = 2**24


@dataclass(frozen=True, eq=False)
class Skewers:
    """Unit `directions` `(m, bands)`, and what is known of the ends of their projections.

    floors: `(2, m)`; only pixels with `s . r` or `-s . r` at least this high matter.
    center, scale: they bound a projection by `s . (r - c) <= |s * scale| |(r - c) / scale|`.
    tie: projections this close are equal, and the first pixel wins.
    """

    directions: Host
    floors: Host
    center: Host
    scale: Host
    tie: float

    @cached_property
    def reach(self) -> Host:
        """The least scaled radius at which a pixel can matter to each skewer."""
        middle = self.directions @ self.center
        nearest = np.minimum(self.floors[0] - middle, self.floors[1] + middle) - 2 * self.tie
        return np.asarray(nearest / np.linalg.norm(self.directions * self.scale, axis=1))

    @cached_property
    def columns(self) -> Host:
        return self.directions.T


@twinned
def extremes(tile: Tile, skewers: Skewers) -> Parts:
    """`(2, m)` highest `s . r` and `-s . r`, and their pixels, where they reach their floors."""
    place, count = tile.place, len(skewers.directions)
    xp = place.xp
    values, valid = decode_valid(tile, tile.real)
    directions = place.constant(skewers.directions)
    ends = [(place.full(count, -np.inf, float), place.full(count, NOWHERE, np.int64)) for _ in "+-"]
    blocks = list(_blocks(place, values, valid, skewers))
    contenders = _screen(tile, values, blocks, skewers) if place.can_peek and blocks else None
    for number, (members, _) in enumerate(blocks):
        if contenders is not None and not any(xp.any(flags[number, :]) for flags in contenders):
            continue
        place.stop_if_cancelled()
        block = place.cast(xp.take(values, members, axis=0), float).T
        for end, sign in enumerate((1.0, -1.0)):
            if contenders is None:
                heights = xp.where(xp.take(valid, members), directions @ (sign * block), -np.inf)
                ends[end] = merge_extremes(
                    ends[end], _top(heights, members, skewers.tie), skewers.tie
                )
            elif xp.any(chosen := contenders[end][number, :]):
                found = _top(directions[chosen] @ (sign * block), members, skewers.tie)
                merged = merge_extremes([part[chosen] for part in ends[end]], found, skewers.tie)
                ends[end] = tuple(
                    with_rows(old, chosen, new) for old, new in zip(ends[end], merged)
                )
    heights, pixels = (xp.stack(parts) for parts in zip(*ends))
    return heights, xp.where(heights > -np.inf, pixels + tile.first_pixel, NOWHERE)


def merge_extremes(first: Array, second: Array, tie: float) -> tuple[Array, Array]:
    xp = namespace(first[0])
    wins = (second[0] > first[0] + tie) | ((second[0] >= first[0] - tie) & (second[1] < first[1]))
    return xp.maximum(first[0], second[0]), xp.where(wins, second[1], first[1])


@twinned
def near_extremes(tile: Tile, skewers: Skewers) -> Array:
    """For each pixel, the number of floors that it reaches."""
    place = tile.place
    xp = place.xp
    values, valid = decode_valid(tile, tile.real)
    columns, floors = place.constant(skewers.columns), place.constant(skewers.floors)
    step = _SKEWER_BLOCK if place.can_peek else len(skewers.directions)
    pixels, counts = [], []
    for members, active in _blocks(place, values, valid, skewers):
        place.stop_if_cancelled()
        block = place.cast(xp.take(values, members, axis=0), float)
        total = place.full(members.shape[0], 0, np.int64)
        for start in range(0, active, step):
            part = slice(start, min(start + step, active))
            heights = block @ columns[:, part]
            for reached in (heights >= floors[0, part], heights <= -floors[1, part]):
                if place.can_peek:  # hits are few, and counting along an axis is slow
                    rows = xp.nonzero(xp.reshape(reached, (-1,)))[0] // reached.shape[1]
                    edges = xp.searchsorted(rows, place.arange(reached.shape[0] + 1))
                    total += edges[1:] - edges[:-1]
                else:
                    total += xp.sum(place.cast(reached, np.int32), axis=1, dtype=xp.int64)
        pixels.append(members)
        counts.append(place.cast(total, np.int32))
    if not place.can_peek:
        return xp.where(valid, xp.concat(counts), 0)
    if not pixels:
        return place.full(tile.size, 0, np.int32)
    order = xp.argsort(visited := xp.concat(pixels))
    return scatter(place, tile.size, xp.take(visited, order), xp.take(xp.concat(counts), order))


def scatter(place: Place, size: int, positions: Array, values: Array) -> Array:
    """`size` zeros with `values` at the ascending `positions`, of which there is at least one."""
    xp, every = place.xp, place.arange(size)
    slots = clamp(xp.searchsorted(positions, every), high=positions.shape[0] - 1)
    return xp.where(xp.take(positions, slots) == every, xp.take(values, slots), 0)


def _blocks(
    place: Place, values: Array, valid: Array, skewers: Skewers
) -> Iterator[tuple[Array, int]]:
    """Ascending pixel numbers, and how many leading skewers those pixels can matter to."""
    xp, count = place.xp, len(skewers.directions)
    if not place.can_peek:
        every, step = place.arange(values.shape[0]), max(1, _DEVICE_BLOCK_VALUES // count)
        for start in range(0, values.shape[0], step):
            yield every[start : min(start + step, values.shape[0])], count
        return
    radii = scaled_radii(place, values, valid, skewers.center, skewers.scale) * (1 + 1e-12)
    # Callers order the skewers by reach; this keeps the pruning exact in any order.
    reach = np.minimum.accumulate(skewers.reach[::-1])[::-1]
    kept = xp.nonzero(radii >= max(float(reach[0]), 0.0))[0]
    kept = xp.take(kept, xp.argsort(-xp.take(radii, kept), stable=False))
    for start in range(0, kept.shape[0], _PIXEL_BLOCK):
        members = kept[start : min(start + _PIXEL_BLOCK, kept.shape[0])]
        yield xp.sort(members), int(np.searchsorted(reach, float(radii[int(members[0])]), "right"))


def scaled_radii(place: Place, values: Array, valid: Array, center: Host, scale: Host) -> Array:
    """`|(r - center) / scale|` in float64, and -1 for invalid pixels."""
    offsets = place.cast(values, float) - place.constant(center)
    offsets /= place.constant(scale)
    return place.xp.where(valid, place.xp.sqrt(squared_norms(offsets)), -1.0)


def _screen(
    tile: Tile, values: Array, blocks: list[tuple[Array, int]], skewers: Skewers
) -> list[Array]:
    """For each end, `(blocks, m)` flags: may this block hold the tile's extreme?"""
    place, count = tile.place, len(skewers.directions)
    xp, columns = place.xp, place.constant(skewers.columns, tile.real)
    pixels = [xp.take(values, members, axis=0) for members, _ in blocks]
    highs, lows = [], []
    for block, (_, active) in zip(pixels, blocks):
        place.stop_if_cancelled()
        high, low = [], []
        for start in range(0, active, _SKEWER_BLOCK):
            heights = place.thin_product(
                block, columns[:, start : min(start + _SKEWER_BLOCK, active)]
            )
            high.append(xp.max(heights, axis=0))
            low.append(xp.min(heights, axis=0))
        unreached = place.full(count - active, np.inf, tile.real)
        highs.append(xp.concat([*high, -unreached]))
        lows.append(xp.concat([*low, unreached]))
    longest = float(xp.max(squared_norms(place.cast(xp.concat(pixels), float)))) ** 0.5
    slack = rounding_slack(values.shape[1], tile.real) * longest + 2 * skewers.tie
    floors = place.constant(skewers.floors)
    contenders = []
    for end, tops in enumerate((xp.stack(highs), -xp.stack(lows))):
        needed = xp.maximum(place.cast(xp.max(tops, axis=0), float), floors[end, :]) - 2 * slack
        contenders.append((tops >= place.cast(needed, tile.real)) & (tops > -np.inf))
    return contenders


def rounding_slack(bands: int, dtype: np.dtype[Any]) -> float:
    """A bound on the error of `s . r` for a unit `s`, as a share of `|r|`."""
    return (bands + 4) * float(np.finfo(dtype).eps)


def _top(heights: Array, members: Array, tie: float) -> tuple[Array, Array]:
    xp = namespace(heights)
    top = xp.max(heights, axis=1)
    tied = heights >= (top - tie)[:, None]
    tied = tied if xp is np else xp.astype(tied, xp.int8)
    return top, xp.take(members, xp.argmax(tied, axis=1))
