"""Binary encoding."""

from hsigpu.kernels.encoding.definition import Encoding, agreement

__all__ = ["Encoding", "agreement"]
