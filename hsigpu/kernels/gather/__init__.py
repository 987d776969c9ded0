"""Some pixels of a tile."""

from hsigpu.kernels.gather.definition import gathered

__all__ = ["gathered"]
