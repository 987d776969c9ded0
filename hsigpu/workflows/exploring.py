"""The purest pixels of a scene, for the n-D visualizer."""

from dataclasses import dataclass

import numpy as np

from hsigpu._arrays import Host, to_host
from hsigpu._errors import check_count, check_number
from hsigpu.algorithms.common.overview import Overview, overview_of
from hsigpu.algorithms.common.picking import as_library, pixels_at
from hsigpu.algorithms.endmembers import extraction as finding
from hsigpu.algorithms.endmembers.purity import check_skewers, find_extremes
from hsigpu.data.library import Library
from hsigpu.engine import Scene


@dataclass(frozen=True, eq=False)
class Cloud:
    """pixels: their spectra and positions. coordinates, corners: theirs, and the endmembers'."""

    space: str
    pixels: Library
    coordinates: Host
    endmembers: Library
    corners: Host
    overview: Overview


def purest_pixels(
    scene: Scene,
    n: int | None,
    points: int,
    components: int,
    skewers: int,
    threshold: float,
    seed: int,
) -> Cloud:
    points, threshold = (
        check_count("points", points, 1, 100_000),
        check_number("threshold", threshold),
    )
    check_skewers(skewers)
    known = finding.survey(scene.plain(), seed)
    n = known.count(n)
    space = known.space(n)
    reduced = known.reduced(space, max(check_count("components", components, 2), n - 1))
    found = find_extremes(reduced, skewers, seed)
    # MNF's unit is the noise; in PCA the first component left out stands in for it.
    unit = (
        1
        if space is known.mnf
        else np.sqrt(space.eigenvalues[min(reduced.band_count, len(space.eigenvalues) - 1)])
    )
    counts = to_host(found.counts(threshold * unit)).ravel()
    indices = np.flatnonzero(counts)  # a lone extreme pixel has few counts, and comes first
    indices = indices[np.lexsort((-counts[indices], ~np.isin(indices, found.winners)))[:points]]
    spectra = pixels_at(known.scene, indices)
    endmembers = finding.typical_endmembers(known, n, space, found)
    axes = space.components[: reduced.band_count].T
    corners = (endmembers.spectra[:, scene.bands] - space.mean) @ axes
    return Cloud(
        space.name,
        as_library(scene, spectra, indices),
        (spectra - space.mean) @ axes,
        endmembers,
        corners,
        overview_of(known.scene),
    )
