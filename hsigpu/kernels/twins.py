"""Compiling the fused kernels on first use, and trusting each only after it matches its twin."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsigpu._arrays import to_host
from hsigpu._errors import notice
from hsigpu.kernels.constrained import Constrained, solve_constrained
from hsigpu.kernels.extremes import Skewers, extremes, near_extremes
from hsigpu.kernels.launch import Launcher, Variant, choose_variant, source
from hsigpu.kernels.moments import Moments, moments
from hsigpu.kernels.project import FINALS, Projection, best_match, project
from hsigpu.kernels.tile import Decoding, Place, Tile
from hsigpu.kernels.whiten import Whitening, whitened_score

KERNELS: dict[str, Callable[..., Any]] = {
    kernel.__name__: kernel
    for kernel in (
        project,
        best_match,
        moments,
        whitened_score,
        extremes,
        near_extremes,
        solve_constrained,
    )
}


class Twins:
    """The fused kernels of one device."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._functions: dict[str, Any] = {}
        self._launchers: dict[Variant, Launcher] = {}
        self.failures: dict[str, str] = {}

    def run(self, kernel: str, tile: Tile, *args: Any) -> Any:
        """The kernel's result, or None if the array-API path has to give it."""
        variant = choose_variant(kernel, tile, *args)
        launcher = None if variant is None else self.trusted(variant, tile.place)
        return None if launcher is None else getattr(launcher, kernel)(tile, *args)

    def trusted(self, variant: Variant, place: Place) -> Launcher | None:
        with self._lock:
            if variant.kernel not in self.failures and variant not in self._launchers:
                try:
                    launcher = Launcher(variant, self.compiled)
                    for example in examples(variant, Place(place.xp, place.device, can_peek=False)):
                        example.check(launcher)
                    self._launchers[variant] = launcher
                except MemoryError:
                    raise
                except Exception as error:  # whatever the compiler or the driver raises
                    self._give_up(variant.kernel, error)
            return None if variant.kernel in self.failures else self._launchers[variant]

    def _give_up(self, kernel: str, error: Exception) -> None:
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        if reason not in self.failures.values():
            notice(
                f"the fused CUDA kernel '{kernel}' cannot be used ({reason}); the slower array-API "
                "path takes its place. Run `hsigpu doctor`."
            )
        self.failures[kernel] = reason

    def compiled(self, function: str) -> Any:
        import cupy

        if function not in self._functions:
            module = cupy.RawModule(
                code=source(function), options=("--std=c++17",), name_expressions=[function]
            )
            self._functions[function] = module.get_function(function)
        return self._functions[function]


@dataclass(frozen=True)
class Example:
    """One call of a kernel, on a tile whose place has no twins."""

    kernel: str
    tile: Tile
    args: tuple[Any, ...]

    def plain(self) -> Any:
        with np.errstate(all="ignore"):
            return KERNELS[self.kernel](self.tile, *self.args)

    def fused(self, launcher: Launcher) -> Any:
        return getattr(launcher, self.kernel)(self.tile, *self.args)

    def check(self, launcher: Launcher) -> None:
        results = [
            r if isinstance(r, tuple) else (r,) for r in (self.fused(launcher), self.plain())
        ]
        for got, expected in zip(*(map(to_host, parts) for parts in results), strict=True):
            share = {"f4": 1e-4, "f8": 1e-7}.get(got.dtype.str[1:], 0)
            tolerance = share * np.abs(expected[np.isfinite(expected)]).max(initial=1)
            if got.shape != expected.shape or not np.allclose(got, expected, 0, tolerance, True):
                raise ArithmeticError(f"{self.kernel} differs from its array-API twin")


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
        return [(Moments(mean, True, neighbour),) for neighbour in ((1, 1), (1, -1))]
    if variant.kernel == "whitened_score":
        whitener = random.normal(size=(max(bands - 2, 1), bands)) / 1000
        return [(Whitening(mean, whitener, targets),) for targets in (spectra - mean, None)]
    if variant.kernel == "solve_constrained":
        lift = np.eye(count) + random.uniform(0, 1 / count, (count, count))
        coordinates = random.normal(0, 0.3, (max(pixels // 16, 3), count))
        coordinates[1] = np.nan
        given = place.put(coordinates, variant.real)
        return [
            (given, Constrained(lift.T @ lift, lift, total, len(coordinates)))
            for total in (True, False)
        ]
    directions = random.normal(size=(skewers, bands))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    heights = np.stack([directions, -directions]) @ spectra.T
    floors = (
        heights[:, :, 0] - 1e-3 if variant.kernel == "near_extremes" else heights.mean(axis=2) - 1e3
    )
    return [(Skewers(directions, floors, mean, np.ones(bands), 1e-9),)]
