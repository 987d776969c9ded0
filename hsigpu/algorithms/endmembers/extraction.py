"""Finding a scene's pure materials."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hsigpu._arrays import Host
from hsigpu._errors import InputError, check_choice, check_count, notice
from hsigpu.algorithms.common.linalg import falling_eigh, with_fixed_signs
from hsigpu.algorithms.common.picking import as_library, pixels_at
from hsigpu.algorithms.endmembers import simplex
from hsigpu.algorithms.endmembers.counting import can_count, hysime, structured_components
from hsigpu.algorithms.endmembers.purity import Extremes, check_skewers, find_extremes
from hsigpu.algorithms.statistics.estimates import Statistics, gather_statistics
from hsigpu.algorithms.transforms.components import Transform, mnf, pca
from hsigpu.data.library import Library
from hsigpu.engine import Scene, Work, as_scene, derive, fold, public_call
from hsigpu.kernels.arrays import squared_norms
from hsigpu.kernels.project import Projection
from hsigpu.kernels.tile import Parts, Tile, decode_valid

METHODS = ("ppi", "nfindr", "vca", "atgp")
COMPONENTS = 20
_MOST_COUNTED = 20
# A corner's neighbours are this pure, and within this many deviations of the noise.
_IMPURITY = 0.2
_DEVIATIONS = 3


@dataclass(frozen=True, eq=False)
class Survey:
    """What one statistics pass tells of a scene. `mnf` is None without usable neighbours."""

    scene: Scene
    stats: Statistics
    pca: Transform
    mnf: Transform | None

    @property
    def rank(self) -> int:
        """The dimensions that the pixels fill, beyond float32's rounding."""
        if self.stats._root is not None:
            return len(self.stats._root.whitener(self.stats._varying))
        values = self.pca.eigenvalues
        return int((values > max(1e-13 * values[0], 4e-15 * (self.stats.mean**2).max())).sum())

    def count(self, n: int | None) -> int:
        """`n` if it is possible, or else the number of materials that the evidence supports."""
        if n is None:
            n = min(hysime(self.stats), self.rank + 1, len(self.scene.bands))
            if self.mnf is not None and structured_components(self.mnf, self.stats.count):
                n = min(n, 1 + max(int((self.mnf.eigenvalues > 2).sum()), 1))
            if n > _MOST_COUNTED:
                notice(
                    f"the scene shows about {n} materials; {_MOST_COUNTED} are taken. Set n (-n) "
                    "to choose."
                )
            return min(n, _MOST_COUNTED)
        n = check_count("the number of endmembers", n)
        if n > len(self.scene.bands):
            raise InputError(
                f"there are more endmembers ({n}) than usable bands ({len(self.scene.bands)}). Ask "
                "for fewer."
            )
        if n > self.rank + 1:
            raise simplex.too_few(self.rank + 1, n)
        return n

    def space(self, n: int) -> Transform:
        """MNF, unless neighbours differ by more than noise: then it cannot order the signal."""
        if self.mnf is not None and structured_components(self.mnf, self.stats.count) >= n - 1:
            return self.mnf
        return self.pca

    def reduced(self, transform: Transform, components: int) -> Scene:
        count = max(1, min(components, len(transform.eigenvalues), self.rank))
        return derive(
            self.scene.in_float64(transform._precise), transform.name, transform._forward(count)
        )


def survey(scene: Scene) -> Survey:
    scene = scene.staying_on_device()
    transform = None
    if scene.is_image and min(scene.shape) > 1:
        stats, noise = gather_statistics(scene, True, "lowerright", needs_noise=False)
        if noise.count > len(scene.bands) and noise._varying.any():
            transform = mnf(scene, stats=stats, noise=noise)
    else:
        (stats,) = gather_statistics(scene)
    return Survey(scene, stats, pca(scene, stats=stats), transform)


@public_call
def extract_endmembers(
    x: Any,
    n: int | None = None,
    *,
    method: str = "ppi",
    skewers: int = 10_000,
    components: int = COMPONENTS,
    seed: int = 0,
    mask: Any = None,
) -> Library:
    """`n` endmembers of `(..., bands)` (counted if None), with their pixels in `positions`.

    ppi: the largest simplex among the purest pixels in MNF space. Each corner is averaged with
        its near neighbours, against noise. `skewers` and `components` are PPI's.
    nfindr, vca, atgp: the published methods; their endmembers are single pixels.
    """
    check_choice("method", method, METHODS)
    seed, skewers = check_count("seed", seed, 0), check_skewers(skewers)
    known = survey(as_scene(x, mask))
    n = known.count(n)
    if method != "ppi":
        return pixel_endmembers(known, n, method, seed)
    space = known.space(n)
    reduced = known.reduced(space, max(check_count("components", components), n - 1))
    return corner_endmembers(known, n, space, find_extremes(reduced, skewers, seed))


