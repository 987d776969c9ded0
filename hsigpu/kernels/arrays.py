"""Array operations whose standard form is slow or syncs in some library."""

import numpy as np

from hsigpu._arrays import Array, namespace

_THIN_ROWS, _UNPACKED_PRODUCT = 64, 1_000_000


def is_band_major(array: Array) -> bool:
    """Whether neighbouring pixels lie closer in memory than neighbouring bands do."""
    strides = getattr(array, "strides", None)
    if strides is None:
        return False
    steps = [abs(step) for step, size in zip(strides[:-1], array.shape) if size > 1]
    return bool(steps) and abs(strides[-1]) > min(steps)


def flatten(image: Array) -> Array:
    """`(rows, cols, bands)` as `(pixels, bands)`, never transposed in memory."""
    xp, bands = namespace(image), image.shape[-1]
    if is_band_major(image):
        return xp.reshape(xp.permute_dims(image, (2, 0, 1)), (bands, -1)).T
    return xp.reshape(image, (-1, bands))


def squared_norms(values: Array) -> Array:
    xp = namespace(values)
    if xp is np and (is_band_major(values) or values.shape[1] < 64):
        return np.einsum("ij,ij->i", values, values)  # vecdot is slow on strided or short rows
    return xp.vecdot(values, values) if xp is np else xp.sum(values * values, axis=1)


def clamp(values: Array, low: float = -np.inf, high: float = np.inf) -> Array:
    """`clip`, whose wrapper for CuPy syncs. NaN stays NaN."""
    xp = namespace(values)
    if xp is np:
        return np.clip(values, None if low == -np.inf else low, None if high == np.inf else high)
    values = values if low == -np.inf else xp.where(values < low, low, values)
    return values if high == np.inf else xp.where(values > high, high, values)


def largest(values: Array, count: int) -> Array:
    """Where the `count` largest of some values are, the largest first."""
    xp = namespace(values)
    if xp is np and count < len(values):
        chosen = np.argpartition(values, -count)[-count:]
        return chosen[np.argsort(-values[chosen])]
    return xp.argsort(-values, stable=False)[: min(count, values.shape[0])]


def with_rows(array: Array, chosen: Array, rows: Array) -> Array:
    """`array`, which may be changed in place, with `rows` where `chosen` is set."""
    xp = namespace(array)
    if xp is not np:
        from array_api_compat import is_writeable_array

        if not is_writeable_array(array):
            source = clamp(xp.cumulative_sum(xp.astype(chosen, xp.int64)) - 1, low=0)
            chosen = xp.reshape(chosen, (-1,) + (1,) * (array.ndim - 1))
            return xp.where(chosen, xp.take(rows, source, axis=0), array)
    array[chosen] = rows
    return array


def laid_out_product(first: Array, second: Array, like: Array) -> Array:
    """`first @ second`, in the memory order of `like`."""
    return (second.T @ first.T).T if is_band_major(like) else first @ second


def thin_product(pixels: Array, weights: Array) -> Array:
    """`(n, bands) @ (bands, k)` for a small k. OpenBLAS packs its operands unless they are small,
    which costs such a product more than its arithmetic does.
    """
    (count, bands), width = pixels.shape, weights.shape[1]
    whole = count // _THIN_ROWS * _THIN_ROWS
    if namespace(pixels) is not np or not whole or _THIN_ROWS * bands * width > _UNPACKED_PRODUCT:
        return pixels @ weights
    product = np.empty((count, width), pixels.dtype)
    blocks = pixels[:whole].reshape(-1, _THIN_ROWS, bands)
    np.matmul(blocks, weights, out=product[:whole].reshape(-1, _THIN_ROWS, width))
    np.matmul(pixels[whole:], weights, out=product[whole:])
    return product
