"""The residual of the linear mixing model."""

import numpy as np

from hsigpu._arrays import Array, Host
from hsigpu.kernels.arrays import laid_out_product, squared_norms
from hsigpu.kernels.selector import twinned
from hsigpu.kernels.tile import Tile, blank, both, decode


def unit_of(spectra: Host) -> float:
    """Errors are squared in this unit, so that float32 holds them at any scale."""
    return float(np.abs(spectra).max()) or 1.0


@twinned
def misfit(tile: Tile, spectra: Host, fractions: Array) -> Array:
    """`(pixels, 1)` root mean square of `r - S a` over the bands, for `(pixels, k)` fractions."""
    place, xp, unit = tile.place, tile.place.xp, unit_of(spectra)
    values, allowed = decode(tile, tile.real)
    errors = laid_out_product(
        place.cast(fractions, tile.real), place.constant(spectra, tile.real), like=values
    )
    errors -= values
    errors *= 1 / unit
    rms = xp.sqrt(squared_norms(errors) / spectra.shape[1]) * unit
    return blank(place, rms[:, None], both(allowed, xp.isfinite(rms)))
