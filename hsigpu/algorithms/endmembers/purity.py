"""The pixel purity index (Boardman, Kruse and Green 1995)."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hsigpu._arrays import Array, Host, PathLike, namespace, real_host
from hsigpu._errors import InputError, check_count, check_number
from hsigpu._options import memory_budget, options
from hsigpu.engine import Layer, Scene, Work, as_scene, fold, map_pixels, one_blas_thread
from hsigpu.engine.scene import wrap
from hsigpu.kernels.arrays import clamp
from hsigpu.kernels.extremes import NOWHERE, extremes, merge_extremes, near_extremes
from hsigpu.kernels.extremes.bound import Scouts, Skewers
from hsigpu.kernels.project import Projection
from hsigpu.kernels.tile import Decoding, Parts, Tile, blank, decode_valid, plain_decoding

_SEED_SHARE, _FEWEST_SEEDS, _MOST_SEEDS = 0.03, 256, 8192
_SCOUTED_PIXELS = 400
_MOST_CLUSTERS, _CLUSTER_PIXELS, _TYPICAL_PIXELS, _ROUNDS = 64, 1024, 4096, 5
_BOUND_BYTES = 5  # for each cluster and end
_TILE_VALUES = 2**22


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
        near = replace(self.skewers, floors=self.skewers.floors - threshold - self.skewers.tie)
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
    center, radius, outermost, typical = _outline(scene)
    if (longest := np.linalg.norm(center) + radius) > 1e30:
        raise InputError(
            f"a pixel has values near {longest:.0e}, which must be fill. Declare it as no-data."
        )
    affordable = max(1, memory_budget() // 8 // (_BOUND_BYTES * 2 * len(directions)))
    groups = _cluster_centres(outermost, min(len(outermost) // _SCOUTED_PIXELS, affordable))
    scouts = Scouts(directions, np.full(2 * len(directions), -np.inf), center, radius, groups)
    # The true ends lie at least as far out as any pixel that is found.
    with options(device="cpu", progress=False):
        floors = _search(wrap(outermost), scouts)[0] - scouts.blur
    count = min(_MOST_CLUSTERS, scene.size // _CLUSTER_PIXELS, affordable)
    bounded = Skewers(
        directions,
        floors,
        center,
        radius,
        _cluster_centres(typical if len(typical) else outermost, count),
    )
    heights, winners = _search(scene, bounded)
    assert (winners < NOWHERE).all()
    return Extremes(scene, replace(bounded, floors=heights), winners.reshape(2, -1))


def _search(scene: Scene, skewers: Skewers) -> tuple[Host, ...]:
    skewers.by_gap  # noqa: B018 (once, before threads and workers each make their own)
    merge = partial(merge_extremes, tie=skewers.tie)
    tiling = _tiling(scene, len(skewers.directions))
    return fold(scene, Work("PPI", partial(_extremes, skewers), merge, **tiling))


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


def _outline(scene: Scene) -> tuple[Host, float, Host, Host]:
    """A centre, a radius that holds every pixel, the outermost pixels, and some typical ones."""
    center, deviation = scene.sample.mean(axis=0), scene.sample.std(axis=0)
    unit = deviation.max() or np.abs(center).max() or 1.0
    # Measured halfway to whitened, the outermost pixels lie in about the most directions.
    scale = unit * np.sqrt(np.maximum(deviation / unit, 1e-3))
    affordable = max(memory_budget() // 32 // center.nbytes, 16)
    most = min(int(np.clip(_SEED_SHARE * scene.size, _FEWEST_SEEDS, _MOST_SEEDS)), affordable)
    stride = max(scene.size // min(_TYPICAL_PIXELS, affordable), 1)
    decoding = scene.decoding if scene.stage is None else plain_decoding(scene.band_count)
    kernel = _Outline(
        Projection(center[None] / scale, "distance"), decoding.divided(scale), most, stride
    )
    work = Work("PPI bounds", kernel, kernel.merge, **_tiling(scene, 0))
    distances, outermost, typical = fold(scene, work)
    outermost, typical = (part[np.isfinite(part).all(axis=1)] for part in (outermost, typical))
    return center, float(1.001 * distances.max() * scale.max()) or 1.0, outermost, typical


@dataclass(frozen=True, eq=False)
class _Outline:
    """Gathers the `most` farthest pixels with their distances, and every `stride`th pixel."""

    distance: Projection
    scaled: Decoding
    most: int
    stride: int

    def __call__(self, tile: Tile) -> Parts:
        place, xp = tile.place, tile.place.xp
        # In float64, so that a huge value is far away, and not invalid.
        scaled = replace(tile, raw=place.cast(tile.raw, float), decoding=self.scaled)
        distances = self.distance(scaled)[:, 0]
        distances = xp.where(xp.isnan(distances), -1.0, distances)
        farthest = self._farthest(distances)
        regular = place.arange(tile.size)[
            -tile.first_pixel % self.stride % tile.size :: self.stride
        ]
        outermost, typical = (
            blank(place, *decode_valid(tile.only(pixels), np.float64))
            for pixels in (farthest, regular)
        )
        return xp.take(distances, farthest), outermost, typical

    def merge(self, first: Parts, second: Parts) -> Parts:
        xp = namespace(first[0])
        distances, outermost, typical = (xp.concat(pair, axis=0) for pair in zip(first, second))
        farthest = self._farthest(distances)
        return xp.take(distances, farthest), xp.take(outermost, farthest, axis=0), typical

    def _farthest(self, distances: Array) -> Array:
        return namespace(distances).argsort(-distances, stable=False)[
            : min(self.most, distances.shape[0])
        ]


def _cluster_centres(points: Host, count: int) -> Host:
    """A few rounds of k-means. The bound needs good centres, not the best."""
    count, middle = max(1, min(count, len(points))), points.mean(axis=0)
    unit = np.abs(points - middle).max() or 1.0
    points = ((points[:: max(1, len(points) // (48 * count))] - middle) / unit).astype(np.float32)
    centres = points[:: len(points) // count][:count]
    for _ in range(_ROUNDS):
        nearest = (points @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
        members = np.equal(nearest, np.arange(count)[:, None]).astype(np.float32)
        centres = (members @ points + centres) / (members.sum(axis=1, keepdims=True) + 1)
    return np.asarray(centres.astype(float) * unit + middle)


def _extremes(skewers: Skewers, tile: Tile) -> Parts:
    return extremes(tile, skewers)


def _near(skewers: Skewers, tile: Tile) -> Array:
    return near_extremes(tile, skewers)


def _tally(pixels: Host, counts: Host, tile: Tile) -> Array:
    """Zeros, with `counts` at those of the ascending `pixels` that lie in the tile."""
    place, xp = tile.place, tile.place.xp
    first, stop = np.searchsorted(pixels, (tile.first_pixel, tile.first_pixel + tile.size)).tolist()
    if first == stop:
        return place.full(tile.size, 0, np.int32)
    positions = place.constant(pixels, np.int64)[first:stop] - tile.first_pixel
    slots = clamp(xp.searchsorted(positions, place.arange(tile.size)), high=stop - first - 1)
    found = xp.take(place.constant(counts, np.int32)[first:stop], slots)
    return xp.where(xp.take(positions, slots) == place.arange(tile.size), found, 0)
