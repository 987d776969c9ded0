"""Choosing a library's reader by the file's content, and joining a folder's files."""

from pathlib import Path

import numpy as np

from hsigpu._arrays import PathLike, as_path
from hsigpu._errors import InputError, check_choice, listing
from hsigpu.data.library import Library
from hsigpu.data.resampling import interpolate
from hsigpu.formats.envi.files import find_header
from hsigpu.formats.folders import folders_listed_once
from hsigpu.formats.libraries import arrays, envi, text
from hsigpu.formats.libraries.format import TEXT_SUFFIXES, Hints
from hsigpu.formats.libraries.published import is_usgs_axis
from hsigpu.formats.probe import Probe, reading
from hsigpu.formats.text import MAX_TABLE_BYTES, read_text
from hsigpu.publishing.staging import recover

# The first that recognises a file reads it.
_FORMATS = (arrays.NUMPY, arrays.MATLAB, envi.FORMAT, text.FORMAT)
# The USGS marks deleted channels with -1.23e34, and has resampled shares of that into neighbours.
_DELETED_BELOW = -1e10
_MOST_JOINT_BANDS = 10_000


def read_library(
    path: PathLike,
    *,
    variable: str | None = None,
    layout: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Library:
    """Read spectra: ENVI `.sli` or ASCII, ECOSTRESS, ASTER, USGS, CSV, MATLAB, NumPy or a folder.

    variable: which array of a MATLAB or NumPy file.
    layout, decimal, encoding: "rows" or "columns", "." or ",", and a codec's name, for a table
        that does not make them plain.
    """
    if layout is not None:
        check_choice("layout", layout, ("rows", "columns"))
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    hints = Hints(variable, layout, decimal, encoding)
    recover(as_path(path).parent)
    with reading(path) as source:
        if not source.is_dir():
            return _read_file(source, hints)
        with folders_listed_once():
            return _joined([_read_file(file, hints) for file in _library_files(source)])


def _read_file(source: Path, hints: Hints) -> Library:
    probe = Probe(source)
    library = next(known for known in _FORMATS if known.recognises(probe)).read(probe, hints)
    library.spectra[~np.isfinite(library.spectra) | (library.spectra < _DELETED_BELOW)] = np.nan
    library._files = tuple(file.absolute() for file in library._files or (source,))
    return library


def _library_files(folder: Path) -> list[Path]:
    files = []
    for path in sorted(folder.rglob("*")):
        hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if hidden or not path.is_file() or path.name.lower().startswith(("readme", "license")):
            continue
        if path.suffix.lower() == ".sli":
            files.append(path)
        elif path.suffix.lower() in TEXT_SUFFIXES and not find_header(path):
            ancillary = (
                path.name.lower().endswith(".ancillary.txt") or path.with_suffix(".sli").exists()
            )
            if not ancillary and not is_usgs_axis(read_text(path, MAX_TABLE_BYTES)[0]):
                files.append(path)
    if not files:
        raise InputError(f"{folder} holds no spectra (.sli, {', '.join(TEXT_SUFFIXES)}).")
    return files


def _joined(parts: list[Library]) -> Library:
    """One library; spectra on different grids are interpolated to all of their wavelengths."""
    first = parts[0]
    grid, fwhm = first.wavelengths, first.fwhm
    tables = [part.spectra for part in parts]
    grids = [part.wavelengths for part in parts if part.wavelengths is not None]
    if len(grids) < len(parts):
        if grids or len({table.shape[1] for table in tables}) > 1:
            bare = [part._files[0].name for part in parts if part.wavelengths is None]
            raise InputError(f"{listing(bare)}: without wavelengths, these fit no other spectra.")
    elif not all(np.array_equal(own, grids[0]) for own in grids):
        grid, fwhm = np.unique(np.concatenate(grids)), None
        if len(grid) > _MOST_JOINT_BANDS:
            grid = grid[np.linspace(0, len(grid) - 1, _MOST_JOINT_BANDS).astype(int)]
        tables = [interpolate(table, own, grid) for table, own in zip(tables, grids)]
    names = [name for part in parts for name in part.names]
    library = Library(names, np.concatenate(tables), grid, fwhm=fwhm)
    library._files = tuple(file for part in parts for file in part._files)
    return library
