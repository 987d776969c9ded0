"""Each pixel against the ring of pixels round it."""

from hsigpu.kernels.ring.definition import Ring, ring_score

__all__ = ["Ring", "ring_score"]
