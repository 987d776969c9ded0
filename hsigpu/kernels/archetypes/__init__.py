"""A round of archetypal analysis."""

from hsigpu.kernels.archetypes.definition import stepped

__all__ = ["stepped"]
