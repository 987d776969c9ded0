"""Telling that a GPU has run out of memory."""

# Only CuPy's own pool raises a MemoryError. cuBLAS also fails to start for lack of memory.
_STATUSES = {"CUDARuntimeError": (2,), "CUDADriverError": (2,), "CUBLASError": (1, 3)}


def is_out_of_memory(error: BaseException) -> bool:
    """Of device memory, pinned memory, or the working memory of the driver or cuBLAS."""
    statuses = _STATUSES.get(type(error).__name__, ())
    return isinstance(error, MemoryError) or getattr(error, "status", None) in statuses
