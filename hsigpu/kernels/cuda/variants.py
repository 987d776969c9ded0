"""The template instances of the CUDA twins, and which of them a call needs."""

from collections.abc import Sequence
from importlib import resources
from typing import Any

import numpy as np

from hsigpu._arrays import host_dtype
from hsigpu.kernels.tile import Tile
from hsigpu.kernels.variant import TABLE_SIZE_LIMIT, Variant

C_TYPES = {"int16": "short", "uint16": "unsigned short", "float32": "float", "float64": "double"}
PROJECTION_SIZES = (4, 16, 32)
GROUP_SIZES = (4, 8, 16, 32)
SOLVER_SIZES = (4, 8, TABLE_SIZE_LIMIT, 16, 32)
MOST_PPI_BANDS = 64

_FOLDERS = {
    "expand": "moments", "quadratic": "whiten", "pivoted": "constrained",
    "visiting_keys": "extremes", "key_edges": "extremes", "best_of_clusters": "extremes",
}  # fmt: skip


def lanes(count: int) -> int:
    """How many share a pixel with this many unknowns."""
    return next(size for size in GROUP_SIZES if size >= count)


def functions_of(variant: Variant) -> tuple[str, ...]:
    """The template instances that a variant launches."""
    real, size = C_TYPES[variant.real], variant.size
    types = f"{C_TYPES[variant.stored]}, {real}"
    ordering = f"visiting_keys<{types}>", "key_edges<short>"
    pivoting = [f"pivoted<{real}, {size}>"] * (size <= TABLE_SIZE_LIMIT)
    functions: dict[str, Sequence[str]] = {
        "project": [f"project<{types}, {size}>"],
        "best_match": [f"project<{types}, {size}>"],
        "misfit": [f"misfit<{types}, {size}>"],
        "gathered": [f"gather<{types}>"],
        "moments": [f"expand<{types}>"],
        "whitened_score": [f"expand<{types}>", f"quadratic<{real}>"],
        "extremes": [f"extremes<{types}, false>", *ordering, "best_of_clusters<long long>"],
        "near_extremes": [f"extremes<{types}, true>", *ordering],
        "solve_constrained": [f"constrained<{real}, {lanes(size)}>", *pivoting],
        "cycled": [f"cycles<{size}>"],
        "best_model": [f"models<{size}>"],
    }
    return tuple(functions[variant.kernel])


def all_variants() -> list[Variant]:
    variants = []
    for stored in C_TYPES:
        real = "float64" if stored == "float64" else "float32"
        for kernel in ("project", "best_match", "misfit"):
            variants += [Variant(kernel, stored, real, size) for size in PROJECTION_SIZES]
        for working in dict.fromkeys([real, "float64"]):
            variants += [
                Variant(k, stored, working) for k in ("gathered", "moments", "whitened_score")
            ]
        variants += [Variant(k, stored, real) for k in ("extremes", "near_extremes")]
    variants += [Variant("best_model", "float64", "float64", size) for size in (1, 2, 3)]
    variants += [Variant("cycled", "float64", "float64", size) for size in GROUP_SIZES]
    reals = ("float32", "float64")
    return variants + [
        Variant("solve_constrained", r, r, size) for r in reals for size in SOLVER_SIZES
    ]


def source(*functions: str) -> str:
    """The CUDA text that defines these template instances."""
    names = (function.partition("<")[0] for function in functions)
    folders = dict.fromkeys(_FOLDERS.get(name, name) for name in names)
    files = ("cuda", "tile.cuh"), ("cuda", "group.cuh"), *((f, "cuda.cu") for f in folders)
    return "\n".join(resources.files("hsigpu.kernels").joinpath(*f).read_text() for f in files)


def _sized(kernel: str, stored: str, real: str, count: int, sizes: Sequence[int]) -> Variant | None:
    return next((Variant(kernel, stored, real, size) for size in sizes if size >= count), None)


def choose_variant(kernel: str, tile: Tile, *args: Any) -> Variant | None:
    """None for a kernel without a CUDA twin, and for what is beyond a twin's limits."""
    if kernel in ("solve_constrained", "cycled"):
        real, sizes = host_dtype(args[0]).name, GROUP_SIZES if kernel == "cycled" else SOLVER_SIZES
        return _sized(kernel, real, real, args[0].shape[1], sizes)
    if kernel == "best_model":
        return Variant(kernel, "float64", "float64", args[1].members.shape[1])
    stored = host_dtype(tile.raw)
    if stored.name not in C_TYPES or any(step % stored.itemsize for step in tile.raw.strides):
        return None
    if kernel in ("project", "best_match", "misfit"):
        count = len(args[0] if kernel == "misfit" else args[0].weights)
        return _sized(kernel, stored.name, tile.real.name, count, PROJECTION_SIZES)
    if kernel == "gathered":
        return Variant(kernel, stored.name, np.dtype(args[1]).name)
    if kernel in ("extremes", "near_extremes"):
        fits = len(tile.decoding.bands) <= MOST_PPI_BANDS and tile.size < 2**31 - 1
        return Variant(kernel, stored.name, tile.real.name) if fits else None
    if kernel == "moments":
        return Variant(kernel, stored.name, args[0].real.name)
    if kernel == "whitened_score":
        return Variant(kernel, stored.name, args[0].real(tile).name)
    return None
