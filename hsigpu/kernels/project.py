"""Batched projection: k dot products with each pixel, and a final step."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hsigpu._arrays import Array, Host
from hsigpu.kernels.tile import Place, Tile, blank, both, decode, squared_norms, twinned, with_rows

FINALS = ("linear", "angle", "distance", "correlation")
# Past these limits float32 would lose more than about 1e-5 to cancellation; project.cu has the same.
_CLOSE_COSINE = 0.9997
_CLOSE_SHARE = 0.02
_NORM_RANGE = (1e-30, 1e37)


@dataclass(frozen=True, eq=False)
class Projection:
    """`weights` is `(k, bands)`. With `y = r - center`, the result for a row `w` is:

    linear: `w . y + bias`.
    angle: the angle between `w` and `r`.
    distance: `|r - w|`.
    correlation: Pearson's, between `w` and `r`, with negatives set to 0.
    """

    weights: Host
    final: str = "linear"
    center: Host | None = None
    bias: Host | None = None
    precise: bool = False

    def __call__(self, tile: Tile) -> Array:
        return project(tile, self)

    def real(self, tile: Tile) -> np.dtype[Any]:
        return np.dtype(np.float64) if self.precise else tile.real

    @cached_property
    def origin(self) -> Host | None:
        """The centre as float32 holds it; `offsets` makes up for the rounding."""
        center = self.weights.mean(axis=0) if self.final == "distance" else self.center
        return None if center is None else center.astype(np.float32).astype(np.float64)

    @cached_property
    def columns(self) -> Host:
        """`(bands, k + 1)`: the prepared weights, then ones, whose product shows validity."""
        rows = self.weights
        if self.final == "distance":
            rows = rows - self.origin
        elif self.final == "correlation":
            rows = rows - rows.mean(axis=1, keepdims=True)
        if self.final in ("angle", "correlation"):
            rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        return np.concatenate([rows.T, np.ones((rows.shape[1], 1))], axis=1)

    @cached_property
    def offsets(self) -> Host:
        if self.final == "distance":
            return np.asarray((self.columns[:, :-1] ** 2).sum(axis=0))
        offsets = np.zeros(len(self.weights)) if self.bias is None else self.bias
        if self.origin is not None and self.center is not None:
            offsets = offsets + self.weights @ (self.origin - self.center)
        return offsets


@twinned
def project(tile: Tile, projection: Projection) -> Array:
    """`(pixels, k)` results, NaN in invalid pixels."""
    place, dtype = tile.place, projection.real(tile)
    xp, linear = place.xp, projection.final == "linear"
    # Where close pixels cannot be picked out for a second try, all get float64 at once.
    working = dtype if linear or place.can_peek else np.dtype(np.float64)
    values, allowed = decode(tile, working, projection.origin)
    products = place.thin_product(values, place.constant(projection.columns, working))
    valid = both(allowed, xp.isfinite(products[:, -1]))
    if linear:
        scores = products[:, :-1]
        if projection.offsets.any():
            scores = scores + place.constant(projection.offsets, working)
        return blank(place, scores, valid)
    scores, rough = _finish(place, projection, values, products, working)
    if rough is not None and xp.any(rough := rough & valid):
        again = place.cast(values[rough], np.float64)
        products = place.thin_product(again, place.constant(projection.columns, np.float64))
        exact, _ = _finish(place, projection, again, products, np.dtype(np.float64))
        scores = with_rows(scores, rough, place.cast(exact, working))
    return blank(place, place.cast(scores, dtype), valid)


def _finish(
    place: Place, projection: Projection, values: Array, products: Array, dtype: np.dtype[Any]
) -> tuple[Array, Array | None]:
    """The final step, and in float32 the pixels whose result it leaves rough."""
    xp, single = place.xp, dtype.itemsize == 4
    dots, sums, norms = products[:, :-1], products[:, -1], squared_norms(values)
    if projection.final == "angle":
        cosines = dots / xp.sqrt(xp.where(norms > 0, norms, np.nan))[:, None]
        close = xp.abs(cosines) > _CLOSE_COSINE
        # In float32, a cosine beyond 1 is close, and is done again.
        scores = xp.acos(cosines if single else xp.clip(cosines, -1.0, 1.0))
    elif projection.final == "distance":
        sizes = norms[:, None] + place.constant(projection.offsets, dtype)
        squares = sizes - 2 * dots
        close = squares < _CLOSE_SHARE * sizes
        scores = xp.sqrt(xp.where(squares < 0, 0.0, squares))
    else:
        means = sums / values.shape[1]
        spread = norms - sums * means if single else squared_norms(values - means[:, None])
        close = (spread < _CLOSE_SHARE * norms)[:, None]
        spread = xp.where(spread > 1e-28 * norms, spread, np.nan)
        scores = xp.clip(dots / xp.sqrt(spread)[:, None], 0.0, 1.0)
    if not single:
        return scores, None
    rough = (norms < _NORM_RANGE[0]) | (norms > _NORM_RANGE[1])
    return scores, (rough | xp.any(close, axis=1)) if xp.any(close) else rough


@twinned
def best_match(tile: Tile, projection: Projection, limits: Host) -> Array:
    """`label_best` of a projection; only its twin saves anything, by never storing the scores."""
    highest = projection.final in ("linear", "correlation")
    return label_best(tile.place, project(tile, projection), highest, limits)


def label_best(place: Place, scores: Array, highest: bool, limits: Host) -> Array:
    """The first best of `(pixels, k)` scores, from 1; 0 if none, or if it is past its limit."""
    xp = place.xp
    costs = -scores if highest else scores
    if place.may_have(undefined := xp.isnan(costs)):
        costs = xp.where(undefined, np.inf, costs)
    best = xp.argmin(costs, axis=1)
    cost = xp.take(xp.reshape(costs, (-1,)), best + place.arange(costs.shape[0]) * costs.shape[1])
    cost, limit = place.cast(cost, np.float64), xp.take(place.constant(limits), best)
    accepted = (cost <= (-limit if highest else limit)) & (cost < np.inf)
    return place.cast(xp.where(accepted, best + 1, 0), np.int32)
