"""The pixel purity index (Boardman, Kruse and Green 1995)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hsigpu._arrays import Array, Host, PathLike, namespace, real_host
from hsigpu._errors import InputError, check_count, check_number
from hsigpu.engine import Layer, Scene, Work, as_scene, fold, map_pixels, one_blas_thread
from hsigpu.kernels.extremes import (
    NOWHERE,
    Skewers,
    extremes,
    merge_extremes,
    near_extremes,
    rounding_slack,
    scaled_radii,
    scatter,
)
from hsigpu.kernels.tile import Parts, Tile, decode_valid

_SEED_SHARE, _FEWEST_SEEDS, _MOST_SEEDS = 0.02, 256, 8192
_TILE_VALUES = 2**21


@dataclass(frozen=True, eq=False)
class Extremes:
    """`winners`: `(2, m)` pixels at both ends of each skewer, in the order of drawing."""

    scene: Scene
    skewers: Skewers
    winners: Host

    def counts(self, threshold: float = 0, out: PathLike | None = None) -> Any:
        layer = Layer(["PPI"], squeeze=True, integer=True, out=out)
        if threshold == 0:
            tally = partial(_tally, *np.unique(self.winners, return_counts=True))
            return map_pixels(self.scene, "PPI counts", tally, layer)
        near = _by_reach(
            replace(self.skewers, floors=self.skewers.floors - threshold - self.skewers.tie)
        )[0]
        return map_pixels(
            self.scene, "PPI counts", partial(_near, near), layer, **_tiling(self.scene, 0)
        )

    def convergence(self) -> Host:
        """How many distinct pixels have been extreme after each skewer."""
        first_seen = np.unique(self.winners.T.ravel(), return_index=True)[1] // 2
        return np.cumsum(np.bincount(first_seen, minlength=self.winners.shape[1]))


@one_blas_thread()
def ppi(
    x: Any,
    *,
    skewers: Any = 10_000,
    threshold: float = 0,
    seed: int = 0,
    mask: Any = None,
    out: PathLike | None = None,
) -> Any:
    """How often each pixel of `(..., bands)` is at an end of a projection `s . r`, as `(...)`.

    `x` is used as it is, and is normally the first MNF components.

    skewers: how many random unit vectors, or the `(n, bands)` vectors themselves.
    threshold: pixels within this distance of an end score too; MNF's unit is the noise.
    """
    threshold = check_number("threshold", threshold)
    return find_extremes(as_scene(x, mask).staying_on_device(), skewers, seed).counts(
        threshold, out
    )


def find_extremes(scene: Scene, skewers: Any, seed: int) -> Extremes:
    directions = _directions(scene, skewers, seed)
    center, deviation = scene.sample.mean(axis=0), scene.sample.std(axis=0)
    # Any scale gives a true bound. Halfway to whitened gives about the tightest.
    scale = (
        np.sqrt(np.maximum(deviation, 1e-3 * deviation.max())) if deviation.any() else 1 + deviation
    )
    keep = partial(
        _outermost_of, int(np.clip(_SEED_SHARE * scene.size, _FEWEST_SEEDS, _MOST_SEEDS))
    )
    outermost = Work(
        "PPI bounds", partial(_outermost, keep, center, scale), keep, **_tiling(scene, 0)
    )
    radii, seeds = fold(scene, outermost)
    longest = np.linalg.norm(center) + radii.max() * scale.max()
    if longest > 1e30:
        raise InputError(
            f"a pixel has values near {longest:.0e}, which must be fill. Declare it as no-data."
        )
    tie = rounding_slack(len(center), np.dtype(float)) * float(longest)
    floors = _floors(directions, seeds[radii >= 0], center) - 2 * tie
    ordered, order = _by_reach(Skewers(directions, floors, center, scale, tie))
    merge = partial(merge_extremes, tie=tie)
    heights, winners = fold(
        scene, Work("PPI", partial(_extremes, ordered), merge, **_tiling(scene, len(directions)))
    )
    assert (winners < NOWHERE).all()
    return Extremes(scene, replace(ordered, floors=heights), winners[:, np.argsort(order)])


def _directions(scene: Scene, skewers: Any, seed: int) -> Host:
    if np.isscalar(skewers):
        shape = check_count("skewers", skewers), len(scene.bands)
        vectors = np.random.default_rng(check_count("seed", seed, 0)).standard_normal(shape)
    else:
        vectors = np.asarray(real_host(skewers, "skewers"), np.float64)
        if (
            vectors.ndim != 2
            or not len(vectors)
            or vectors.shape[1] not in (scene.band_count, len(scene.bands))
        ):
            raise InputError(
                f"skewers must be (n, {scene.band_count}) for these bands; they are "
                f"{vectors.shape}."
            )
        vectors = vectors[:, scene.bands] if vectors.shape[1] == scene.band_count else vectors
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        raise InputError("every skewer must be finite and not zero.")
    return np.asarray(vectors / lengths)


def _tiling(scene: Scene, skewers: int) -> dict[str, Any]:
    """Large tiles, since pruning sorts within each; smaller ones if skewers are very many."""
    width = max(len(scene.decoding.bands), 24, skewers // 500)
    return {"width": width, "pixels": _TILE_VALUES // width}


def _floors(directions: Host, seeds: Host, center: Host) -> Host:
    """What the outermost pixels reach on each skewer: the true ends lie at least as far out."""
    offsets = seeds - center
    size = max(float(np.linalg.norm(offsets, axis=1).max()), 1e-300)
    points, rows = np.ascontiguousarray(offsets.T / size, np.float32), directions.astype(np.float32)
    blocks = (rows[start : start + 32] @ points for start in range(0, len(rows), 32))
    reached = np.concatenate([(block.max(axis=1), -block.min(axis=1)) for block in blocks], axis=1)
    middle = directions @ center
    slack = rounding_slack(len(center), points.dtype)
    return np.asarray((reached.astype(float) - slack) * size + (middle, -middle))


def _by_reach(skewers: Skewers) -> tuple[Skewers, Host]:
    order = np.argsort(skewers.reach, kind="stable")
    return replace(
        skewers, directions=skewers.directions[order], floors=skewers.floors[:, order]
    ), order


def _outermost(keep: Callable[[Parts], Parts], center: Host, scale: Host, tile: Tile) -> Parts:
    values, valid = decode_valid(tile, np.float64)
    return keep((scaled_radii(tile.place, values, valid, center, scale), values))


def _outermost_of(most: int, *found: Parts) -> Parts:
    xp = namespace(found[0][0])
    radii, values = (
        found[0] if len(found) == 1 else (xp.concat(part, axis=0) for part in zip(*found))
    )
    kept = xp.argsort(-radii, stable=False)[: min(most, radii.shape[0])]
    return xp.take(radii, kept), xp.take(values, kept, axis=0)


def _extremes(skewers: Skewers, tile: Tile) -> Parts:
    return extremes(tile, skewers)


def _near(skewers: Skewers, tile: Tile) -> Array:
    return near_extremes(tile, skewers)


def _tally(pixels: Host, counts: Host, tile: Tile) -> Array:
    place = tile.place
    positions = place.constant(pixels, np.int64) - tile.first_pixel
    return scatter(place, tile.size, positions, place.constant(counts, np.int32))
