"""Continuum removal."""

from dataclasses import replace
from typing import Any

import numpy as np

from hsigpu._arrays import PathLike, real_host
from hsigpu._errors import InputError
from hsigpu.data.library import Library
from hsigpu.engine import Layer, as_scene, map_pixels, public_call
from hsigpu.kernels.continuum import Continuum


@public_call
def remove_continuum(
    x: Any, wavelengths: Any = None, *, mask: Any = None, out: PathLike | None = None
) -> Any:
    """Each spectrum of `(..., bands)` divided by its upper convex hull; a `Library` gives one.

    wavelengths: by default those of `x`, or else even steps. They may be in any order.

    Bad bands are NaN, and so is a spectrum with no positive value. Where the hull is not above
    zero there is no absorption to measure, and the result is 1.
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
    by_wavelength = replace(scene, decoding=scene.decoding.subset(order))
    kernel = Continuum(positions, sources)
    return map_pixels(by_wavelength, "Removing the continuum", kernel, layer, pixels=512)


def _of_library(library: Library, wavelengths: Any) -> Library:
    """Spectra with the same missing channels go together."""
    centres = library.wavelengths if wavelengths is None else wavelengths
    patterns, group = np.unique(np.isfinite(library.spectra), axis=0, return_inverse=True)
    result = np.full(library.spectra.shape, np.nan)
    for number in np.flatnonzero(patterns.any(axis=1)):
        result[group == number] = remove_continuum(library.spectra[group == number], centres)
    return library._with(result, library.wavelengths, library.fwhm)
