"""Quadratic forms in whitened space: RX and ACE."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hsigpu._arrays import Array, Host
from hsigpu.kernels.tile import Tile, blank, both, decode, squared_norms, twinned

_PANEL = 32


@dataclass(frozen=True, eq=False)
class Whitening:
    """With `z = whitener @ (r - mean)`: `|z|^2`, or its squared cosine with each of `targets`.

    whitener: `(rank, bands)`. targets: `(k, bands)`, less the mean.
    """

    mean: Host
    whitener: Host
    targets: Host | None = None

    def __call__(self, tile: Tile) -> Array:
        return whitened_score(tile, self)

    @cached_property
    def origin(self) -> Host:
        return self.mean.astype(np.float32).astype(np.float64)

    @cached_property
    def rows(self) -> Host:
        """`(rank + k, bands + 1)`: a triangular whitener, then unit filters; offsets come last."""
        rows = np.asarray(np.linalg.qr(self.whitener, mode="r"))
        if self.targets is not None:
            whitened = self.targets @ rows.T
            whitened /= np.linalg.norm(whitened, axis=1, keepdims=True)
            rows = np.concatenate([rows, whitened @ rows])
        return np.column_stack([rows, rows @ (self.origin - self.mean)])

    @cached_property
    def panels(self) -> list[tuple[int, Host]]:
        """First band and weights of each panel. Skipping the zeros saves two fifths."""
        rank = len(self.whitener)
        return [
            (top, self.rows[:rank][top : top + _PANEL, top:-1].T) for top in range(0, rank, _PANEL)
        ]

    @cached_property
    def filters(self) -> tuple[Host, Host]:
        rows = self.rows[len(self.whitener) :]
        return rows[:, :-1].T, rows[:, -1]

    @cached_property
    def rounding(self) -> tuple[Host, float]:
        """`|z + e|^2 - |z|^2` as weights and an offset, `e` being the rounding of the mean."""
        rows = self.rows[: len(self.whitener)]
        return 2 * rows[:, -1] @ rows[:, :-1], float(rows[:, -1] @ rows[:, -1])


@twinned
def whitened_score(tile: Tile, whitening: Whitening) -> Array:
    """`(pixels, 1)` squared lengths, or `(pixels, k)` squared cosines; NaN in invalid pixels."""
    place, dtype = tile.place, tile.real
    xp = place.xp
    values, allowed = decode(tile, dtype, whitening.origin)
    slope, offset = whitening.rounding
    lengths = values @ place.constant(slope, dtype) + offset
    for top, weights in whitening.panels:
        lengths += squared_norms(
            place.thin_product(values[:, top:], place.constant(weights, dtype))
        )
    valid = both(allowed, xp.isfinite(lengths))
    if whitening.targets is None:
        return blank(place, xp.abs(lengths)[:, None], valid)
    weights, offsets = (place.constant(part, dtype) for part in whitening.filters)
    along = place.thin_product(values, weights) + offsets
    cosines = along * along / xp.where(lengths > 0, lengths, np.inf)[:, None]
    return blank(place, xp.where(cosines > 1, 1.0, cosines), valid)