def pixel_endmembers(known: Survey, n: int, method: str, seed: int) -> Library:
    scene, stats = known.scene, known.stats
    if method == "atgp" or n == 1:
        indices, spectra = simplex.atgp(scene, n)
        return as_library(scene, spectra, indices)
    if method == "nfindr":
        indices = simplex.nfindr(known.reduced(known.pca, n - 1))
    elif _signal_to_noise(known, n) < 10**1.5 * n:
        indices = simplex.vca(known.reduced(known.pca, n - 1), n, None, seed)
    else:
        basis = with_fixed_signs(falling_eigh(stats.autocorrelation)[1][:n])
        indices = simplex.vca(derive(scene, "VCA", Projection(basis)), n, basis @ stats.mean, seed)
    return as_library(scene, pixels_at(scene, indices), indices)


def _signal_to_noise(known: Survey, n: int) -> float:
    """VCA's estimate, as a ratio of powers."""
    values = known.pca.eigenvalues
    total, outside = values.sum() + known.stats.mean @ known.stats.mean, values[n:].sum()
    return float((total * (1 - n / len(values)) - outside) / outside) if outside > 0 else np.inf


def corner_endmembers(known: Survey, n: int, space: Transform, found: Extremes) -> Library:
    """From PPI's candidates in `space`. The most abundant in the scene's mean comes first."""
    scene = known.scene
    candidates = np.unique(found.winners)
    points = pixels_at(found.scene, candidates)
    if n == 1:
        return as_library(
            scene, known.stats.mean[None], candidates[(points**2).sum(axis=1).argmin()][None]
        )
    if len(candidates) < n:
        raise InputError(
            f"PPI found {len(candidates)} pure pixels for {n} endmembers. Use more skewers."
        )
    corners = simplex.largest_simplex(points[:, : n - 1])
    corners = corners[np.argsort(-simplex.barycentric(points[corners, : n - 1])[1], kind="stable")]
    indices, spectra = candidates[corners], pixels_at(scene, candidates[corners])
    weights, offsets = simplex.barycentric(points[corners, : n - 1])
    axes, mean = known.pca.components[: n - 1], known.stats.mean
    both = Projection(
        np.concatenate([weights @ space.components[: n - 1], axes]),
        center=mean,
        bias=np.concatenate([offsets, np.zeros(n - 1)]),
    )
    # Where n spectra explain all but noise, noise is all that a corner should be averaged over.
    # Otherwise the materials themselves vary, and all pixels that are pure enough count.
    varied = can_count(known.stats) and hysime(known.stats) > n
    radius = np.inf if varied else _DEVIATIONS * np.sqrt(known.pca.eigenvalues[n - 1] * (n - 1))
    kernel = partial(_neighbour_sums, both, (spectra - mean) @ axes.T, float(radius))
    members, sums = fold(scene, Work("Averaging endmembers", kernel))
    averaged = np.where(members[:, None] > 0, sums / np.maximum(members, 1)[:, None], spectra)
    return as_library(scene, averaged, indices)


def _neighbour_sums(both: Projection, corners: Host, radius: float, tile: Tile) -> Parts:
    """How many pixels lie near each corner, and the sum of their spectra."""
    place, count = tile.place, len(corners)
    xp, projected = place.xp, both(tile)
    if place.can_peek:  # few pixels are near any corner, so only those are decoded again
        close = xp.nonzero(xp.reshape(projected[:, :count] >= 1 - _IMPURITY, (-1,)))[0] // count
        if not close.shape[0]:
            return place.full(count, 0, float), place.full(
                (count, len(tile.decoding.bands)), 0, float
            )
        close = xp.sort(xp.unique_values(close))
        tile, projected = tile.only(close), xp.take(projected, close, axis=0)
    fractions, position = (
        place.cast(projected[:, :count], float),
        place.cast(projected[:, count:], float),
    )
    nearest = xp.argmax(xp.where(xp.isnan(fractions), 0.0, fractions), axis=1)
    owner = place.cast(nearest[:, None] == place.arange(count), float)
    pure = xp.all(xp.abs(fractions - owner) <= _IMPURITY, axis=1)
    near = squared_norms(position - xp.take(place.constant(corners), nearest, axis=0)) <= radius**2
    members = owner * place.cast(pure & near, float)[:, None]
    return xp.sum(members, axis=0), members.T @ decode_valid(tile, np.float64)[0]
