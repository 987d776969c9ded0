"""NumPy's .npy: the values alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hsigpu._arrays import Host
from hsigpu.formats.writers.envi import WriteRows


@contextmanager
def write_npy(path: Path, shape: tuple[int, int, int], dtype: np.dtype[Any]) -> Iterator[WriteRows]:
    def write(block: Host) -> None:
        file.write(np.ascontiguousarray(block, dtype).data)

    stored = shape if shape[2] > 1 else shape[:2]
    with path.open("wb") as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": tuple(map(int, stored))}
        np.lib.format.write_array_header_1_0(file, header)
        yield write
