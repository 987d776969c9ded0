"""Choosing a library's reader by the file's content, and joining a folder's files."""

import csv
from pathlib import Path

import numpy as np

from hsigpu._arrays import PathLike
from hsigpu._errors import InputError, check_choice, listing, notice
from hsigpu.formats.scenes.envi import read_sli
from hsigpu.formats.envi.files import find_header
from hsigpu.data.library import Library
from hsigpu.formats.libraries.delimited import attribute, library_from_table
from hsigpu.formats.libraries.published import is_usgs_axis, read_known_text
from hsigpu.formats.scenes.matlab import matlab_contents
from hsigpu.formats.scenes.numpy_files import numpy_contents
from hsigpu.formats.scenes.opening import envi_pair, reading, signature
from hsigpu.data.resampling import interpolate
from hsigpu.formats.libraries.table import Table, parse_table
from hsigpu.formats.text import MAX_TABLE_BYTES, read_text

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".asc")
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
    with reading(path) as source:
        if source.is_dir():
            parts = [
                read_library(file, layout=layout, decimal=decimal, encoding=encoding)
                for file in _library_files(source)
            ]
            return _joined(parts)
        kind = signature(source)
        if kind in ("numpy", "matlab"):
            contents = numpy_contents(source) if kind == "numpy" else matlab_contents(source)[0]
            library = contents.library(variable)
        elif source.suffix.lower() not in _TEXT_SUFFIXES and (pair := envi_pair(source)):
            library = read_sli(*pair)
            _add_attributes(library, pair[1].with_suffix(".csv"))
        else:
            library = _read_text_library(source, layout, decimal, encoding)
    library.spectra[~np.isfinite(library.spectra) | (library.spectra < _DELETED_BELOW)] = np.nan
    library._files = tuple(file.absolute() for file in library._files or (source,))
    return library


def _read_text_library(
    path: Path, layout: str | None, decimal: str | None, encoding: str | None
) -> Library:
    text, guessed = read_text(path, MAX_TABLE_BYTES, encoding)
    library = read_known_text(path, text)
    if library is None:
        library = library_from_table(parse_table(path, text, decimal), layout)
    if guessed and (doubtful := [name for name in library.names if not name.isascii()]):
        notice(
            f"{path.name} is not Unicode and was read as Windows-1252. If {doubtful[0]!r} looks "
            "wrong, pass encoding= (--encoding)."
        )
    return library


def _add_attributes(library: Library, path: Path) -> None:
    """Take the columns of the CSV file that EnMAP-Box and VIPER keep beside a library."""
    if not path.is_file():
        return
    try:
        rows = list(csv.reader(read_text(path, MAX_TABLE_BYTES)[0].strip().split("\n")))
    except (csv.Error, InputError):
        return
    regular = all(len(row) == len(rows[0]) > 0 for row in rows)
    if regular and [row[0].strip() for row in rows[1:]] == library.names:
        table, body = Table(path, rows, list(range(len(rows))), ",", "."), list(range(1, len(rows)))
        library.attributes = {rows[0][c]: attribute(table, body, c) for c in range(1, len(rows[0]))}


def _library_files(folder: Path) -> list[Path]:
    files = []
    for path in sorted(folder.rglob("*")):
        hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if hidden or not path.is_file() or path.name.lower().startswith(("readme", "license")):
            continue
        if path.suffix.lower() == ".sli":
            files.append(path)
        elif path.suffix.lower() in _TEXT_SUFFIXES and not find_header(path):
            ancillary = (
                path.name.lower().endswith(".ancillary.txt") or path.with_suffix(".sli").exists()
            )
            if not ancillary and not is_usgs_axis(read_text(path, MAX_TABLE_BYTES)[0]):
                files.append(path)
    if not files:
        raise InputError(f"{folder} holds no spectra (.sli, {', '.join(_TEXT_SUFFIXES)}).")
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
