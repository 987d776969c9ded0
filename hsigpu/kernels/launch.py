"""Launching the fused twins. CuPy checks no argument, so every scalar has an explicit type."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

from hsigpu._arrays import Array, Host, host_dtype
from hsigpu.kernels.constrained import TOLERANCE, Constrained
from hsigpu.kernels.extremes import NOWHERE, Skewers, rounding_slack
from hsigpu.kernels.moments import Moments
from hsigpu.kernels.project import FINALS, Projection
from hsigpu.kernels.tile import Parts, Tile, is_band_major
from hsigpu.kernels.whiten import Whitening

C_TYPES = {"int16": "short", "uint16": "unsigned short", "float32": "float", "float64": "double"}
PROJECTION_SIZES = (4, 16, 32)
SOLVER_SIZES = (4, 8, 16, 32)
MOST_PPI_BANDS = 64

_THREADS = 128
_BLOCK_SKEWERS = 32
_BLOCKS_TO_FILL_A_DEVICE = 2048
_FILES = {"expand": "moments", "quadratic": "whiten"}

Compile = Callable[[str], Any]


@dataclass(frozen=True)
class Variant:
    """What selects a twin's compiled code: raw and working dtypes, and a rounded-up k."""

    kernel: str
    stored: str
    real: str
    size: int = 0

    @property
    def functions(self) -> list[str]:
        """The template instances that it launches."""
        stored, real = C_TYPES[self.stored], C_TYPES[self.real]
        return {
            "project": [f"project<{stored}, {real}, {self.size}>"],
            "best_match": [f"project<{stored}, {real}, {self.size}>"],
            "moments": [f"expand<{stored}, double>"],
            "whitened_score": [f"expand<{stored}, {real}>", f"quadratic<{real}>"],
            "extremes": [f"extremes<{stored}, {real}, false>"],
            "near_extremes": [f"extremes<{stored}, {real}, true>"],
            "solve_constrained": [f"constrained<{real}, {self.size}>"],
        }[self.kernel]


def all_variants() -> list[Variant]:
    variants = []
    for stored in C_TYPES:
        real = "float64" if stored == "float64" else "float32"
        for size in PROJECTION_SIZES:
            variants += [
                Variant(kernel, stored, real, size) for kernel in ("project", "best_match")
            ]
        variants.append(Variant("moments", stored, "float64"))
        variants += [
            Variant(k, stored, real) for k in ("whitened_score", "extremes", "near_extremes")
        ]
    reals = ("float32", "float64")
    return variants + [
        Variant("solve_constrained", r, r, size) for r in reals for size in SOLVER_SIZES
    ]


def source(function: str) -> str:
    """The CUDA text that defines a template instance."""
    name = function.partition("<")[0]
    folder = resources.files("hsigpu.kernels")
    return "\n".join(
        (folder / file).read_text() for file in ("tile.cuh", f"{_FILES.get(name, name)}.cu")
    )


def choose_variant(kernel: str, tile: Tile, *args: Any) -> Variant | None:
    """None for what is beyond the twin's limits."""
    if kernel == "solve_constrained":
        real = host_dtype(args[0]).name
        size = next((size for size in SOLVER_SIZES if size >= args[0].shape[1]), None)
        return None if size is None else Variant(kernel, real, real, size)
    stored = host_dtype(tile.raw)
    if stored.name not in C_TYPES or any(step % stored.itemsize for step in tile.raw.strides):
        return None
    if kernel in ("project", "best_match"):
        size = next((size for size in PROJECTION_SIZES if size >= len(args[0].weights)), None)
        return None if size is None else Variant(kernel, stored.name, tile.real.name, size)
    if kernel.endswith("extremes") and (
        len(tile.decoding.bands) > MOST_PPI_BANDS or tile.size >= 2**31 - 1
    ):
        return None
    return Variant(kernel, stored.name, "float64" if kernel == "moments" else tile.real.name)


