"""NumPy in place of the parts of cuBLAS and Thrust that CuPy calls for us."""

import math
import sys
import types

import numpy as np

from tests.gpu_stand_ins import memory, streams
from tests.gpu_stand_ins.state import gpu

_DTYPES = {0: "f4", 1: "f8"}
_ALLOCATION_FAILED = 3


class CUBLASError(RuntimeError):
    def __init__(self, status):
        super().__init__("CUBLAS_STATUS_ALLOC_FAILED")
        self.status = status


def _later(action):
    """CuPy hands its current stream to these libraries."""
    streams.enqueue(
        sys.modules["cupy"].cuda.get_current_stream().ptr, np.errstate(all="ignore")(action)
    )


def _matrices(address, code, rows, cols, leading, step, count, transposed=False):
    """cuBLAS stores columns."""
    if transposed:
        return _matrices(address, code, cols, rows, leading, step, count).mT
    assert leading >= max(rows, 1), "CUBLAS_STATUS_INVALID_VALUE"
    memory.check_reachable(address)
    return memory.view(address, _DTYPES[code], (count, rows, cols), (step, 1, leading))


def _products(_, turn_a, turn_b, m, n, k, alpha, *rest):
    a, b, (beta, c, code, leading, step, count, *_) = rest[:4], rest[4:8], rest[8:]
    if gpu.fails("cublas"):
        raise CUBLASError(_ALLOCATION_FAILED)
    gpu.products.append((_DTYPES[code], m, n, k))
    assert [memory.view(at, _DTYPES[code], (1,))[0] for at in (alpha, beta)] == [1, 0]
    first = _matrices(*a[:2], m, k, *a[2:], count, turn_a)
    second = _matrices(*b[:2], k, n, *b[2:], count, turn_b)
    result = _matrices(c, code, m, n, leading, step, count)
    _later(lambda: np.copyto(result, first @ second))


def _product(*given):
    """A batch of one."""
    _products(*given[:10], 0, *given[10:13], 0, *given[13:17], 0, 1)


def _factorize(handle, n, matrices, leading, pivots, info, count):
    """The matrices stay as they are, for `_solve`."""
    memory.fill(info, 0, 4 * count)


def _solve(handle, turn, n, sides, matrices, leading, pivots, results, result_leading, info, count):
    def solve():
        a, b = (int(memory.view(pointers, "u8", (1,))[0]) for pointers in (matrices, results))
        right = _matrices(b, 1, n, sides, result_leading, n * sides, count)
        right[...] = np.linalg.solve(_matrices(a, 1, n, n, leading, n * n, count, turn), right)

    memory.view(info, "i4", (1,))[0] = 0
    _later(solve)


def cublas():
    module = types.ModuleType("cublas")
    constants = {"CUBLAS_OP_N": 0, "CUBLAS_OP_T": 1}

    def constant(name):
        """The others need only differ."""
        if not name.startswith("CUBLAS_"):
            raise AttributeError(name)
        return constants.setdefault(name, 1000 + len(constants))

    vars(module).update(
        __getattr__=constant,
        CUBLASError=CUBLASError,
        create=lambda: next(streams.handles),
        destroy=lambda handle: None,
        setStream=lambda handle, stream: None,
        gemmEx=_product,
        gemmStridedBatchedEx=_products,
        dgetrfBatched=_factorize,
        dgetrsBatched=_solve,
    )
    return module


def _sorting(shape, item_bytes):
    """A radix sort reads and writes its items about twice."""
    gpu.note("unfused bytes", 4 * math.prod(shape) * item_bytes)


def sort(dtype, values, keys, shape):
    _sorting(shape, np.dtype(dtype).itemsize)
    _later(lambda: memory.view(values, dtype, shape).sort())


def argsort(dtype, order, values, keys, shape):
    _sorting(shape, np.dtype(dtype).itemsize + 8)
    given, result = memory.view(values, dtype, shape), memory.view(order, "i8", shape)
    _later(lambda: np.copyto(result, given.argsort(kind="stable")))
