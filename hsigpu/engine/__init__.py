"""Cuts a scene into tiles and runs a kernel over them: on threads, on CUDA, or through Dask."""

from hsigpu.engine.background import Background
from hsigpu.engine.blas import one_blas_thread
from hsigpu.engine.calls import public_call
from hsigpu.engine.door import as_scene
from hsigpu.engine.executors.threads import cpu_place
from hsigpu.engine.mapping import (
    Layer,
    beside,
    derive,
    map_layers,
    map_pixels,
    present,
    reading_back,
)
from hsigpu.engine.passes import device_name, fold, kernels_name, on_plain_numpy
from hsigpu.engine.sampling import larger_sample
from hsigpu.engine.scene import Scene
from hsigpu.engine.work import Work, add_parts

__all__ = [
    "Background",
    "Layer",
    "Scene",
    "Work",
    "add_parts",
    "as_scene",
    "beside",
    "cpu_place",
    "derive",
    "device_name",
    "fold",
    "kernels_name",
    "larger_sample",
    "map_layers",
    "map_pixels",
    "on_plain_numpy",
    "one_blas_thread",
    "present",
    "public_call",
    "reading_back",
]
