"""What a mixture leaves of each pixel."""

from hsigpu.kernels.misfit.definition import misfit

__all__ = ["misfit"]
