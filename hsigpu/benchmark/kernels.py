"""Checking and timing each fused kernel beside its array-API twin."""

from functools import partial
from statistics import median
from typing import Any

from hsigpu.benchmark.machine import timed
from hsigpu.engine.cuda import gpu_place, twins_of
from hsigpu.kernels.launch import Variant
from hsigpu.kernels.twins import examples

TIMED_PIXELS = (128, 512)
TIMED_SKEWERS = 2048
_VARIANTS = (
    Variant("project", "int16", "float32", 16),
    Variant("best_match", "int16", "float32", 16),
    Variant("moments", "int16", "float64"),
    Variant("whitened_score", "int16", "float32"),
    Variant("extremes", "float32", "float32"),
    Variant("near_extremes", "float32", "float32"),
    Variant("solve_constrained", "float32", "float32", 16),
)


def check_kernels(gpu: int) -> list[dict[str, Any]]:
    import cupy

    rows = []
    with cupy.cuda.Device(gpu):
        place, twins = gpu_place(gpu, fused=False), twins_of(gpu)
        for variant in _VARIANTS:
            row: dict[str, Any] = {
                "kernel": variant.kernel,
                "fused ms": None,
                "array API ms": None,
                "ratio": None,
            }
            launcher = twins.trusted(variant, place)
            if launcher is not None:
                shape = (*TIMED_PIXELS, 21 if variant.kernel.endswith("extremes") else 224)
                example = examples(variant, place, shape, ((0, 1, 2),), TIMED_SKEWERS)[0]
                calls = partial(example.fused, launcher), example.plain
                fused, plain = (median([timed(call, True) for _ in range(4)][1:]) for call in calls)
                row |= {
                    "fused ms": 1000 * fused,
                    "array API ms": 1000 * plain,
                    "ratio": plain / fused,
                }
            rows.append(row | {"check": twins.failures.get(variant.kernel, "ok")})
    return rows
