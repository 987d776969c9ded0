"""Frank-Wolfe steps of all archetypes at once. The points are few, and always on the host."""

import numpy as np

from hsigpu._arrays import Host
from hsigpu.kernels.selector import twinned
from hsigpu.kernels.tile import Tile

STEPS = 6
OVERSHOOT = 0.8  # the fractions will give way, so the best step for held ones is too short
LEAST_STEP = 1e-7  # rounding must not move an exact corner


def shares_of(fractions: Host) -> Host:
    return np.asarray(fractions / np.maximum(fractions.sum(axis=1, keepdims=True), 1e-300))


@twinned
def stepped(
    tile: Tile, points: Host, recipes: Host, fractions: Host, weights: Host, inward: float
) -> Host:
    """`(n, p)` recipes whose `Z = recipes @ points` lower `sum(w |x - a Z|^2)`, with `a` held.

    points: `(p, d)`, of which the first `m` have `(m, n)` fractions `a` and `(m,)` weights `w`.
    inward: each point also pulls each archetype, by `inward w (a / sum(a))^6 |x - z|^2`.
    """
    shares = shares_of(fractions)
    weighted, own = fractions.T * weights, (shares * shares * shares).T ** 2 * (inward * weights)
    overlap = weighted @ fractions + np.diag(own.sum(axis=1))
    pull = (weighted + own) @ points[: len(weights)]
    corners, recipes, each = recipes @ points, recipes.copy(), np.arange(len(recipes))
    pull += OVERSHOOT * (pull - overlap @ corners)
    for _ in range(STEPS):
        downhill = pull - overlap @ corners
        aims = (downhill @ points.T).argmax(axis=1)
        moves = points[aims] - corners
        # The row sums bound the joint curvature, so the steps cannot spoil each other.
        curvature = np.abs(overlap * (moves @ moves.T)).sum(axis=1)
        steps = np.clip((downhill * moves).sum(axis=1) / np.maximum(curvature, 1e-300), 0, 1)
        steps[steps < LEAST_STEP] = 0
        corners += steps[:, None] * moves
        recipes *= 1 - steps[:, None]
        recipes[each, aims] += steps
    return recipes
