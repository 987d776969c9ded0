"""Random tiles in every layout, and each kernel on them beside a float64 oracle."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from hsigpu.algorithms.unmixing.mixing import Mixing
from hsigpu.benchmark import oracles
from hsigpu.kernels.continuum import Continuum
from hsigpu.kernels.divergence import Divergence
from hsigpu.kernels.encoding import Encoding
from hsigpu.kernels.examples import Example
from hsigpu.kernels.extremes import bound
from hsigpu.kernels.extremes.bound import Skewers
from hsigpu.kernels.extremes.cpu import _visiting_order
from hsigpu.kernels.models import Models
from hsigpu.kernels.moments import Moments
from hsigpu.kernels.place import Place
from hsigpu.kernels.project import Projection
from hsigpu.kernels.ring import Ring
from hsigpu.kernels.tile import Decoding, Tile
from hsigpu.kernels.whiten import Whitening
from tests.helpers import INTERLEAVES, assert_kkt

BANDS = (1, 2, 3, 7, 16, 17, 31, 33, 65, 224, 2151)
DTYPES = ("i2", "u2", "f4", "f8", ">i2", "u1", "i4")
LAYOUTS = (*INTERLEAVES, "flipped", "stepped", "pixel list")


def laid_out(values, dtype, layout, misalignment):
    """Only the bytes of the view hold its values, so reading beside them shows."""
    axes = INTERLEAVES.get(layout, (0, 2, 1) if layout == "flipped" else (0, 1, 2))
    steps = {"flipped": (-1, -1, -1), "stepped": (2, 3, 2)}.get(layout, (1, 1, 1))
    shape = [abs(steps[axis]) * values.shape[axis] for axis in axes]
    block = np.full(np.prod(shape) * np.dtype(dtype).itemsize + misalignment, 0x5A, np.uint8)
    whole = np.ndarray(shape, dtype, block, misalignment).transpose(np.argsort(axes))
    view = whole[tuple(slice(None, None, step) for step in steps)]
    view[...] = values
    view.flags.writeable = False
    return view


class Case:
    """A tile, its `(pixels, bands)` values in float64, and which of those are `valid`."""

    def __init__(self, seed, bands, dtype, layout, shape=None):
        self.recipe = seed, bands, dtype, layout
        self.random = random = np.random.default_rng(seed)
        rows, cols = int(random.integers(2, 5)), int(random.integers(9, 24 if bands > 300 else 90))
        rows, cols = shape or ((rows * cols, 1) if layout == "pixel list" else (rows, cols))
        stored = bands + int(random.integers(0, 3)) * (seed % 2)
        self.count = int(random.choice([1, 2, 3, 7, 13, 17, 35]))
        top = {"u1": 250, "u2": 65_000}.get(dtype, 30_000)
        corners = random.uniform(0.1, 0.9, (4, stored))
        raw = random.dirichlet(np.full(4, 0.4), (rows, cols)) @ corners
        raw = np.rint(top * (raw + random.uniform(-0.05, 0.05, raw.shape)))
        raw[0, 0] = raw[-1, -1] = raw[1, 0] = np.rint(top * corners[0])  # ties
        kept = np.sort(random.choice(stored, bands, replace=False))
        # Gains are powers of two and offsets whole, so that decoding is exact in float32.
        gain = 2.0 ** random.integers(-1, 2, bands) if seed % 3 == 0 else None
        offset = random.integers(0, 9, bands) * 1.0 if seed % 3 == 0 else None
        nodata, mask = (
            3 if seed % 5 < 3 else None,
            random.random((rows, cols)) > 0.1 if seed % 4 == 1 else None,
        )
        for hole in [nodata] * (nodata is not None) + [np.nan, np.inf, -np.inf] * ("f" in dtype):
            raw[tuple(random.integers(raw.shape))] = hole
        used = raw[..., kept].reshape(-1, bands)
        self.valid = (np.isfinite(used) & (used != nodata)).all(axis=1)
        self.valid &= True if mask is None else mask.ravel()
        decoded = used * (1 if gain is None else gain) + (0 if offset is None else offset)
        self.pixels = np.where(self.valid[:, None], decoded, decoded[self.valid][0])
        self.mean = np.rint(self.pixels.mean(axis=0))
        self.spectra = self.pixels[random.integers(rows * cols, size=self.count)]
        self.spectra[1:] += (
            random.normal(0, top, (self.count - 1, bands))
            * np.logspace(-4, -1.7, self.count - 1)[:, None]
        )
        view = laid_out(raw, dtype, layout, seed % 7 % 4)
        decoding = Decoding(kept, gain, offset, nodata)
        self.tile = Tile(view, decoding, Place(np, "cpu"), first_row=3, mask=mask)
        self.rounding = float(np.finfo(self.tile.real).eps)

    def results(self, twins, kernel, *args, tile=None):
        """The twin's, and the definition's."""
        example = Example(kernel, tile or self.tile, args)
        return example.fused(twins), example.plain()

    def expect(self, results, expected, tolerance):
        expected = np.where(self.valid[:, None], expected, np.nan)
        for result in results:
            assert result.shape == expected.shape
            assert (np.isnan(result) == np.isnan(expected)).all(), "invalid pixels differ"
            assert not (np.abs(result - expected) > tolerance).any(), "values differ"


def project(case, twins):
    x, s, single = case.pixels, case.spectra, case.tile.real == "f4"
    bias, close = case.random.normal(size=len(s)), 30 * case.rounding
    linear = case.results(twins, "project", Projection(s, center=case.mean + 0.3, bias=bias))
    # An offset is added in the working float, which rounds at the size of the values.
    sizes = np.abs(x - case.mean * (case.tile.decoding.offset is None)) @ np.abs(s).T + np.abs(
        s
    ).sum(axis=1)
    case.expect(linear, (x - (case.mean + 0.3)) @ s.T + bias, close * sizes)
    u, v = (a / np.linalg.norm(a, axis=1, keepdims=True) for a in (x, s))
    angles = 2 * np.arctan2(*(np.linalg.norm(u[:, None] + sign * v, axis=2) for sign in (-1, 1)))
    allowed = np.where(angles < 0.02, 3e-7, 3e-5) if single else 1e-7
    case.expect(case.results(twins, "project", Projection(s, "angle")), angles, allowed)
    case.expect(case.results(twins, "project", Projection(-s, "angle")), np.pi - angles, 3e-5)
    distances = np.linalg.norm(x[:, None] - s, axis=2)
    allowed = (3e-5 if single else 1e-9) * distances + 1e-7 * np.linalg.norm(x, axis=1).max()
    case.expect(case.results(twins, "project", Projection(s, "distance")), distances, allowed)
    if x.shape[1] > 2:
        pearson = np.maximum(np.corrcoef(x, s)[: len(x), len(x) :], 0)
        found = case.results(twins, "project", Projection(s, "correlation"))
        case.expect(found, pearson, 3e-5 if single else 1e-12)


def best_match(case, twins):
    spectra = np.concatenate([case.spectra, case.spectra[:1]])  # the first of equals wins
    distances = np.linalg.norm(case.pixels[:, None] - spectra, axis=2)
    limit, lowest = distances.min(axis=1).mean() + 0.1, np.sort(distances[:, :-1], axis=1)
    expected = np.where(case.valid & (lowest[:, 0] <= limit), distances.argmin(axis=1) + 1, 0)
    clear = np.abs(lowest[:, 0] / limit - 1) > 1e-4
    clear &= (lowest[:, 1:2] > lowest[:, :1] * 1.001 + 1).all(axis=1)
    limits = np.full(len(spectra), limit)
    twin, plain = case.results(twins, "best_match", Projection(spectra, "distance"), limits)
    assert (twin[clear] == expected[clear]).all(), "labels differ"
    # BLAS may round two equal columns differently.
    assert (np.where(plain == len(spectra), 1, plain)[clear] == expected[clear]).all()


def moments(case, twins):
    _moments(case, twins)
    if len(case.mean) < 100:  # and large enough for chains of every length, with rows left over
        shape = int(case.random.integers(2, 20)), int(case.random.integers(64, 100))
        _moments(Case(*case.recipe, shape), twins)


def _moments(case, twins):
    (rows, cols), bands = case.tile.raw.shape[:2], len(case.mean)
    down, right = [(1, 1), (1, -1), (0, 1), (1, 0)][case.random.integers(4)]
    tile = replace(case.tile, halo=down * int(case.random.integers(2)))
    image = np.where(case.valid[:, None], case.pixels, np.nan).reshape(rows, cols, bands)
    around = np.pad(image, ((0, 1), (1, 1), (0, 0)), constant_values=np.nan)
    steps = image - around[down : down + rows, 1 + right : 1 + right + cols]
    weights = case.random.integers(-4, 5, (bands, 4)) / 8
    for predictor in [None, weights][: 1 + (tile.real == "f4")]:
        expected = []
        for values in (image - case.mean, steps):
            values = values[: rows - tile.halo].reshape(-1, bands)
            errors = values = values[np.isfinite(values).all(axis=1)]
            for back in range(1, 5) if predictor is not None else ():
                errors = (
                    errors - np.pad(values, ((0, 0), (back, 0)))[:, :bands] * weights[:, back - 1]
                )
            expected += [len(errors), errors.sum(axis=0), errors.T @ errors]
        wanted = Moments(case.mean, True, (down, right), predictor)
        for result in case.results(twins, "moments", wanted, tile=tile):
            for got, exact in zip(result, expected, strict=True):
                allowed = (1e-13 if predictor is None else 2e-6) * np.abs(exact).max()
                allowed += 0.5 * (np.ndim(exact) == 1 and predictor is not None)
                assert np.abs(got - exact).max() <= allowed, "sums differ"


def whitened_score(case, twins):
    bands = len(case.mean)
    whitener = case.random.normal(size=(min(max(bands - 1, 1), 70), bands)) / 1000
    mean, targets = case.mean + 0.3, case.spectra - case.mean - 0.3
    z, t = (case.pixels - mean) @ whitener.T, targets @ whitener.T
    lengths = (z**2).sum(axis=1, keepdims=True)
    for precise in (False, True):
        close = 1e-11 if precise or case.tile.real == "f8" else 2e-5
        found = case.results(twins, "whitened_score", Whitening(mean, whitener, None, precise))
        case.expect(found, lengths, close * lengths.max())
        found = case.results(twins, "whitened_score", Whitening(mean, whitener, targets, precise))
        cosines = (z @ t.T) ** 2 / lengths / (t**2).sum(axis=1)
        case.expect(found, cosines, close * np.sqrt(lengths.max() / lengths))


def extremes(case, twins):
    x, count = case.pixels, int(case.random.integers(1, 60))
    directions = case.random.normal(size=(count, x.shape[1]))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    heights = np.array([(x * s).sum(axis=1) for s in (*directions, *-directions)])
    heights[:, ~case.valid] = -np.inf
    radius = np.linalg.norm(x - case.mean, axis=1).max() + 1
    floors = heights.max(axis=1) - radius * case.random.uniform(0.01, 0.3, 2 * count)
    skewers = Skewers(directions, floors, case.mean, float(radius), case.spectra)
    for tops, pixels in case.results(twins, "extremes", skewers):
        assert (pixels - case.tile.first_pixel == heights.argmax(axis=1)).all(), "pixels differ"
        np.testing.assert_allclose(
            tops, heights.max(axis=1), rtol=0, atol=1e-12 * np.abs(x).sum(axis=1).max()
        )
    for counts in case.results(twins, "near_extremes", skewers):
        assert (counts == (heights >= floors[:, None]).sum(axis=0)).all(), "counts differ"


def visiting_order(case, twins):
    apart = np.linalg.norm(case.pixels[:, None] - case.spectra, axis=2)
    radius = float(np.linalg.norm(case.pixels - case.mean, axis=1).max() + 1)
    direction = np.eye(1, len(case.mean))
    floors = np.array([1, -1]) * case.mean[0] + np.median(apart.min(axis=1)) + 1
    skewers = Skewers(direction, floors, case.mean, radius, case.spectra)
    with np.errstate(all="ignore"):
        both = _visiting_order(twins, case.tile, skewers), bound.visiting_order(case.tile, skewers)
    for order, edges in both:
        assert sorted(order[: edges[-1]]) == np.flatnonzero(case.valid).tolist()
        keys = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        clusters, places = np.divmod(keys, bound.LEVELS)
        exact = np.minimum(apart[order[: edges[-1]], clusters] / skewers.step, bound.LEVELS - 1)
        above = exact - (bound.LEVELS - 1 - places)
        assert ((above > -0.1) & (above < 1.001)).all(), "levels differ"


def solve_constrained(case, twins):
    bands = len(case.mean)
    spectra = case.random.uniform(0.2, 1.8, (min(case.count, bands), bands)) * case.mean
    mixing, x = Mixing(spectra), case.pixels[case.valid]
    coordinates = np.where(case.valid[:, None], case.pixels @ mixing.reducer.T, np.nan)
    for sum_to_one in (True, False):
        problem = mixing.problem(sum_to_one, 1)
        # From no free fraction to all of them, and whatever the answer is.
        likely = case.random.random(coordinates.shape) + case.random.uniform(
            -1.2, 0.2, (len(coordinates), 1)
        )
        for given in (problem, replace(problem, likely=likely)):
            for found in case.results(twins, "solve_constrained", coordinates, given):
                assert np.isnan(found[~case.valid]).all()
                assert_kkt(x, spectra, found[case.valid], sum_to_one)
        Example("solve_constrained", case.tile, (coordinates.astype("f4"), problem)).check(twins)


def misfit(case, twins):
    fractions = case.random.dirichlet(np.ones(case.count), len(case.pixels))
    errors = np.sqrt(((case.pixels - fractions @ case.spectra) ** 2).mean(axis=1, keepdims=True))
    found = case.results(twins, "misfit", case.spectra, fractions)
    case.expect(found, errors, 10 * case.rounding * case.pixels.max())


def divergence(case, twins):
    expected = oracles.divergence(case.pixels, case.spectra)
    allowed = 10 * case.rounding * np.sqrt(expected) + 100 * case.rounding * expected + 1e-13
    case.expect(case.results(twins, "divergence", Divergence(case.spectra)), expected, allowed)


def agreement(case, twins):
    x, s = (a * a.shape[1] > a.sum(axis=1, keepdims=True) for a in (case.pixels, case.spectra))
    shares = (x[:, None] == s).mean(axis=2)
    found = case.results(twins, "agreement", Encoding(case.spectra, 0.5))
    case.expect(found, np.where(shares < 0.5, 0, shares), 1e-15)


def continuum_removed(case, twins):
    bands = len(case.mean)
    positions = np.cumsum(case.random.uniform(1, 9, bands))
    exact = oracles.continuum_removed(case.pixels, positions) if bands > 1 else case.pixels * 0 + 1
    sources = case.random.permutation(bands + 1)
    expected = np.column_stack([exact, np.full(len(exact), np.nan)])[:, sources]
    found = case.results(twins, "continuum_removed", Continuum(positions, sources))
    case.expect(found, expected, case.rounding + 1e-12)


def best_model(case, twins):
    library, size = case.random.uniform(0.1, 0.9, (7, 9)), 1 + case.count % 3
    pixels = case.random.dirichlet(np.full(7, 0.2), len(case.pixels)) @ library
    members, limits = np.array(list(combinations(range(7), size))), np.array([0.05, 0.9, 0.7, 1])
    expected = np.full((len(pixels), 2), -1.0)
    for number, rows in enumerate(members):
        f = np.linalg.lstsq(library[rows].T, pixels.T)[0].T
        explained = ((f @ library[rows]) ** 2).sum(axis=1)
        allowed = (f.min(1) >= 0.05) & (f.max(1) <= 0.9) & (np.abs(f.sum(1) - 0.85) <= 0.15)
        better = allowed & (explained > expected[:, 0]) & case.valid
        expected[better] = np.c_[explained, explained * 0 + number][better]
    models = Models(members, np.linalg.inv(library[members] @ library[members].mT), limits)
    products = np.where(case.valid[:, None], pixels @ library.T, np.nan)
    for found in case.results(twins, "best_model", products, models):
        assert np.allclose(found, expected, 1e-9), "models differ"


def ring_score(case, twins):
    rows, cols, size = *map(int, case.random.integers(7, 13, 2)), 1 + case.count % 6
    values = case.random.normal(size=(rows, cols, size))
    values[case.random.random((rows, cols)) < 0.1] = np.nan
    tile = Tile(values, None, case.tile.place, lead=case.count % 2, halo=case.count % 3)
    ring = Ring((1, 3), (5, 7), True, 1e-14)
    expected = oracles.local_rx(values, ring.inner, ring.outer)[tile.lead : rows - tile.halo]
    for found in case.results(twins, "ring_score", values.reshape(-1, size), ring, tile=tile):
        assert np.allclose(found.ravel(), expected.ravel(), 1e-9, equal_nan=True), "scores differ"


def gathered(case, twins):
    chosen = case.random.integers(len(case.pixels), size=3 * case.count)
    expected = np.where(case.valid[:, None], case.pixels, np.nan)[chosen]
    for dtype in (case.tile.real, np.dtype("f8")):
        for found in case.results(twins, "gathered", chosen, dtype):
            assert found.dtype == dtype and np.array_equal(found, expected, True), "pixels differ"


def stepped(case, twins):
    random, n, depth = case.random, min(case.count, 9), min(len(case.mean), 33)
    points = random.normal(size=(len(case.pixels) // 2, depth)) * 10.0 ** random.integers(-25, 25)
    # Each has a twin that float32 can hardly tell from it.
    points = np.concatenate([points, points * (1 + 3e-8 * random.normal(size=points.shape))])
    fractions = random.dirichlet(np.ones(n), len(points) // 2) * (random.random((1, n)) > 0.1)
    fractions[fractions < 0.3 / n] = 0
    weights, recipes = random.random(len(fractions)), random.dirichlet(np.ones(len(points)), n)

    def misfit(recipes):
        return weights @ ((points[: len(weights)] - fractions @ recipes @ points) ** 2).sum(axis=1)

    for inward in (0.1, 0.0):
        fused, plain = case.results(twins, "stepped", points, recipes, fractions, weights, inward)
        assert (fused >= 0).all() and np.allclose(fused.sum(axis=1), 1)
        assert np.allclose(fused, plain, 0, 1e-6), "aims differ"
    assert misfit(fused) <= misfit(recipes)
    # With the true corners, and fractions that fit exactly, there is nowhere to go.
    corners = points[-n:]
    exact, recipes = np.concatenate([fractions @ corners, corners]), np.eye(n + len(weights))[-n:]
    for found in case.results(twins, "stepped", exact, recipes, fractions, weights, 0.0):
        assert np.allclose(found @ exact, corners, 0, 1e-9 * np.abs(points).max())


CHECKS = (
    project, best_match, moments, whitened_score, extremes, solve_constrained, misfit, divergence,
    agreement, continuum_removed, best_model, ring_score, gathered, stepped, visiting_order,
)  # fmt: skip


def cases(most_bands=BANDS[-1]):
    """Each dtype in each layout, while band counts, sizes, decoding and alignment go round."""
    pairs = [(dtype, layout) for dtype in DTYPES for layout in LAYOUTS]
    for seed, (dtype, layout) in enumerate(pairs + pairs[:24]):
        bands = min(BANDS[seed % len(BANDS)], most_bands)
        yield Case(seed, 100 if bands > 300 and seed > 25 else bands, dtype, layout)
