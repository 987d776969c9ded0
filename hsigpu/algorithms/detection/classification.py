"""Labelling each pixel with its best-matching spectrum."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hsigpu._arrays import Array, Host, PathLike, real_host
from hsigpu._errors import InputError
from hsigpu.algorithms.detection.measures import Kernel, find_measure, scene_for
from hsigpu.algorithms.common.targets import on_scene_bands, well_covered, with_shared_bands
from hsigpu.engine import Layer, Work, map_layers, one_blas_thread
from hsigpu.kernels.project import Projection, best_match, label_best
from hsigpu.kernels.tile import Parts, Tile


@one_blas_thread()
def classify(
    x: Any,
    spectra: Any,
    *,
    method: Any = "sam",
    threshold: Any = None,
    rules: bool | PathLike = False,
    mask: Any = None,
    out: PathLike | None = None,
    **options: Any,
) -> Any:
    """Labels `(...)` for pixels `(..., bands)`: 1 to k for the best of the spectra, 0 for none.

    method: any measure or detector, by name or as the function; `options` go to it.
    threshold: one value, or one a spectrum. A pixel whose best score is worse stays 0.
    rules: True or a path, to get `(labels, scores)`. Otherwise no `(..., k)` array is kept.
    """
    chosen = find_measure(method)
    every = on_scene_bands(scene_for(x, mask, options.get("stats")), spectra)
    limits = _limits(threshold, len(every.names), chosen.higher_is_better)
    if options.get("min_match"):
        limits = np.maximum(limits, options["min_match"])
    kept = well_covered(every)
    targets = with_shared_bands(
        replace(every, spectra=every.spectra[kept], names=[every.names[i] for i in kept])
    )
    scores = chosen.kernel(targets, options)
    if len(kept) < len(every.names):
        columns = np.full(len(every.names), len(kept))
        columns[kept] = np.arange(len(kept))
        scores = partial(_with_gaps, scores, columns)
    kernel = partial(_label, scores, chosen.higher_is_better, limits, bool(rules))
    layers = [Layer(["class"], squeeze=True, integer=True, classes=every.names, out=out)]
    if rules:
        layers.append(every.layer(None if isinstance(rules, bool) else rules))
    results = map_layers(targets.scene, Work("Classifying", kernel, width=len(limits)), layers)
    return tuple(results) if rules else results[0]


def _limits(threshold: Any, count: int, higher_is_better: bool) -> Host:
    if threshold is None:
        return np.full(count, -np.inf if higher_is_better else np.inf)
    values = real_host(threshold, "threshold").astype(float)
    if values.shape not in ((), (1,), (count,)) or np.isnan(values).any():
        raise InputError(f"threshold must be one number, or one for each of the {count} spectra.")
    return np.broadcast_to(values, count)


def _with_gaps(scores: Kernel, columns: Host, tile: Tile) -> Array:
    """The scores of the spectra that were kept, with NaN for the others."""
    xp, values = tile.place.xp, scores(tile)
    padded = xp.concat([values, values[:, :1] * np.nan], axis=1)
    return xp.take(padded, tile.place.constant(columns, np.int64), axis=1)


def _label(scores: Kernel, highest: bool, limits: Host, keep: bool, tile: Tile) -> Parts:
    if isinstance(scores, Projection) and not keep:
        return (best_match(tile, scores, limits),)
    values = scores(tile)
    return label_best(tile.place, values, highest, limits), values