class Launcher:
    """One method for each twinned kernel, with that kernel's arguments and results."""

    def __init__(self, variant: Variant, compiled: Compile) -> None:
        self._functions = [compiled(function) for function in variant.functions]
        self._real, self._size = np.dtype(variant.real), variant.size

    def project(self, tile: Tile, projection: Projection) -> Array:
        return self._project(tile, projection, None)

    def best_match(self, tile: Tile, projection: Projection, limits: Host) -> Array:
        return self._project(tile, projection, limits)

    def _project(self, tile: Tile, projection: Projection, limits: Host | None) -> Array:
        place, count, labelling = tile.place, len(projection.weights), limits is not None
        scores = place.xp.empty((1 if labelling else tile.size, count), dtype=self._real)
        labels = place.xp.empty(tile.size if labelling else 1, dtype=np.int32)
        self._launch(
            0,
            _blocks(tile.size, 2 * _THREADS),
            *self._tile(tile, projection.origin),
            place.constant(projection.columns, self._real),
            place.constant(projection.offsets, self._real),
            np.int32(count),
            np.int32(FINALS.index(projection.final)),
            np.bool_(labelling),
            place.constant(projection.offsets if limits is None else limits, np.float64),
            scores,
            labels,
        )
        return labels if labelling else scores

    def moments(self, tile: Tile, wanted: Moments) -> Parts:
        parts: Parts = ()
        for neighbour in [None] * wanted.pixels + [wanted.neighbour] * (
            wanted.neighbour is not None
        ):
            matrix = self._expand(tile, wanted.shift, neighbour)
            gram = matrix @ matrix.T
            parts += (gram[-1, -1], gram[-1, :-1], gram[:-1, :-1])
        return parts

    def whitened_score(self, tile: Tile, whitening: Whitening) -> Array:
        matrix = self._expand(tile, whitening.origin, None)
        whitened = tile.place.constant(whitening.rows, self._real) @ matrix
        rank = len(whitening.whitener)
        targets = len(whitening.rows) - rank
        scores = tile.place.xp.empty((tile.size, max(targets, 1)), dtype=self._real)
        sizes = np.int64(tile.size), np.int32(rank), np.int32(targets)
        contiguous = tile.place.xp.ascontiguousarray(whitened)
        self._launch(1, _blocks(tile.size), contiguous, matrix[-1], *sizes, scores)
        return scores

    def _expand(self, tile: Tile, center: Host, neighbour: tuple[int, int] | None) -> Array:
        matrix = tile.place.xp.empty((len(center) + 1, tile.size), dtype=self._real)
        pairing = np.bool_(neighbour is not None), *map(np.int32, neighbour or (0, 0))
        self._launch(
            0, _blocks(tile.size), *self._tile(tile, center), np.int64(tile.size), *pairing, matrix
        )
        return matrix

    def extremes(self, tile: Tile, skewers: Skewers) -> Parts:
        xp = tile.place.xp
        heights, winners, _ = self._extremes(tile, skewers, counting=False)
        top = xp.max(heights, axis=0)
        tied = (heights >= top - skewers.tie) & (heights > -np.inf)
        pixels = xp.where(tied, tile.place.cast(winners, np.int64) + tile.first_pixel, NOWHERE)
        return top, xp.min(pixels, axis=0)

    def near_extremes(self, tile: Tile, skewers: Skewers) -> Array:
        return self._extremes(tile, skewers, counting=True)[2]

    def _extremes(self, tile: Tile, skewers: Skewers, counting: bool) -> Parts:
        place, (count, bands) = tile.place, skewers.directions.shape
        groups = _blocks(count, _BLOCK_SKEWERS)
        splits = min(_blocks(tile.size), _blocks(_BLOCKS_TO_FILL_A_DEVICE, groups))
        shape = 1 if counting else (splits, 2, count)
        results = (
            place.xp.empty(shape, dtype=np.float64),
            place.xp.empty(shape, dtype=np.int32),
            place.xp.zeros(tile.size if counting else 1, dtype=np.int32),
        )
        self._launch(
            0,
            (groups, splits),
            *self._tile(tile, None),
            place.constant(skewers.directions),
            place.constant(skewers.floors),
            np.int32(count),
            np.float64(skewers.tie),
            self._real.type(rounding_slack(bands, self._real)),
            *results,
        )
        return results

    def solve_constrained(self, tile: Tile, coordinates: Array, problem: Constrained) -> Array:
        place, (pixels, count) = tile.place, coordinates.shape
        fractions = place.xp.empty((pixels, count), dtype=self._real)
        self._launch(
            0,
            _blocks(pixels * self._size),
            place.xp.ascontiguousarray(coordinates),
            place.constant(problem.gram),
            place.constant(problem.lift),
            np.int64(pixels),
            np.int32(count),
            np.bool_(problem.sum_to_one),
            np.float64(TOLERANCE),
            fractions,
        )
        return fractions

    def _launch(self, function: int, grid: int | tuple[int, int], *args: Any) -> None:
        self._functions[function]((grid,) if isinstance(grid, int) else grid, (_THREADS,), args)

    def _tile(self, tile: Tile, center: Host | None) -> tuple[Any, ...]:
        """The arguments for TILE_PARAMETERS in tile.cuh."""
        place, decoding, raw = tile.place, tile.decoding, tile.raw
        stored = host_dtype(raw)
        vectors = (
            (decoding.gain, decoding.ones),
            (decoding.offset, decoding.zeros),
            (center, decoding.zeros),
        )
        return (
            raw,
            place.constant(decoding.ones, bool) if tile.mask is None else tile.mask,
            place.constant(decoding.bands, np.int32),
            *(
                place.constant(plain if given is None else given, self._real)
                for given, plain in vectors
            ),
            stored.type(decoding.nodata or 0),
            np.bool_(decoding.nodata is not None),
            np.bool_(tile.mask is not None),
            np.bool_(is_band_major(raw)),
            np.int32(len(decoding.bands)),
            np.int64(raw.shape[0] * raw.shape[1]),
            np.int64(raw.shape[1]),
            *(np.int64(step // stored.itemsize) for step in raw.strides),
        )


def _blocks(items: int, per_block: int = _THREADS) -> int:
    return -(-items // per_block)
