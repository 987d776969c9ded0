"""Building the modules that CuPy would give to NVRTC, and launching their kernels."""

import ctypes
import importlib.util
import re
import struct
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from cupy_backends.cuda.api import driver

from tests.gpu_stand_ins import memory, streams
from tests.gpu_stand_ins.building import built
from tests.gpu_stand_ins.state import current, gpu

VALUE, POINTER, ARRAY, INDEXER = range(4)  # as in module.h
NEVER, LOOSELY, STRICTLY = range(3)  # as in emulator.h
_ALREADY_THERE = re.compile(r'#include [<"]cupy/(complex|carray|atomics|math_constants)\.\w+[>"]')
_SIZED_AT_LAUNCH, _SHARED_BYTES = re.compile(r"extern (__shared__ \w+ \w+)\[\]"), 48 * 1024
_sources, _functions = {}, {}


class _Function(NamedTuple):
    name: str
    source: str
    device: int
    entry: object
    layouts: list

    @property
    def fused(self):
        """One of ours, which are all templates."""
        return "<" in self.name


@cache
def runtime_library():
    text = '#include "scheduler.cpp"\n#include "hooks.cpp"'
    # It keeps the interpreter's lock, since the scheduler runs one grid at a time.
    library = ctypes.PyDLL(built(text, "-O2", "-shared", "-fPIC"), ctypes.RTLD_GLOBAL)
    library.run_grid.argtypes = [ctypes.c_void_p] * 2 + [ctypes.c_uint] * 5
    library.hook.argtypes, library.hook.restype = [ctypes.py_object, ctypes.c_long], ctypes.c_void_p
    return library


@cache
def _flags(optimisation):
    """With the headers compiled beforehand, which saves most of each module's time."""
    include = Path(importlib.util.find_spec("cupy").origin).parent / "_core" / "include"
    flags = (optimisation, "-fPIC", "-fpermissive", "-fno-gnu-unique", f"-I{include}")
    header = built('#include "module.h"', *flags, language="c++-header", suffix=".gch")
    return *flags, "-include", str(header.with_suffix(""))


def compile_module(source, options=(), *, name_expressions=None, **_):
    """In place of CuPy's own compiling. The "binary" is the source's handle."""
    import cupy

    handle, module = next(streams.handles), cupy.cuda.function.Module()
    _sources[handle] = f"{source}\n// {name_expressions}"
    gpu.modules.add(_sources[handle])
    module.load(str(handle).encode())
    if name_expressions:
        module._set_mapping({name: name for name in name_expressions})
    return module


def get_function(module, name):
    source = f"{_ALREADY_THERE.sub('', _sources[module])}\nEXPORT_KERNEL({name})"
    source = _SIZED_AT_LAUNCH.sub(rf"\1[{_SHARED_BYTES}]", source)
    flags = _flags("-O1" if "<" in name else "-O0")
    library = ctypes.CDLL(
        built(source, *flags, "-shared", "-nostdlib", "-Wl,-Bsymbolic", libraries=["-lm"])
    )
    layouts = (ctypes.c_int * 3 * 64)()
    count = library.describe(layouts)
    _functions[handle := next(streams.handles)] = _Function(
        name,
        _sources[module],
        current.device,
        library.run_thread,
        [tuple(row) for row in layouts[:count]],
    )
    return handle


def launch(handle, blocks_x, blocks_y, blocks_z, threads, rows, layers, shared, stream, addresses):
    function = _functions[handle]
    assert function.device == current.device, f"{function.name} belongs to another device"
    assert blocks_z == rows == layers == 1 and shared <= _SHARED_BYTES, (
        "the emulator has no such launch"
    )
    assert blocks_x > 0 and 0 < blocks_y < 65536 and 0 < threads <= 1024, "an illegal launch"
    gpu.modules.add(function.source)
    gpu.note("fused launch" if function.fused else "unfused launch")
    gpu.note(function.name)
    if gpu.fails("launch"):
        error = driver.CUDADriverError.__new__(
            driver.CUDADriverError
        )  # its own would ask for the words
        error.status = memory.OUT_OF_MEMORY
        raise error
    pointers = (ctypes.c_void_p * len(function.layouts)).from_address(addresses)
    values = [ctypes.string_at(at, size) for at, (_, size, _) in zip(pointers, function.layouts)]
    for value, (kind, _, _) in zip(values, function.layouts):
        if kind in (POINTER, ARRAY):
            memory.check_reachable(struct.unpack_from("q", value)[0])
    if not function.fused:
        gpu.note("unfused bytes", _traffic(values, function.layouts))
    streams.enqueue(stream, partial(_run, function, values, blocks_x, blocks_y, threads))


def _traffic(values, layouts):
    """The bytes of each array, or as many of them as the kernel has elements to visit."""
    given = list(zip(values, layouts))
    visits = [struct.unpack_from("q", value)[0] for value, (kind, _, _) in given if kind == INDEXER]
    return sum(
        min(struct.unpack_from("qq", value)[1], max(visits, default=2**62)) * item_bytes
        for value, (kind, _, item_bytes) in given
        if kind == ARRAY
    )


def _run(function, values, blocks_x, blocks_y, threads):
    arguments = (ctypes.c_char_p * len(values))(*values)
    waits = STRICTLY if function.fused else LOOSELY if "_sync" in function.source else NEVER
    runtime_library().run_grid(function.entry, arguments, blocks_x, blocks_y, threads, 0, waits)
