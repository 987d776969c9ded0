"""The pixel purity index."""

from hsigpu.kernels.extremes.definition import NOWHERE, extremes, merge_extremes, near_extremes

__all__ = ["NOWHERE", "extremes", "merge_extremes", "near_extremes"]
