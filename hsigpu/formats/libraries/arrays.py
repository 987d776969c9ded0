"""Spectra among the arrays of a file, or as an image of one line."""

import numpy as np

from hsigpu._errors import InputError
from hsigpu.data.library import Library
from hsigpu.formats.libraries.format import Hints, LibraryFormat
from hsigpu.formats.probe import Probe
from hsigpu.formats.scenes import matlab, numpy_files, variables
from hsigpu.formats.scenes.opening import open_raster


def read_line(probe: Probe, hints: Hints) -> Library:
    """As Orfeo Toolbox stores endmembers."""
    cube = open_raster(probe.path, hints.variable, single_band=False)
    if min(cube.shape[:2]) > 1 or cube.shape[2] == 1:
        raise InputError(
            f"{probe.path.name} is a scene, not a spectral library: use hsigpu.open. Only an image "
            f"of one line is read as spectra, and this is {' x '.join(map(str, cube.shape))}."
        )
    spectra = np.concatenate(list(cube._blocks())).reshape(-1, cube.shape[2])
    library = Library(
        None, np.where(cube._flagged_good(), spectra, np.nan), cube.wavelengths, fwhm=cube.fwhm
    )
    library._files = cube._files
    return library


NUMPY = LibraryFormat(
    numpy_files.FORMAT.recognises,
    lambda probe, hints: numpy_files.numpy_contents(probe.path).library(hints.variable),
)
MATLAB = LibraryFormat(
    matlab.FORMAT.recognises,
    lambda probe, hints: matlab.matlab_contents(probe.path, hints.variable)[0].library(
        hints.variable
    ),
)
TREE = LibraryFormat(
    variables.FORMAT.recognises,
    lambda probe, hints: variables.container_of(variables.tree_of(probe)).library(hints.variable),
)
IMAGE = LibraryFormat(lambda probe: probe.kind in ("TIFF", "image"), read_line)
