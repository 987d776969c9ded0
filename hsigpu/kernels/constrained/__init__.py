"""Non-negative least squares."""

from hsigpu.kernels.constrained.definition import Constrained, solve_constrained

__all__ = ["Constrained", "solve_constrained"]
