"""Where float32 is enough for covariances and whitened scores, and where it is not.

A float32 Gram matrix of raw spectra can make RX wrong by tens of per cent, since neighbouring
bands are so alike. That of each band's error of prediction from the bands before it is well
conditioned, and the prediction is undone exactly, in float64. Each use is guarded by an estimate
of its error, and goes to float64 where RX would not be assured to 1e-4.
"""

import numpy as np

from hsigpu._arrays import Host
from hsigpu.kernels.moments import PREDICTORS

_ROUNDING = float(np.finfo(np.float32).eps) / 2
# The shares of that 1e-4 that the two steps may take.
GRAM_ERROR = SCORE_ERROR = 5e-5
# Squares of values beyond these, summed over a block, leave float32's range.
_DEVIATION_RANGE = (1e-12, 1e15)


def fit_predictor(gram: Host) -> Host:
    """`(bands, PREDICTORS)` least-squares weights from a Gram matrix, as float32 holds them."""
    window = np.arange(len(gram))[:, None] + np.arange(
        PREDICTORS, -1, -1
    )  # a band, then those before
    products = np.pad(gram, (PREDICTORS, 0))[window[:, :, None], window[:, None, :]]
    normal = products[:, 1:, 1:]
    ridge = np.diagonal(normal, axis1=1, axis2=2)[..., None] * 1e-9 + 1e-300
    weights = np.linalg.solve(normal + ridge * np.eye(PREDICTORS), products[:, 1:, :1])
    return np.asarray(weights[..., 0].astype(np.float32), np.float64)


def gram_error(count: float, sums: Host, gram: Host, undo: Host) -> float:
    """The relative error that float32 sums of prediction errors may leave in a quadratic form.

    Each entry of `gram` is off by a few roundings of its diagonal's size, which the inverse of the
    scaled covariance magnifies. The prediction itself rounds at the size of the values.
    undo: the inverse of the decorrelator.
    """
    varying = np.diag(gram) != 0  # a constant band is exactly zero, and gets no weight
    if count <= varying.sum() + 1 or not varying.any():
        return np.inf
    if not np.isfinite(gram).all() or np.diag(gram).min() < 0:
        return np.inf
    sizes = np.sqrt(np.diag(gram)[varying])
    deviations = sizes / np.sqrt(count)
    if deviations.min() < _DEVIATION_RANGE[0] or deviations.max() > _DEVIATION_RANGE[1]:
        return np.inf
    scatter = (gram - np.outer(sums, sums / count))[np.ix_(varying, varying)]
    try:
        inverse = lower_inverse(np.linalg.cholesky(scatter / np.outer(sizes, sizes)))
    except np.linalg.LinAlgError:
        return np.inf
    magnified = (inverse**2).sum(axis=0) * (1 - len(sizes) / count)  # unbiased, for a sample
    shrinkage = (undo @ gram * undo).sum(axis=1)[varying] / sizes**2
    summing = 4 * magnified.sum() / np.sqrt(len(sizes))
    predicting = 4 * np.sqrt(magnified @ np.abs(shrinkage) / count)
    return float(_ROUNDING * (summing + predicting))


def score_error(whitener: Host, sizes: Host) -> float:
    """The relative error that float32 may leave in `|whitener @ y|^2`, for `y` of these sizes."""
    return float(_ROUNDING * 32 * np.linalg.norm(whitener * sizes) / len(whitener))


def filter_error(filters: Host, sizes: Host) -> float:
    """The error that float32 may leave in `filters @ y`, for `y` of these sizes."""
    return float(_ROUNDING * 32 * np.linalg.norm(filters * sizes, axis=1).max())


def lower_inverse(triangle: Host) -> Host:
    """The inverse of a lower triangle, by halves: NumPy has no triangular solver."""
    half = len(triangle) // 2
    if half < 16:
        return np.asarray(np.linalg.inv(triangle))
    inverse = np.zeros_like(triangle)
    inverse[:half, :half] = top = lower_inverse(triangle[:half, :half])
    inverse[half:, half:] = bottom = lower_inverse(triangle[half:, half:])
    inverse[half:, :half] = -bottom @ triangle[half:, :half] @ top
    return inverse
