"""A module that stands in for `cupy`, beneath the real array-api-compat.

Where the real CuPy is installed, the double has only names that it has, and every call is first
bound to the real function's signature.
"""

import inspect
import re
import sys
import types
from functools import wraps

import numpy as np

from tests.gpu_stand_ins import emulator
from tests.gpu_stand_ins.device_array import (
    Device,
    compute,
    ndarray,
    pinned_buffers,
    poisoned,
    unwrap,
    wrap,
)
from tests.gpu_stand_ins.streams import (
    Event,
    OutOfMemoryError,
    Stream,
    begin_operation,
    default_stream,
    gpu,
)

_SYNCING = re.compile(r"nonzero$|unique|bincount")
_ON_DTYPES = ("finfo", "iinfo", "issubdtype", "isdtype", "result_type", "can_cast", "promote_types")


def real_signature(function):
    """Compiled functions and classes have theirs on the docstring's first line."""
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        line = re.match(r"\s*[\w.]+\((.*?)\)(?: ->.*)?$", function.__doc__ or "", re.M)
    if not line:
        return None
    words = [word.partition("=") for word in re.split(r",\s*(?![^()]*\))", line[1]) if word]
    bare = [
        name.partition(":")[0].split()[-1] + ("=None" if equals else "")
        for name, equals, _ in words
    ]
    return inspect.signature(
        eval(f"lambda {', '.join(name for name in bare if name != 'self')}: None")
    )


def _held_to(real, function):
    signature = None if real is None or type(real).__name__ == "ufunc" else real_signature(real)

    def checked(*args, **kwargs):
        if signature is not None:
            signature.bind(*args, **kwargs)
        return function(*args, **kwargs)

    return wraps(function)(checked)


def _on_device(name, function):
    def call(*args, **kwargs):
        if _SYNCING.match(name):
            gpu.note("value sync")
        if name == "matmul" and args[0].dtype.kind in "iu":
            raise TypeError("an integer matmul overflows on a GPU")
        return compute(function, *args, **kwargs)

    call.__name__ = name
    return call


def _asarray(a, dtype=None, order=None, *, blocking=False):
    if isinstance(a, ndarray):
        return a.astype(dtype or a.dtype, copy=False)
    values = np.array(a, dtype)
    if not values.dtype.isnative:
        raise ValueError("Unsupported dtype")
    gpu.note("other bytes up", values.nbytes)
    return wrap(values)


def _empty(shape, dtype=float, order="C"):
    return wrap(poisoned(shape, dtype or float))


def _empty_pinned(shape, dtype=float, order="C"):
    values = poisoned(shape, dtype)
    pinned_buffers[id(values)] = values
    return values


def _device_count():
    if not gpu.present:
        raise RuntimeError("cudaErrorInsufficientDriver")
    return 1


class RawModule:
    def __init__(self, code=None, *, options=(), name_expressions=None):
        self._code, self._names = (gpu.edit_source or str)(code), name_expressions

    def get_function(self, name):
        assert name in self._names
        kernel = emulator.Kernel(self._code, name)

        def launch(grid, block, args):
            gpu.note("launch")
            if gpu.counts["launch"] in gpu.failing_launches:
                raise OutOfMemoryError("Out of memory")
            kernel(grid, block, unwrap(args, begin_operation()))

        return launch


class MemoryPool:
    def free_bytes(self):
        return 0

    def total_bytes(self):
        return 0

    def free_all_blocks(self, stream=None):
        gpu.note("pool freed")


RUNTIME = {
    "getDeviceCount": _device_count,
    "getDevice": lambda: 0,
    "memGetInfo": lambda: (gpu.free_bytes, 2**34),
    "driverGetVersion": lambda: 13000,
    "runtimeGetVersion": lambda: 13000,
    "getDeviceProperties": lambda device: {
        "name": b"Test double",
        "major": 8,
        "minor": 6,
        "totalGlobalMem": 2**34,
    },
}


def _mirror(name, host, real):
    """A module with the host module's functions, on device arrays."""
    module = types.ModuleType(name)
    for key in dir(host):
        value = getattr(host, key)
        if (
            key.startswith("_")
            or isinstance(value, types.ModuleType)
            or (real and not hasattr(real, key))
        ):
            continue
        if callable(value) and not isinstance(value, type) and key not in _ON_DTYPES:
            value = _held_to(getattr(real, key, None), _on_device(key, value))
        setattr(module, key, value)
    module.__all__ = [key for key in vars(module) if not key.startswith("_")]
    return module


def install(real):
    """Put the double in the place of `cupy` and `cupyx`, for the rest of this process."""
    cupy, cupyx = _mirror("cupy", np, real), types.ModuleType("cupyx")
    cupy.linalg = _mirror("cupy.linalg", np.linalg, real and real.linalg)
    cupy.fft = _mirror("cupy.fft", np.fft, real and real.fft)
    own = {"asarray": _asarray, "empty": _empty, "get_default_memory_pool": lambda: MemoryPool()}
    for key, function in own.items():
        setattr(cupy, key, _held_to(getattr(real, key, None), function))
    cupy.result_type = lambda *parts: np.result_type(*unwrap(parts))
    cupy.can_cast = lambda source, target: np.can_cast(
        getattr(source, "dtype", source) if isinstance(source, ndarray) else source, target
    )
    cupy.ndarray, cupy.RawModule, cupy.__version__, cupy.__path__ = ndarray, RawModule, "14.0.0", []
    cupy.cuda = types.ModuleType("cupy.cuda")
    vars(cupy.cuda).update(
        Device=Device,
        Stream=Stream,
        Event=Event,
        __path__=[],
        runtime=types.SimpleNamespace(**RUNTIME),
    )
    cupy.cuda.get_current_stream = lambda device_id=-1: default_stream
    cupy.cuda.device = types.ModuleType("cupy.cuda.device")
    cupy.cuda.device.Device = Device
    cupyx.empty_pinned = _held_to(
        getattr(sys.modules.get("cupyx"), "empty_pinned", None), _empty_pinned
    )
    for name in [name for name in sys.modules if name.partition(".")[0] in ("cupy", "cupyx")]:
        del sys.modules[name]
    sys.modules.update(
        {m.__name__: m for m in (cupy, cupy.linalg, cupy.fft, cupy.cuda, cupy.cuda.device, cupyx)}
    )
    return cupy
