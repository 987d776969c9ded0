"""The cyclic projections of POCS."""

from hsigpu.kernels.cycles.definition import cycled

__all__ = ["cycled"]
