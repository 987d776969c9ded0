"""The best of many small mixing models."""

from hsigpu.kernels.models.definition import Models, best_model

__all__ = ["Models", "best_model"]
