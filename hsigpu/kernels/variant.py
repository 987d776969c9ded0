"""The dtypes and size for which a kernel is called."""

from dataclasses import dataclass

TABLE_SIZE_LIMIT = 11  # the most unknowns for which the constrained solver has a table


@dataclass(frozen=True)
class Variant:
    """The raw and the working dtype, and a rounded-up k. On CUDA these select the compiled code."""

    kernel: str
    stored: str
    real: str
    size: int = 0
