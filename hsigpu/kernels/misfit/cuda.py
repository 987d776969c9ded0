"""Launching cuda.cu."""

import numpy as np

from hsigpu._arrays import Array, Host
from hsigpu.kernels.cuda.launch import Launcher, blocks
from hsigpu.kernels.misfit.definition import unit_of
from hsigpu.kernels.tile import Tile


def misfit(launcher: Launcher, tile: Tile, spectra: Host, fractions: Array) -> Array:
    place, real = tile.place, launcher.real
    results = place.xp.empty((tile.pixels, 1), dtype=real)
    launcher.launch(
        0,
        blocks(tile.pixels),
        *launcher.tile_arguments(tile, None),
        place.constant(spectra, real),
        place.xp.ascontiguousarray(fractions, dtype=real),
        np.int32(len(spectra)),
        real.type(unit_of(spectra)),
        results,
    )
    return results
