"""Small, awkward calls of each kernel, on which a twin is held to its definition."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from hsigpu._arrays import to_host
from hsigpu.kernels.archetypes import stepped
from hsigpu.kernels.constrained import Constrained, solve_constrained
from hsigpu.kernels.continuum import Continuum, continuum_removed
from hsigpu.kernels.cycles import cycled
from hsigpu.kernels.divergence import Divergence, divergence
from hsigpu.kernels.encoding import Encoding, agreement
from hsigpu.kernels.extremes import extremes, near_extremes
from hsigpu.kernels.extremes.bound import Skewers
from hsigpu.kernels.gather import gathered
from hsigpu.kernels.misfit import misfit
from hsigpu.kernels.models import Models, best_model
from hsigpu.kernels.moments import PREDICTORS, Moments, moments
from hsigpu.kernels.place import Place
from hsigpu.kernels.project import Projection, best_match, project
from hsigpu.kernels.project.definition import FINALS
from hsigpu.kernels.ring import Ring, ring_score
from hsigpu.kernels.tile import Decoding, Tile
from hsigpu.kernels.variant import TABLE_SIZE_LIMIT, Variant
from hsigpu.kernels.whiten import Whitening, whitened_score

KERNELS: dict[str, Callable[..., Any]] = {
    kernel.__name__: kernel
    for kernel in (
        project, best_match, moments, whitened_score, extremes, near_extremes, solve_constrained,
        misfit, divergence, agreement, continuum_removed, best_model, ring_score, gathered, cycled,
        stepped,
    )
}  # fmt: skip


@dataclass(frozen=True)
class Example:
    """One call of a kernel, on a tile whose place has no twins."""

    kernel: str
    tile: Tile
    args: tuple[Any, ...]

    def plain(self) -> Any:
        with np.errstate(all="ignore"):
            return KERNELS[self.kernel](self.tile, *self.args)

    def fused(self, twins: Any) -> Any:
        with np.errstate(all="ignore"):
            return twins.run(KERNELS[self.kernel], self.tile, *self.args)

    def check(self, twins: Any, elsewhere: "Example | None" = None) -> None:
        """elsewhere: the same call at another place, where the definition is to run."""
        both = self.fused(twins), (elsewhere or self).plain()
        results = [r if isinstance(r, tuple) else (r,) for r in both]
        in_float32 = self.kernel == "moments" and self.args[0].predictor is not None
        for got, expected in zip(*(map(to_host, parts) for parts in results), strict=True):
            share = {"f4": 1e-4, "f8": 1e-5 if in_float32 else 1e-7}.get(got.dtype.str[1:], 0)
            tolerance = share * np.abs(expected[np.isfinite(expected)]).max(initial=1)
            if got.shape != expected.shape or not np.allclose(got, expected, 0, tolerance, True):
                raise ArithmeticError(f"{self.kernel} differs from its definition")


def examples(
    variant: Variant,
    place: Place,
    shape: tuple[int, int, int] = (3, 47, 37),
    interleaves: tuple[tuple[int, ...], ...] = ((0, 1, 2), (0, 2, 1)),
    skewers: int = 37,
) -> list[Example]:
    """Calls that reach a variant, with ragged sizes, no-data, a mask, a bad band and a tie."""
    random = np.random.default_rng(0)
    rows, cols, bands = shape
    count = max(variant.size - 1, 3)
    spectra = random.uniform(100, 4000, (count, bands))
    mixed = random.dirichlet(np.full(count, 0.3), (rows, cols)) @ spectra
    values = np.rint(mixed + random.uniform(-90, 90, shape)).astype(variant.stored)
    values[0, -1] = values[0, cols // 2] = values[-1, -1] = spectra[0]  # extreme, and tied
    values[0, 0, 0] = 7
    kept = np.delete(np.arange(bands), 1) if bands > 2 else np.arange(bands)
    spectra = spectra[:, kept] / 2 + 3
    spectra[0] = values[0, -1, kept] / 2 + 3
    decoding = Decoding(kept, np.full(len(kept), 0.5), np.full(len(kept), 3.0), nodata=7)
    mask = place.put(np.arange(rows * cols).reshape(rows, cols) % 9 != 3)
    arguments = _arguments(variant, place, spectra, rows * cols, skewers)
    calls = []
    for number, args in enumerate(arguments * (len(interleaves) if len(arguments) == 1 else 1)):
        axes = interleaves[number % len(interleaves)]
        raw = place.xp.permute_dims(
            place.put(values.transpose(axes)), tuple(np.argsort(axes).tolist())
        )
        tile = Tile(raw, decoding, place, first_row=5, mask=mask)
        halo = variant.kernel == "moments" and rows > 1 and number % 2
        calls.append(Example(variant.kernel, replace(tile, halo=int(halo)), args))
    return calls


def _arguments(
    variant: Variant, place: Place, spectra: Any, pixels: int, skewers: int
) -> list[tuple[Any, ...]]:
    random = np.random.default_rng(1)
    (count, bands), mean = spectra.shape, spectra.mean(axis=0)
    if variant.kernel == "project":
        linear = Projection(spectra, center=mean, bias=spectra[:, 0])
        finals = FINALS[1:] if bands > 1 else FINALS[1:3]
        return [(linear,), *((Projection(spectra, final),) for final in finals)]
    if variant.kernel == "best_match":
        limits = np.where(np.arange(count) == 1, 0.0, np.inf)
        return [(Projection(spectra, "distance"), limits)]
    if variant.kernel == "moments":
        predictor = random.uniform(-0.5, 0.5, (bands, PREDICTORS)).astype(variant.real)
        rough = predictor.astype(float) if variant.real == "float32" else None
        return [(Moments(mean, True, neighbour, rough),) for neighbour in ((1, 1), (1, -1))]
    if variant.kernel == "whitened_score":
        whitener = random.normal(size=(max(bands - 2, 1), bands)) / 1000
        precise = variant.real == "float64"
        return [
            (Whitening(mean, whitener, targets, precise),) for targets in (spectra - mean, None)
        ]
    if variant.kernel == "solve_constrained":
        lift = np.eye(count) + random.uniform(0, 1 / count, (count, count))
        coordinates = random.normal(0, 0.3, (max(pixels // 16, 3), count))
        coordinates[1] = np.nan
        given = place.put(coordinates, variant.real)
        return [
            (given, Constrained(lift.T @ lift, lift, total, many))
            for many in (2**count, 1)[count > TABLE_SIZE_LIMIT :]  # with a table, and without
            for total in (True, False)
        ]
    if variant.kernel == "cycled":
        axes, some = np.linalg.qr(random.normal(size=(count, count)))[0], max(pixels // 32, 3)
        starts, middles = random.dirichlet(np.full(count, 0.5), (2, some))
        room = random.uniform(0.01, 0.1, some) / count
        room[1] = np.nan
        return [
            (*map(place.put, (starts, middles @ axes.T, room)), axes, random.uniform(0.5, 2, count))
        ]
    if variant.kernel == "gathered":
        return [(place.put(np.arange(pixels)[::-3] // 2), np.dtype(variant.real))]
    if variant.kernel == "stepped":
        points = random.normal(size=(max(pixels, count), min(bands, 32)))
        fractions = random.dirichlet(np.ones(count), len(points) // 2)
        recipes, weights = np.eye(count, len(points)), random.random(len(fractions))
        return [(points, recipes, fractions * (fractions > 0.5 / count), weights, 0.1)]
    if variant.kernel == "best_model":
        library = random.uniform(0.1, 0.9, (9, 12))
        members = np.array(list(combinations(range(9), variant.size)))
        inverses = np.linalg.inv(library[members] @ library[members].transpose(0, 2, 1))
        products = random.dirichlet(np.full(9, 0.2), pixels) @ library @ library.T
        products[1] = np.nan
        return [(place.put(products), Models(members, inverses, np.array([0.05, 0.9, 0.8, 1.0])))]
    if variant.kernel == "ring_score":
        whitened = random.normal(size=(pixels, 5))
        whitened[3::7] = np.nan
        return [(place.put(whitened), Ring((1, 3), (1, 15), True, 1e-3))]
    if variant.kernel == "misfit":
        return [(spectra, place.put(random.dirichlet(np.ones(count), pixels), variant.real))]
    if variant.kernel == "divergence":
        return [(Divergence(spectra),)]
    if variant.kernel == "agreement":
        return [(Encoding(spectra, 0.5),)]
    if variant.kernel == "continuum_removed":
        sources = np.insert(np.arange(bands)[::-1], 1, bands)
        return [(Continuum(np.cumsum(random.uniform(1, 9, bands)), sources),)]
    directions = random.normal(size=(skewers, bands))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    heights = np.concatenate([directions, -directions]) @ spectra.T
    floors = heights[:, 0] - 1e-3 if variant.kernel == "near_extremes" else heights.mean(axis=1)
    return [(Skewers(directions, floors, mean, 2100 * bands**0.5, spectra),)]
