"""The spectral information divergence."""

from hsigpu.kernels.divergence.definition import Divergence, divergence

__all__ = ["Divergence", "divergence"]
