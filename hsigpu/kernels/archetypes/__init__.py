"""A round of archetypal analysis."""

from hsigpu.kernels.archetypes.definition import shares_of, stepped

__all__ = ["shares_of", "stepped"]
