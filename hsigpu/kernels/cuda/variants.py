"""The template instances of the CUDA twins, and which of them a call needs."""

from importlib import resources
from typing import Any

from hsigpu._arrays import host_dtype
from hsigpu.kernels.tile import Tile
from hsigpu.kernels.variant import Variant

C_TYPES = {"int16": "short", "uint16": "unsigned short", "float32": "float", "float64": "double"}
PROJECTION_SIZES = (4, 16, 32)
SOLVER_SIZES = (4, 8, 16, 32)
MOST_PPI_BANDS = 64

_FOLDERS = {"expand": "moments", "quadratic": "whiten"}


def functions_of(variant: Variant) -> list[str]:
    """The template instances that a variant launches."""
    stored, real = C_TYPES[variant.stored], C_TYPES[variant.real]
    return {
        "project": [f"project<{stored}, {real}, {variant.size}>"],
        "best_match": [f"project<{stored}, {real}, {variant.size}>"],
        "moments": [f"expand<{stored}, {real}>"],
        "whitened_score": [f"expand<{stored}, {real}>", f"quadratic<{real}>"],
        "extremes": [f"extremes<{stored}, {real}, false>"],
        "near_extremes": [f"extremes<{stored}, {real}, true>"],
        "solve_constrained": [f"constrained<{real}, {variant.size}>"],
        "best_model": [f"models<{variant.size}>"],
    }[variant.kernel]


def all_variants() -> list[Variant]:
    variants = []
    for stored in C_TYPES:
        real = "float64" if stored == "float64" else "float32"
        for size in PROJECTION_SIZES:
            variants += [
                Variant(kernel, stored, real, size) for kernel in ("project", "best_match")
            ]
        for working in dict.fromkeys([real, "float64"]):
            variants += [Variant(k, stored, working) for k in ("moments", "whitened_score")]
        variants += [Variant(k, stored, real) for k in ("extremes", "near_extremes")]
    reals = ("float32", "float64")
    variants += [Variant("best_model", "float64", "float64", size) for size in (1, 2, 3)]
    return variants + [
        Variant("solve_constrained", r, r, size) for r in reals for size in SOLVER_SIZES
    ]


def source(function: str) -> str:
    """The CUDA text that defines a template instance."""
    name = function.partition("<")[0]
    files = ("cuda", "tile.cuh"), (_FOLDERS.get(name, name), "cuda.cu")
    return "\n".join(resources.files("hsigpu.kernels").joinpath(*f).read_text() for f in files)


def choose_variant(kernel: str, tile: Tile, *args: Any) -> Variant | None:
    """None for a kernel without a CUDA twin, and for what is beyond a twin's limits."""
    if kernel == "solve_constrained":
        real = host_dtype(args[0]).name
        size = next((size for size in SOLVER_SIZES if size >= args[0].shape[1]), None)
        return None if size is None else Variant(kernel, real, real, size)
    if kernel == "best_model":
        return Variant(kernel, "float64", "float64", args[1].members.shape[1])
    stored = host_dtype(tile.raw)
    if stored.name not in C_TYPES or any(step % stored.itemsize for step in tile.raw.strides):
        return None
    if kernel in ("project", "best_match"):
        size = next((size for size in PROJECTION_SIZES if size >= len(args[0].weights)), None)
        return None if size is None else Variant(kernel, stored.name, tile.real.name, size)
    if kernel in ("extremes", "near_extremes"):
        fits = len(tile.decoding.bands) <= MOST_PPI_BANDS and tile.size < 2**31 - 1
        return Variant(kernel, stored.name, tile.real.name) if fits else None
    if kernel == "moments":
        return Variant(kernel, stored.name, args[0].real.name)
    if kernel == "whitened_score":
        return Variant(kernel, stored.name, args[0].real(tile).name)
    return None
