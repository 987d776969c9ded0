"""The double's array: NumPy inside, but as unwilling as CuPy to mix with host arrays."""

import operator
import weakref

import numpy as np

from tests.gpu_stand_ins.streams import OutOfMemoryError, begin_operation, default_stream, gpu

pinned_buffers = weakref.WeakValueDictionary()


class Device:
    def __init__(self, device=None):
        self.id = int(getattr(device, "id", device or 0))

    def __eq__(self, other):
        return isinstance(other, Device) and other.id == self.id

    def __enter__(self):
        return self

    def __exit__(self, *_):
        return None

    def synchronize(self):
        default_stream.synchronize()


def _root(values):
    while isinstance(values.base, np.ndarray):
        values = values.base
    return values


def is_pinned(values):
    return pinned_buffers.get(id(_root(values))) is _root(values)


def poisoned(shape, dtype):
    values = np.empty(shape, dtype)
    values.reshape(-1).view(np.uint8)[:] = 1 if values.dtype == bool else 0xFF
    return values


def unwrap(value, now=None):
    """Arguments for NumPy. With `now`, the arrays are marked as read by that operation."""
    if isinstance(value, ndarray):
        if now is not None:
            value.reads.append((now, value.values))
            del value.reads[:-16]
        return value.values
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    return (
        type(value)(unwrap(part, now) for part in value) if type(value) in (list, tuple) else value
    )


def wrap(value, parent=None):
    if isinstance(value, np.ndarray | np.generic):
        values = np.asarray(value)
        is_view = parent is not None and _root(values) is _root(parent.values)
        if not is_view and values.nbytes > gpu.largest_allocation:
            gpu.note("out of memory")
            raise OutOfMemoryError(f"Out of memory allocating {values.nbytes} bytes")
        return ndarray(values, parent.reads if is_view else [])
    return type(value)(map(wrap, value)) if type(value) in (list, tuple) else value


def compute(function, *args, **kwargs):
    now = begin_operation()
    with np.errstate(all="ignore"):
        result = function(
            *unwrap(args, now), **{key: unwrap(value, now) for key, value in kwargs.items()}
        )
    return wrap(result, args[0] if args and isinstance(args[0], ndarray) else None)


def _has_mask(key):
    return any(
        isinstance(part, ndarray) and part.dtype == bool
        for part in (key if isinstance(key, tuple) else [key])
    )


class ndarray:
    __array_ufunc__ = None
    device = Device(0)

    def __init__(self, values, reads):
        self.values, self.reads = values, reads

    def __getattr__(self, name):
        if name in ("shape", "dtype", "ndim", "size", "strides", "nbytes", "itemsize", "flags"):
            return getattr(self.values, name)
        raise AttributeError(name)

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`")

    def __array_function__(self, function, types, args, kwargs):
        return compute(function, *args, **kwargs)

    def __len__(self):
        return len(self.values)

    def __getitem__(self, key):
        if _has_mask(key):
            gpu.note("value sync")
        key = key if isinstance(key, tuple) else (key,)
        if any(isinstance(part, ndarray) for part in key):
            return compute(operator.getitem, self, key)
        whole = unwrap(key) if ... in key else (*unwrap(key), ...)
        return wrap(self.values[whole], self)

    def __setitem__(self, key, value):
        if _has_mask(key):
            gpu.note("value sync")
        compute(operator.setitem, self, key, value)

    @property
    def T(self):
        return self.transpose()

    def transpose(self, *axes):
        return wrap(self.values.transpose(*axes), self)

    def reshape(self, *shape, order="C"):
        try:
            return wrap(self.values.reshape(*shape, copy=False), self)
        except ValueError:
            return compute(lambda values: values.reshape(*shape), self)

    def astype(self, dtype, order="K", casting=None, subok=None, copy=True):
        if not copy and self.dtype == dtype:
            return self
        return compute(lambda values: values.astype(dtype), self)

    def copy(self, order="C"):
        return compute(np.copy, self, order=order)

    def _scalar(self):
        gpu.note("value sync")
        default_stream.flush()
        return self.values.item()

    def __bool__(self):
        return bool(self._scalar())

    def __int__(self):
        return int(self._scalar())

    def __float__(self):
        return float(self._scalar())

    def get(self, stream=None, order="C", out=None, blocking=True):
        gpu.note("bytes down", self.nbytes)
        if blocking:
            gpu.note("value sync")
            default_stream.flush()
            return self.values.copy()
        assert is_pinned(out), "an asynchronous copy needs pinned memory"
        assert (out.shape, out.dtype) == (self.shape, self.dtype) and self.flags.c_contiguous
        # It arrives only when the host waits for it, whatever the device has done meanwhile.
        stream.downloads.append((begin_operation(), out, self.values.copy()))
        return out

    def set(self, arr, stream=None):
        assert is_pinned(arr), "an asynchronous copy needs pinned memory"
        assert (arr.shape, arr.dtype) == (self.shape, self.dtype) and self.flags.c_contiguous
        for when, part in self.reads:
            overtakes = when > stream.ordered_after and np.may_share_memory(part, self.values)
            assert not overtakes, "this copy could overwrite memory that a kernel still reads"
        gpu.note("pixel bytes up", arr.nbytes)
        stream.enqueue(lambda: np.copyto(self.values, arr))


def _install_operators():
    def binary(function):
        return lambda self, *other: compute(function, self, *other)

    def reflected(function):
        return lambda self, other: compute(lambda a, b: function(b, a), self, other)

    for name in (
        "add",
        "sub",
        "mul",
        "truediv",
        "floordiv",
        "mod",
        "pow",
        "matmul",
        "and",
        "or",
        "xor",
    ):
        setattr(ndarray, f"__{name}__", binary(getattr(operator, f"__{name}__")))
        setattr(ndarray, f"__i{name}__", binary(getattr(operator, f"__i{name}__")))
        setattr(ndarray, f"__r{name}__", reflected(getattr(operator, f"__{name}__")))
    for name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "invert", "abs"):
        setattr(ndarray, f"__{name}__", binary(getattr(operator, name)))


_install_operators()
