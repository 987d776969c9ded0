"""Windows of raw pixels, in the file's own dtype and interleave."""

import math
import mmap
import os
import shutil
import tempfile
import threading
import weakref
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from hsigpu._arrays import Host
from hsigpu._errors import InputError
from hsigpu._options import memory_budget

# The order in which each interleave stores the axes (row, column, band).
AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
# Larger files are mapped anew for each window, so that pages already used leave the process.
_KEPT_MAPPED_BYTES = 256 * 2**20
_BEST_DEFLATE_RATIO = 1040


_holders: "weakref.WeakSet[Raster]" = weakref.WeakSet()
_holders_lock = threading.Lock()


def close_files_in(folder: Path) -> None:
    """Windows can neither move nor delete a file that is open."""
    with _holders_lock:
        holders = list(_holders)
    inside = folder.resolve()
    for raster in holders:
        if raster._path is not None and raster._path.is_relative_to(inside):
            raster._held.clear()


class Raster(ABC):
    """A source of `(rows, cols, bands)` windows, for any thread. It pickles without pixels."""

    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    scattered_reads_are_cheap = False
    _path: Path | None = None

    def __init__(self, shape: tuple[int, int, int], dtype: Any) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._lock = threading.RLock()
        self._held: dict[str, Any] = {}

    @abstractmethod
    def read(self, rows: slice, cols: slice) -> Host:
        """A window with all bands. The slices are within bounds and have no step."""

    def _hold(self, key: str, make: Callable[[], Any]) -> Any:
        """A resource that is made on first use and belongs to this process."""
        with self._lock:
            if key not in self._held:
                with _holders_lock:
                    _holders.add(self)
                self._held[key] = make()
            return self._held[key]

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in self.__dict__.items() if k not in ("_lock", "_held")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.RLock(), _held={})


class ArrayRaster(Raster):
    scattered_reads_are_cheap = True

    def __init__(self, array: Host) -> None:
        masked = hasattr(array, "mask")
        super().__init__(array.shape, np.result_type(array, np.float32) if masked else array.dtype)
        self._array = array if masked else np.asarray(array)

    def read(self, rows: slice, cols: slice) -> Host:
        window: Any = self._array[rows, cols]
        return np.asarray(
            window.astype(self.dtype).filled(np.nan) if hasattr(window, "mask") else window
        )


class MappedRaster(Raster):
    """A flat binary file, memory-mapped. `unpack` opens its decompressed stream, if it has one."""

    scattered_reads_are_cheap = True
    _path: Path

    def __init__(
        self,
        path: Path,
        shape: tuple[int, int, int],
        dtype: Any,
        axes: tuple[int, ...],
        offset: int = 0,
        unpack: Callable[[], IO[bytes]] | None = None,
    ) -> None:
        super().__init__(shape, dtype)
        self._path, self._axes, self._offset, self._unpack = path.resolve(), axes, offset, unpack
        self._needed = offset + math.prod(shape) * self.dtype.itemsize
        size = path.stat().st_size
        self._inode: int | None = path.stat().st_ino
        if unpack is None or self._needed > size * _BEST_DEFLATE_RATIO:
            self._check_size(size)

    def read(self, rows: slice, cols: slice) -> Host:
        file = self._hold("file", self._open).fileno()
        self._check_size(os.fstat(file).st_size)  # touching a mapped page past the end is fatal
        if self._needed > _KEPT_MAPPED_BYTES:
            return self._map(file)[rows, cols]
        return np.asarray(self._hold("map", lambda: self._map(file))[rows, cols])

    def _map(self, file: int) -> Host:
        mapping = mmap.mmap(file, self._needed, access=mmap.ACCESS_READ)
        stored = np.ndarray([self.shape[a] for a in self._axes], self.dtype, mapping, self._offset)
        return stored.transpose(np.argsort(self._axes))

    def _open(self) -> "_Descriptor":
        if self._inode not in (None, self._path.stat().st_ino):
            raise InputError(f"{self._path.name} was replaced after it was opened. Open it again.")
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

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_inode": None}  # a worker may have its own copy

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


class ChunkedRaster(Raster):
    """A compressed file, read by whole strips so that no chunk is decoded for every tile."""

    _path: Path

    def __init__(self, path: Path, shape: tuple[int, int, int], dtype: Any, chunk_rows: int):
        super().__init__(shape, dtype)
        self._path, self._chunk_rows = path.resolve(), chunk_rows

    @abstractmethod
    def _decode(self, rows: slice, cols: slice) -> Host: ...

    def read(self, rows: slice, cols: slice) -> Host:
        row_bytes = (cols.stop - cols.start) * self.shape[2] * self.dtype.itemsize
        height = max(1, min(self._chunk_rows, memory_budget() // 8 // max(row_bytes, 1)))
        with self._lock:
            try:
                if rows.stop - rows.start >= 2 * height:
                    return self._decode(rows, cols)
                parts = [
                    self._strip(top, height, cols)[max(rows.start - top, 0) : rows.stop - top]
                    for top in range(rows.start // height * height, rows.stop, height)
                ]
            except OSError as error:
                cause = error.__cause__ or error
                raise InputError(f"{self._path.name} is damaged or truncated: {cause}") from error
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _strip(self, top: int, height: int, cols: slice) -> Host:
        strips: dict[tuple[int, ...], Host] = self._hold("strips", dict)
        key = (top, height, cols.start, cols.stop)
        if key not in strips:
            if len(strips) >= 2:
                del strips[next(iter(strips))]
            strips[key] = self._decode(slice(top, min(top + height, self.shape[0])), cols)
        return strips[key]
