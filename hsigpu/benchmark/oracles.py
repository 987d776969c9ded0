"""The textbook float64 forms that results are checked against, on `(pixels, bands)`."""

import numpy as np

from hsigpu._arrays import Host


def angles(pixels: Host, spectra: Host) -> Host:
    lengths = np.outer(np.linalg.norm(pixels, axis=1), np.linalg.norm(spectra, axis=1))
    return np.asarray(np.arccos(np.clip(pixels @ spectra.T / lengths, -1, 1)))


def divergence(pixels: Host, spectra: Host) -> Host:
    positive = (np.maximum(values, 0) for values in (pixels[:, None], spectra))
    p, q = (np.maximum(v / v.sum(axis=-1, keepdims=True), 1e-9) for v in positive)
    return np.asarray(((p - q) * np.log(p / q)).sum(axis=-1))


def continuum_removed(pixels: Host, positions: Host | None = None) -> Host:
    """For positive spectra, by Qhull. Two corners far below them leave only the upper hull."""
    from scipy.spatial import ConvexHull

    bands = pixels.shape[1]
    x = np.arange(bands, dtype=float) if positions is None else positions

    def hull(values: Host) -> Host:
        points = np.column_stack(
            [[*x, x[0] - 1e-3, x[-1] + 1e-3], [*values / values.max(), -1, -1]]
        )
        vertices = np.sort(ConvexHull(points).vertices)[:-2]
        return np.asarray(np.interp(x, x[vertices], values[vertices]))

    return np.array([values / hull(values) for values in pixels])


def covariance_error(found: Host, pixels: Host) -> float:
    """The largest relative error of the variance along any direction, however faint."""
    from scipy.linalg import eigvalsh

    return float(np.abs(eigvalsh(found, np.cov(pixels.T)) - 1).max())


def mahalanobis(pixels: Host) -> Host:
    centred = pixels - pixels.mean(axis=0)
    return np.asarray((centred @ np.linalg.inv(np.cov(pixels.T)) * centred).sum(axis=1))


def matched_filter(pixels: Host, target: Host) -> Host:
    offset = target - pixels.mean(axis=0)
    weights = np.linalg.solve(np.cov(pixels.T), offset)
    return np.asarray((pixels - pixels.mean(axis=0)) @ weights / (offset @ weights))


def ace(pixels: Host, target: Host) -> Host:
    offset = target - pixels.mean(axis=0)
    power = offset @ np.linalg.solve(np.cov(pixels.T), offset)
    return np.asarray(matched_filter(pixels, target) ** 2 * power / mahalanobis(pixels))


def cem(pixels: Host, target: Host) -> Host:
    weights = np.linalg.solve(pixels.T @ pixels, target)
    return np.asarray(pixels @ weights / (target @ weights))


def mnf(image: Host, count: int) -> Host:
    from scipy.linalg import eigh

    pixels, steps = (
        a.reshape(-1, image.shape[2]) for a in (image, image[:-1, :-1] - image[1:, 1:])
    )
    vectors = eigh(np.cov(pixels.T), np.cov(steps.T) / 2)[1][:, ::-1][:, :count]
    return np.asarray((pixels - pixels.mean(axis=0)) @ vectors)


def purity(pixels: Host, skewers: Host) -> Host:
    blocks = (skewers[i : i + 50] @ pixels.T for i in range(0, len(skewers), 50))
    ends = [end for block in blocks for end in (block.argmax(axis=1), block.argmin(axis=1))]
    return np.bincount(np.concatenate(ends), minlength=len(pixels))


def least_squares(pixels: Host, spectra: Host) -> Host:
    return np.asarray(pixels @ np.linalg.pinv(spectra))


def fcls(pixels: Host, spectra: Host, weight: float = 1e5) -> Host:
    """SciPy's `nnls` for each pixel, with the sum of one as a heavily weighted extra band."""
    from scipy.optimize import nnls

    heavy = weight * np.abs(spectra).max()
    system = np.vstack([spectra.T, np.full(len(spectra), heavy)])
    sides = np.column_stack([pixels, np.full(len(pixels), heavy)])
    return np.array([nnls(system, side, maxiter=1000)[0] for side in sides])


def pocs_violation(pixels: Host, spectra: Host, result: Host, noise: float) -> float:
    """How far POCS-TLS fractions, with `Es = sK^2 / 2`, are from keeping their promises.

    They must lie on the simplex, and either in the TLS set or at the minimum of its `f`.
    """
    fractions = result.reshape(-1, len(spectra))[: len(pixels)].astype(float)
    smallest = np.linalg.svd(spectra, compute_uv=False)[-1] ** 2
    nu, mu = 11 * noise, 0.55 * smallest
    errors = fractions @ spectra - pixels
    outside = ((errors**2).sum(axis=1) - mu * (fractions**2).sum(axis=1)) / nu - 1
    slopes = errors @ spectra.T - mu * fractions
    gap = ((slopes * fractions).sum(axis=1) - slopes.min(axis=1)) / np.ptp(spectra @ spectra.T)
    return float(
        max(
            np.minimum(outside, gap).max(),
            np.abs(fractions.sum(axis=1) - 1).max(),
            -fractions.min(),
        )
    )


def local_rx(image: Host, inner: tuple[int, int], outer: tuple[int, int]) -> Host:
    """Pixel by pixel, with the windows slid inwards at the edges."""
    scores, valid = np.full(image.shape[:2], np.nan), np.isfinite(image).all(axis=2)
    for place in zip(*np.nonzero(valid)):
        ring = np.zeros_like(valid)
        for size, flag in ((outer, True), (inner, False)):
            top, left = np.clip(
                np.subtract(place, np.divide(size, 2).astype(int)),
                0,
                np.subtract(valid.shape, size),
            )
            ring[top : top + size[0], left : left + size[1]] = flag
        around = image[ring & valid]
        offset = image[place] - around.mean(axis=0)
        scores[place] = offset @ np.linalg.solve(np.atleast_2d(np.cov(around.T)), offset)
    return scores
