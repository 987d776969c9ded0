"""HDF5 and netCDF-4, through h5py."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from hsigpu._errors import require
from hsigpu.formats.tree import Attributes, Node, Tree, reporting_damage, text

_BOOKKEEPING = ("DIMENSION_LIST", "REFERENCE_LIST")


def hdf5_tree(path: Path) -> Tree:
    h5py, source = require("h5py", "io", f"{path.name}: this format"), path.resolve()
    with reporting_damage(path), h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        groups, nodes = {"": _attributes(file)}, {}
        for name in names:
            entry = file[name]
            attrs = _attributes(entry)
            if isinstance(entry, h5py.Group):
                groups[name] = attrs
            elif getattr(entry, "shape", None) is not None and "not a netCDF variable" not in text(
                attrs.get("NAME")
            ):
                dims = tuple(map(_dimension_name, entry.dims)) if entry.shape else ()
                opener = partial(_dataset, source, name)
                nodes[name] = Node(
                    path, name, entry.shape, entry.dtype, opener, dims, attrs, entry.chunks
                )
    is_netcdf = "_NCProperties" in groups[""] or path.suffix.lower() in (".nc", ".nc4")
    return Tree(path, "netCDF-4" if is_netcdf else "HDF5", nodes, groups)


def _dataset(path: Path, name: str) -> Any:
    return require("h5py", "io", f"{path.name}: this format").File(path, "r")[name]


def _dimension_name(dimension: Any) -> str:
    with suppress(KeyError, RuntimeError, ValueError):  # a copied variable may have lost its scales
        if len(dimension):
            return str(dimension[0].name.rpartition("/")[2])
    return str(dimension.label)


def _attributes(entry: Any) -> Attributes:
    found = {}
    for key in entry.attrs:
        if key not in _BOOKKEEPING:
            with suppress(TypeError):  # of a type that NumPy lacks
                value = entry.attrs[key]
                if getattr(value, "shape", ()) is not None:
                    found[key] = value
    return found
