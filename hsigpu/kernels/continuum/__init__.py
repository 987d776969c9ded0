"""Continuum removal."""

from hsigpu.kernels.continuum.definition import Continuum, continuum_removed

__all__ = ["Continuum", "continuum_removed"]
