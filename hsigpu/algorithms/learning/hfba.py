"""Hierarchical foreground/background analysis, after Pinzon, Ustin et al. (1998)."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsigpu._arrays import Array, Host, PathLike, real_host, to_host
from hsigpu._errors import InputError, check_count, listing
from hsigpu._options import memory_budget
from hsigpu.algorithms.learning import hierarchy as trees
from hsigpu.algorithms.learning.hfba_base import Hfba, plain
from hsigpu.algorithms.transforms.wavelets import wavelet_denoise
from hsigpu.data.legend import MOST_NAMED_LABELS, Legend
from hsigpu.data.library import Library
from hsigpu.data.palette import class_colors
from hsigpu.engine import Layer, Scene, map_pixels, present, public_call
from hsigpu.formats.models import read_model
from hsigpu.kernels.project import label_best
from hsigpu.kernels.tile import Tile
from hsigpu.publishing.staging import staging_folder


class HFBAClassifier(Hfba):
    """A binary tree of FBA vectors, from broad groups of classes down to single ones.

    hierarchy: nested lists of the classes, such as `[["corn", "soy"], ["road", "roof"]]`.
        It is learned if None, as is the order within a list of more than two.
    """

    _kind = "classifier"

    def __init__(self, *, hierarchy: Any = None) -> None:
        self.hierarchy = hierarchy

    @property
    def classes_(self) -> Host:
        self._trained()
        return np.array(self._structure["classes"])

    @property
    def hierarchy_(self) -> Any:
        """The tree as nested pairs of classes."""
        return _relabelled(self._structure["hierarchy"], dict(enumerate(self.classes_.tolist())))

    @public_call
    def predict(
        self, x: Any, *, smooth: int = 0, mask: Any = None, out: PathLike | None = None
    ) -> Any:
        """The class `(...)` of pixels `(..., bands)`.

        Invalid pixels get 0, or -1 if 0 is a class, or "" among names.

        smooth: drop this many of the finest wavelet levels from each class's probability map.
        out: a class map. A model trained on `labelled_spectra` writes the codes, names and colours
            of those labels. Other classes are numbered as in `classes_`, unless they are numbers
            from 1.
        """
        scene, tree = self._for(x, mask)
        classes = self.classes_
        legend, whole = self._legend(), classes.dtype.kind in "iu" and np.abs(classes).max() < 2**31
        numbers = np.append(0, np.arange(len(classes)) + 1 if out is None else legend.codes)
        if out is None and whole:
            numbers = np.append(min(classes[0] - 1, -1) if 0 in classes else 0, classes)
        layer = Layer(["class"], squeeze=True, integer=True, classes=legend, out=out)
        if smooth:
            best, top = np.zeros(scene.shape, np.int32), np.full(scene.shape, -np.inf)
            for number, plane in enumerate(_smoothed(scene, tree, len(classes), smooth), 1):
                best[plane > top], top = number, np.fmax(top, plane)
            labels = present(scene, layer, numbers[best])
        else:
            kernel = partial(_most_likely, tree, np.full(len(classes), -np.inf), numbers)
            labels = map_pixels(scene, "HFBA", kernel, layer, width=len(classes))
        if whole or out is not None:
            return labels
        blank = np.nan if classes.dtype.kind == "f" else classes.dtype.type()
        return np.append(blank, classes)[to_host(labels)]

    @public_call
    def predict_proba(self, x: Any, *, mask: Any = None, out: PathLike | None = None) -> Any:
        """`(..., classes)` probabilities, in the order of `classes_`."""
        scene, tree = self._for(x, mask)
        return map_pixels(
            scene, "HFBA", tree, Layer([str(name) for name in self.classes_], out=out)
        )

    def score(self, x: Any, y: Any) -> float:
        """The accuracy."""
        return float(np.mean(to_host(self.predict(x)) == to_host(y)))

    def _legend(self) -> Legend:
        """Its codes are in the order of `classes_`."""
        if "legend" in self._structure:
            return Legend.from_json(**self._structure["legend"])
        classes = self.classes_
        if classes.dtype.kind in "iu" and classes[0] > 0 and classes[-1] < MOST_NAMED_LABELS:
            names = "Unclassified", *map(str, range(1, classes[-1] + 1))
            return Legend(
                tuple(classes.tolist()),
                names,
                np.vstack([np.zeros(3, np.uint8), class_colors(classes[-1])]),
            )
        return Legend.counting(classes.tolist())

    def _note_origin(self, library: Library, y: Host) -> None:
        """Keep the legend of the label map, if the classes are its labels or their names."""
        legend, labels = library._legend, library.attributes.get("label")
        if legend is None or labels is None:
            return
        by_name = [legend.name_of(label) for label in labels.tolist()]
        if np.array_equal(y, labels) or y.tolist() == by_name:
            code_of = dict(zip(y.tolist()[::-1], labels.tolist()[::-1]))
            codes = tuple(code_of[name] for name in self._structure["classes"])
            self._structure["legend"] = replace(legend, codes=codes).as_json()

    def _learn(self, spectra: Host, y: Host) -> None:
        classes, numbers = np.unique(
            y.astype(str) if y.dtype.kind in "OS" else y, return_inverse=True
        )
        if len(classes) < 2:
            raise InputError(
                f"there is one class only ({classes[0]}): a classifier needs two or more."
            )
        if len(classes) == len(y) > 20:
            raise InputError(
                "every sample has a class of its own. Give y, or use HFBARegressor for a quantity."
            )
        given = None
        if self.hierarchy is not None:
            given, index = (
                plain(self.hierarchy),
                {name: i for i, name in enumerate(classes.tolist())},
            )
            named = trees.members(given)
            if sorted(map(str, named)) != sorted(map(str, index)):
                raise InputError(
                    f"hierarchy must name each class once: {listing(index, 30)}. It has "
                    f"{listing(named, 30)}."
                )
            given = _relabelled(
                given, {leaf: [*map(str, index)].index(str(leaf)) for leaf in named}
            )
        self._targets = numbers
        self._structure = {
            "classes": classes.tolist(),
            "hierarchy": trees.learn_hierarchy(spectra, numbers, given),
        }

    def _grow(self, spectra: Host) -> trees.Tree:
        names = [str(name) for name in self._structure["classes"]]
        return trees.grow_classifier(spectra, self._targets, self._structure["hierarchy"], names)

    def _is_whole(self) -> bool:
        numbers = list(range(self._fitted_tree.paths.shape[1]))
        same = (
            sorted(trees.members(self._structure["hierarchy"]))
            == numbers
            == np.unique(self._targets).tolist()
        )
        return (
            same
            and len(self.classes_) == len(numbers) == len(self._legend().codes)
            and self._targets.shape == (len(self._training),)
        )


class HFBARegressor(Hfba):
    """A tree of FBA vectors over ranges of a quantity, blended where the ranges meet.

    hierarchy: the values at which to divide the quantity. By default each group divides at its
        median, down to `depth` levels.
    depth: by default chosen by cross-validation on the training data, with folds from `seed`.
    """

    _kind = "regressor"

    def __init__(self, *, hierarchy: Any = None, depth: int | None = None, seed: int = 0) -> None:
        self.hierarchy, self.depth, self.seed = hierarchy, depth, seed

    @property
    def depth_(self) -> int:
        self._trained()
        return int(np.abs(self._fitted_tree.paths).sum(axis=0).max())

    @public_call
    def predict(
        self, x: Any, *, smooth: int = 0, mask: Any = None, out: PathLike | None = None
    ) -> Any:
        """The quantity `(...)` for pixels `(..., bands)`.

        smooth: drop this many of the finest wavelet levels from the map.
        """
        scene, tree = self._for(x, mask)
        layer = Layer(["HFBA"], squeeze=True, out=out)
        if smooth:
            return present(scene, layer, *_smoothed(scene, tree, 1, smooth))
        return map_pixels(scene, "HFBA", tree, layer)

    def score(self, x: Any, y: Any) -> float:
        """R squared, over the samples where both `y` and the prediction are numbers."""
        known, predicted = real_host(y, "y"), to_host(self.predict(x))
        both = np.isfinite(known + predicted)
        return float(1 - np.mean((known - predicted)[both] ** 2) / known[both].var())

    def _learn(self, spectra: Host, y: Host) -> None:
        self._targets, cuts = real_host(y, "y").astype(float), None
        if self.hierarchy is not None:
            cuts = sorted(real_host(self.hierarchy, "hierarchy").astype(float).ravel().tolist())
            if not all(y.min() < cut < y.max() for cut in cuts):
                raise InputError(
                    f"hierarchy must divide the values, which run from {y.min():g} to {y.max():g}."
                )
            depth = len(cuts).bit_length()
        elif self.depth is not None:
            depth = check_count("depth", self.depth, 0, 8)
        else:
            depth = trees.choose_depth(spectra, self._targets, check_count("seed", self.seed, 0))
        self._structure = {"depth": depth, "cuts": cuts}

    def _grow(self, spectra: Host) -> trees.Tree:
        return trees.grow_regressor(
            spectra, self._targets, self._structure["depth"], self._structure["cuts"]
        )[-1]

    def _is_whole(self) -> bool:
        tree = self._fitted_tree
        leaves_fit = (
            tree.leaves.shape == tree.paths.shape[1:]
            and np.isin(tree.leaves, range(len(tree.names))).all()
        )
        complete = {"depth", "cuts"} <= self._structure.keys()
        return bool(leaves_fit and complete and self._targets.shape == (len(self._training),))


def load_model(path: PathLike) -> HFBAClassifier | HFBARegressor:
    kind = HFBARegressor if read_model(path)[0].get("kind") == "regressor" else HFBAClassifier
    return kind.load(path)


def _relabelled(group: Any, names: dict[Any, Any]) -> Any:
    return (
        [_relabelled(part, names) for part in group if part != []]
        if isinstance(group, list)
        else names[group]
    )


def _most_likely(tree: trees.Tree, limits: Host, numbers: Host, tile: Tile) -> Array:
    labels = label_best(tile.place, tree(tile), True, limits)
    return tile.place.xp.take(tile.place.constant(numbers, np.int32), labels)


def _smoothed(scene: Scene, tree: trees.Tree, count: int, levels: int) -> Iterator[Host]:
    """Each of the tree's maps in turn. If they are large, they wait in a temporary file."""
    if not scene.is_image:
        raise InputError(
            f"smoothing needs an image, (rows, cols, bands); these pixels are {scene.shape}."
        )
    levels = check_count("smooth", levels, 1, 32)
    with staging_folder(Path(tempfile.gettempdir())) as folder:
        large = scene.size * count * scene.dtype.itemsize > memory_budget() // 4
        layer = Layer(["map"] * count, out=Path(folder, "maps.bsq") if large else None)
        maps = map_pixels(scene.plain(), "HFBA", tree, layer)
        maps = maps if large else to_host(maps)
        for band in range(count):
            yield wavelet_denoise(maps[:, :, band], levels=levels, method="drop")
