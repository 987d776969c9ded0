"""Some pixels of a tile, decoded."""

from typing import Any

from hsigpu._arrays import Array
from hsigpu.kernels.selector import twinned
from hsigpu.kernels.tile import Tile, blank, decode_valid


@twinned
def gathered(tile: Tile, pixels: Array, dtype: Any) -> Array:
    """`(m, bands)` for `m` pixels by number, NaN where invalid."""
    return blank(tile.place, *decode_valid(tile.only(pixels), dtype))
