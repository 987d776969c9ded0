"""Spectra among the arrays of a MATLAB or NumPy file."""

from hsigpu.formats.libraries.format import LibraryFormat
from hsigpu.formats.scenes import matlab, numpy_files

NUMPY = LibraryFormat(
    numpy_files.FORMAT.recognises,
    lambda probe, hints: numpy_files.numpy_contents(probe.path).library(hints.variable),
)
MATLAB = LibraryFormat(
    matlab.FORMAT.recognises,
    lambda probe, hints: matlab.matlab_contents(probe.path)[0].library(hints.variable),
)
