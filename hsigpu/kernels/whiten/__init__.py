"""RX and ACE scores."""

from hsigpu.kernels.whiten.definition import Whitening, whitened_score

__all__ = ["Whitening", "whitened_score"]
