"""Continuum removal."""

from functools import partial
from typing import Any

import numpy as np

from hsigpu._arrays import Array, Host, PathLike, real_host
from hsigpu._errors import InputError
from hsigpu.engine import Layer, as_scene, map_pixels, one_blas_thread
from hsigpu.io.library import Library
from hsigpu.kernels.tile import Tile, blank, decode_valid


@one_blas_thread()
def remove_continuum(
    x: Any, wavelengths: Any = None, *, mask: Any = None, out: PathLike | None = None
) -> Any:
    """Each spectrum of `(..., bands)` divided by its upper convex hull; a `Library` gives one.

    wavelengths: by default those of `x`, or else even steps. They may be in any order.

    Bad bands are NaN, and so are bands where the hull is not above zero.
    """
    if isinstance(x, Library):
        return _of_library(x, wavelengths)
    scene = as_scene(x, mask)
    centres = scene.wavelengths if wavelengths is None else real_host(wavelengths, "wavelengths")
    centres = np.arange(scene.band_count) if centres is None else centres
    if centres.shape != (scene.band_count,) or not np.isfinite(centres).all():
        raise InputError(
            f"wavelengths must be {scene.band_count} finite numbers; there are {centres.size}."
        )
    order = np.argsort(centres[scene.bands], kind="stable")
    positions = centres[scene.bands][order].astype(float)
    # Bands that share a centre are parted by a hair, so that every step has a slope.
    positions += (
        np.arange(len(order))
        * 1e-13
        * (np.abs(positions).max() + 1)
        * (np.diff(positions) == 0).any()
    )
    sources = np.full(scene.band_count, len(order))
    sources[scene.bands[order]] = np.arange(len(order))
    layer = Layer([f"band {i + 1}" for i in range(scene.band_count)], spectral=scene, out=out)
    return map_pixels(
        scene,
        "Removing the continuum",
        partial(_divided, order, positions, sources),
        layer,
        pixels=512,
    )


def _of_library(library: Library, wavelengths: Any) -> Library:
    """Spectra with the same missing channels go together."""
    centres = library.wavelengths if wavelengths is None else wavelengths
    patterns, group = np.unique(np.isfinite(library.spectra), axis=0, return_inverse=True)
    result = np.full(library.spectra.shape, np.nan)
    for number in np.flatnonzero(patterns.any(axis=1)):
        result[group == number] = remove_continuum(library.spectra[group == number], centres)
    return library._with(result, library.wavelengths, library.fwhm)


def _divided(order: Host, positions: Host, sources: Host, tile: Tile) -> Array:
    """Gift wrapping from the left, for all pixels at once: one round for each hull vertex."""
    place, xp, bands = tile.place, tile.place.xp, len(order)
    values, valid = decode_valid(tile, np.float64)
    values, centres = (
        xp.take(values, place.constant(order, np.int64), axis=1),
        place.constant(positions),
    )
    flat, starts = xp.reshape(values, (-1,)), place.arange(tile.size) * bands
    vertex = xp.where(valid, place.full(tile.size, 0, np.int64), bands - 1)
    hull, settled, first = values, [], 0
    for _ in range(bands - 1):
        if place.can_peek:  # bands left of every pixel's vertex need no more work
            done = int(xp.min(vertex)) - first
            if first + done == bands - 1:
                break
            settled.append(hull[:, :done])
            hull, first = hull[:, done:], first + done
        height = xp.take(flat, starts + vertex)[:, None]
        ahead = centres[first:] - xp.take(centres, vertex)[:, None]
        beyond = ahead > 0
        slopes = xp.where(beyond, (values[:, first:] - height) / ahead, -np.inf)
        # The farthest of equally steep points, so that straight runs take one round.
        vertex = bands - 1 - xp.argmax(xp.flip(slopes, axis=1), axis=1)
        hull = xp.where(beyond, height + xp.max(slopes, axis=1, keepdims=True) * ahead, hull)
    hull = xp.concat([*settled, hull], axis=1)
    ratios = values / xp.where(hull > 0, xp.maximum(hull, values), np.nan)
    padded = xp.concat([ratios, place.full((tile.size, 1), np.nan, float)], axis=1)
    return blank(place, xp.take(padded, place.constant(sources, np.int64), axis=1), valid)
