"""Flat binary files."""

import math
import mmap
import os
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from hsigpu._arrays import Host
from hsigpu._errors import InputError
from hsigpu._options import current
from hsigpu.formats.rasters.stored import FileRaster

# Larger files, and those above a third of `memory`, are mapped anew for each window,
# so that pages already used leave the process.
_KEPT_MAPPED_BYTES = 256 * 2**20
_BEST_DEFLATE_RATIO = 1040


class MappedRaster(FileRaster):
    """A flat binary file, memory-mapped. `unpack` opens its decompressed stream, if it has one."""

    scattered_reads_are_cheap = True

    def __init__(
        self,
        path: Path,
        shape: tuple[int, int, int],
        dtype: Any,
        axes: tuple[int, ...],
        offset: int = 0,
        unpack: Callable[[], IO[bytes]] | None = None,
    ) -> None:
        super().__init__(path, shape, dtype)
        self._axes, self._offset, self._unpack = axes, offset, unpack
        self._needed = offset + math.prod(shape) * self.dtype.itemsize
        size = path.stat().st_size
        if unpack is None or self._needed > size * _BEST_DEFLATE_RATIO:
            self._check_size(size)

    def read(self, rows: slice, cols: slice) -> Host:
        file = self._opened("file", self._open).fileno()
        self._check_size(os.fstat(file).st_size)  # touching a mapped page past the end is fatal
        if self._needed > min(_KEPT_MAPPED_BYTES, (current().memory or math.inf) / 3):
            return self._map(file)[rows, cols]
        return np.asarray(self._hold("map", lambda: self._map(file))[rows, cols])

    def _map(self, file: int) -> Host:
        mapping = mmap.mmap(file, self._needed, access=mmap.ACCESS_READ)
        stored = np.ndarray([self.shape[a] for a in self._axes], self.dtype, mapping, self._offset)
        return stored.transpose(np.argsort(self._axes))

    def _open(self) -> "_Descriptor":
        if self._unpack is None:
            return _Descriptor(self._path)
        with tempfile.TemporaryFile() as file:
            try:
                with self._unpack() as stream:
                    shutil.copyfileobj(stream, file)
            except (EOFError, OSError, zlib.error, zipfile.BadZipFile) as error:
                raise InputError(f"{self._path.name} cannot be decompressed: {error}") from error
            file.flush()
            return _Descriptor(file.fileno())

    def _check_unchanged(self) -> None:
        if self._unpack is None and self._path.exists():
            self._check_size(self._path.stat().st_size)
        super()._check_unchanged()

    def _check_size(self, size: int) -> None:
        if size < self._needed:
            rows, cols, bands = self.shape
            raise InputError(
                f"{self._path.name} is truncated: it has {size} bytes, but its header describes "
                f"{self._needed} ({rows} x {cols} x {bands} {self.dtype.name}). Copy the file "
                "again, or mend the header."
            )


class _Descriptor:
    """An open file that closes quietly with its last user."""

    def __init__(self, source: Path | int) -> None:
        self._number = os.dup(source) if isinstance(source, int) else os.open(source, os.O_RDONLY)
        weakref.finalize(self, os.close, self._number)

    def fileno(self) -> int:
        return self._number
