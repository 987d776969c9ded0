"""Device and pinned memory, and copies between them."""

import ctypes
from bisect import bisect_right, insort
from typing import NamedTuple

import numpy as np
from cupy_backends.cuda.api import runtime

from tests.gpu_stand_ins import streams
from tests.gpu_stand_ins.state import current, gpu

PAGEABLE, PINNED, DEVICE = range(3)
OUT_OF_MEMORY = 2
_ALIGNMENT = 512


class Block(NamedTuple):
    kind: int
    device: int = 0
    size: int = 0
    storage: object = None


_blocks, _starts = {}, []


def _allocate(kind, size):
    storage = np.full(size + _ALIGNMENT, 0xFF, np.uint8)  # NaN, so that an early read shows
    start = storage.ctypes.data + -storage.ctypes.data % _ALIGNMENT
    with streams.lock:
        _blocks[start] = Block(kind, current.device, size, storage)
        insort(_starts, start)
    return start


def allocate_on_device(size):
    if size > gpu.largest_allocation or current.device in gpu.full:
        gpu.note("out of memory")
        raise runtime.CUDARuntimeError(OUT_OF_MEMORY)
    return _allocate(DEVICE, size)


def allocate_pinned(size):
    if gpu.fails("pinned"):
        raise runtime.CUDARuntimeError(OUT_OF_MEMORY)
    return _allocate(PINNED, size)


def free(start):
    with streams.lock:
        streams.drain()  # as the real one does
        _starts.remove(start)
        del _blocks[start]


def block_at(address):
    with streams.lock:
        if before := bisect_right(_starts, address):
            block = _blocks[start := _starts[before - 1]]
            if address < start + block.size:
                return block
    return Block(PAGEABLE)


def check_reachable(address):
    """The devices have no access to each other."""
    block = block_at(address)
    if block.kind == DEVICE and block.device != current.device:
        raise RuntimeError(f"device {current.device} reads the memory of device {block.device}")


def copy(target, source, size, stream=None):
    """A copy from or to pageable memory does not wait in its stream, nor does one without any."""
    to, origin = block_at(target).kind, block_at(source).kind
    if to == origin:
        gpu.note("unfused bytes", 2 * size)
    elif to == DEVICE:
        gpu.note("pixel bytes up" if stream else "other bytes up", size)
    else:
        gpu.note("bytes down", size)
    source = ctypes.string_at(source, size) if origin == PAGEABLE else source
    streams.enqueue(stream, lambda: ctypes.memmove(target, source, size))
    if stream is None or to == PAGEABLE:
        (streams.drain if to == DEVICE else streams.synchronize)(stream or 0)


def fill(target, byte, size, stream=0):
    gpu.note("unfused bytes", size)
    streams.enqueue(stream, lambda: ctypes.memset(target, byte, size))


def view(address, dtype, shape, steps=None):
    """Device memory as a NumPy array. `steps` count elements."""
    dtype = np.dtype(dtype)
    count = np.prod(shape) if steps is None else np.dot(np.subtract(shape, 1), steps) + 1
    buffer = (ctypes.c_char * (int(count) * dtype.itemsize)).from_address(address)
    return np.ndarray(shape, dtype, buffer, 0, steps and [s * dtype.itemsize for s in steps])
