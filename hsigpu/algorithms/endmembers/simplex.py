"""The corners of a point cloud: N-FINDR, VCA and ATGP."""

from functools import partial

import numpy as np

from hsigpu._arrays import Array, Host
from hsigpu._errors import InputError
from hsigpu.algorithms.common.linalg import DEPENDENCE, span
from hsigpu.algorithms.common.picking import highest_pixels
from hsigpu.engine import Scene
from hsigpu.kernels.arrays import squared_norms
from hsigpu.kernels.tile import Tile

_GAIN = 1 + 1e-7


def too_few(found: int, wanted: int) -> InputError:
    return InputError(
        f"the scene's pixels are mixtures of only {found} independent spectra, so {wanted} "
        "endmembers would be dependent. Ask for fewer."
    )


def barycentric(corners: Host) -> tuple[Host, Host]:
    """For `(n, n - 1)` corners: weights `(n, n - 1)` and offsets that give a point's fractions."""
    inverse = np.linalg.inv(np.column_stack([corners, np.ones(len(corners))]))
    return inverse[:-1].T, inverse[-1]


def largest_simplex(points: Host, start: Host | None = None) -> Host:
    """Which `n` of the `(m, n - 1)` points span a simplex that no single swap enlarges."""
    count = points.shape[1] + 1
    if start is None:
        chosen = [int((points**2).sum(axis=1).argmax())]
        rest = points - points[chosen[0]]
        size = np.abs(rest).max()
        for found in range(1, count):
            lengths = np.linalg.norm(rest, axis=1)
            if lengths.max() <= DEPENDENCE * size:
                raise too_few(found, count)
            chosen.append(int(lengths.argmax()))
            axis = rest[chosen[-1]] / lengths.max()
            rest = rest - np.outer(rest @ axis, axis)
        start = np.array(chosen)
    corners = start.copy()
    for _ in range(100 * count):
        # Swapping a corner for a point scales the volume by that point's fraction of it.
        weights, offsets = barycentric(points[corners])
        gains = np.abs(points @ weights.T + offsets)
        point, corner = np.unravel_index(gains.argmax(), gains.shape)
        if gains[point, corner] <= _GAIN:
            break
        corners[corner] = point
    return corners


def nfindr(reduced: Scene) -> Host:
    """The pixels of the largest simplex (Winter 1999) in a scene of `n - 1` components."""
    count = reduced.band_count + 1
    indices, points = atgp(reduced, count, lift=float(np.abs(reduced.sample).max()) or 1.0)
    corners = np.arange(count)
    for _ in range(10 * count):
        score = partial(_distances, *barycentric(points[corners]))
        gains, found, values = highest_pixels(reduced, "N-FINDR", score)
        if gains.max() <= _GAIN:
            break
        indices, points = np.concatenate([indices, found]), np.concatenate([points, values])
        corners = largest_simplex(points, corners)
    return np.asarray(indices[corners])


def atgp(scene: Scene, count: int, lift: float = 0.0) -> tuple[Host, Host]:
    """Indices and values of pixels, each the farthest from the span of those before it.

    A `lift` appends that constant to every pixel, which turns spans into affine hulls.
    """
    indices, points = np.empty(0, int), np.empty((0, len(scene.bands)))
    basis, longest = np.zeros((1, len(scene.bands) + 1)), 0.0
    for found in range(count):
        (length,), index, point = highest_pixels(scene, "ATGP", partial(_outside, basis, lift))
        longest = max(longest, length)
        if length <= DEPENDENCE**2 * longest:
            raise too_few(found, count)
        indices, points = np.concatenate([indices, index]), np.concatenate([points, point])
        basis = span(np.column_stack([points, np.full(len(points), lift)]))
    return indices, points


def vca(reduced: Scene, count: int, mean: Host | None, seed: int) -> Host:
    """Vertex component analysis (Nascimento and Bioucas-Dias 2005).

    With a `mean`, the scene has `n` uncentred components and is scaled onto a plane; without, it
    has `n - 1` centred ones, which suits noisy data.
    """
    random = np.random.default_rng(seed)
    lift = float(np.linalg.norm(reduced.sample, axis=1).max()) or 1.0
    indices, corners = [], np.eye(count)[-1:]
    for found in range(count):
        direction, basis = random.standard_normal(count), span(corners)
        direction -= basis.T @ (basis @ direction)
        if mean is None:
            score = partial(_distances, direction[None, :-1], direction[-1:] * lift)
        else:
            score = partial(_distances_on_plane, np.stack([direction, mean]))
        _, (index,), (point,) = highest_pixels(reduced, "VCA", score)
        if index in indices:
            raise too_few(found, count)
        indices.append(index)
        corners = np.vstack(
            [corners[:found], point if mean is not None else np.append(point, lift)]
        )
    return np.array(indices)


def _distances(weights: Host, offsets: Host, tile: Tile, values: Array) -> Array:
    return tile.place.xp.abs(values @ tile.place.constant(weights).T + tile.place.constant(offsets))


def _distances_on_plane(rows: Host, tile: Tile, values: Array) -> Array:
    products = values @ tile.place.constant(rows).T
    return tile.place.xp.where(
        products[:, 1:] > 0, tile.place.xp.abs(products[:, :1]) / products[:, 1:], 0.0
    )


def _outside(basis: Host, lift: float, tile: Tile, values: Array) -> Array:
    rows = tile.place.constant(basis)
    along = values @ rows[:, :-1].T + lift * rows[:, -1]
    return (squared_norms(values) + lift**2 - squared_norms(along))[:, None]
