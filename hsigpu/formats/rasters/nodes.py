"""Stored arrays as a scene's bands."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsigpu._arrays import Host
from hsigpu._errors import InputError
from hsigpu._packing import equal_to_nodata
from hsigpu.formats.axes import Order, scene_shape
from hsigpu.formats.rasters.chunked import ChunkedRaster
from hsigpu.formats.tree import Node, reporting_damage, text


def image_axes(node: Node) -> list[int]:
    """All but those of length one that there are too many of, such as a single time."""
    spare = [axis for axis, length in enumerate(node.shape) if length == 1]
    return [
        axis for axis in range(len(node.shape)) if axis not in spare[: max(len(node.shape) - 3, 0)]
    ]


def image_shape(node: Node) -> tuple[int, ...]:
    return tuple(node.shape[axis] for axis in image_axes(node))


class NodeRaster(ChunkedRaster):
    """The bands of one or more nodes, one after another, whose image axes are in one `order`.

    chosen: which of those bands it has, in what order.
    fills: stored values that mean no-data; all of them are read as the first.
    """

    def __init__(
        self,
        nodes: Sequence[Node],
        order: Order,
        chosen: Host | None = None,
        fills: Sequence[float] = (),
        others: tuple[Path, ...] = (),
    ) -> None:
        first, shapes = nodes[0], [scene_shape(image_shape(node), order) for node in nodes]
        if any(shape[:2] != shapes[0][:2] for shape in shapes):
            sizes = " and ".join(f"{node.base} {node.shape}" for node in nodes[:4])
            raise InputError(
                f"{first.path.name}: {sizes} differ in size. Choose one with variable=."
            )
        self._nodes, self._order = [replace(node, attrs={}) for node in nodes], order
        self._starts = np.cumsum([0, *(shape[2] for shape in shapes)])
        self._chosen, self._fills = chosen, tuple(fills)
        dtype = np.result_type(*(node.dtype for node in nodes))
        if dtype.kind == "i" and text(first.attrs.get("_Unsigned")).lower() == "true":
            dtype = np.dtype(f"u{dtype.itemsize}")
        chunk = first.chunks and scene_shape(
            tuple(first.chunks[a] for a in image_axes(first)), order
        )
        bands = int(self._starts[-1]) if chosen is None else len(chosen)
        super().__init__(first.path, (*shapes[0][:2], bands), dtype, chunk or None, others)

    def _decode(self, rows: slice, cols: slice, bands: slice) -> Host:
        if self._chosen is None and len(self._nodes) == 1:
            values = self._part(0, rows, cols, bands)
        else:
            wanted = (np.arange(self.shape[2]) if self._chosen is None else self._chosen)[bands]
            values = np.empty(
                (rows.stop - rows.start, cols.stop - cols.start, len(wanted)), self.dtype
            )
            owners = np.searchsorted(self._starts, wanted, side="right") - 1
            for owner in np.unique(owners).tolist():
                own = wanted[owners == owner] - self._starts[owner]
                part = self._part(owner, rows, cols, slice(int(own.min()), int(own.max()) + 1))
                values[..., owners == owner] = part[..., own - own.min()]
        for fill in self._fills[1:]:
            values[equal_to_nodata(values, fill)] = self._fills[0]
        return values

    def _part(self, index: int, rows: slice, cols: slice, bands: slice) -> Host:
        node = self._nodes[index]
        window: list[int | slice] = [0] * len(node.shape)
        for axis, role in zip(image_axes(node), self._order):
            window[axis] = (rows, cols, bands)[role]
        with reporting_damage(node.path):
            values = np.asarray(self._opened(f"node {index}", node.open)[tuple(window)], self.dtype)
        return np.atleast_3d(values.transpose(np.argsort(self._order)))
