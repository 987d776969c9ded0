"""Sums and Gram matrices."""

from hsigpu.kernels.moments.definition import PREDICTORS, Moments, moments

__all__ = ["PREDICTORS", "Moments", "moments"]
