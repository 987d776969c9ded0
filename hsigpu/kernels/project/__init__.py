"""Products of each pixel with some spectra, and their final step."""

from hsigpu.kernels.project.definition import Projection, best_match, label_best, project

__all__ = ["Projection", "best_match", "label_best", "project"]
