"""From a scene to its endmembers and material maps."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsigpu._arrays import Array, Host
from hsigpu._errors import InputError, check_choice, check_count, check_number, listing, notice
from hsigpu.algorithms.common.targets import are_materials, on_scene_bands, without_constant_bands
from hsigpu.algorithms.endmembers import extraction as finding
from hsigpu.algorithms.endmembers.purity import check_skewers, find_extremes
from hsigpu.algorithms.transforms.components import Transform
from hsigpu.algorithms.unmixing.mixing import LEAST_SQUARES, Mixing, class_means
from hsigpu.data.legend import Legend
from hsigpu.data.library import Library
from hsigpu.engine import Background, Layer, Scene, Work, device_name, map_layers, map_pixels
from hsigpu.kernels.arrays import flatten
from hsigpu.kernels.misfit import misfit
from hsigpu.kernels.project import label_best
from hsigpu.kernels.tile import Kernel, Parts, Tile
from hsigpu.workflows.timing import Stopwatch

Where = Callable[[str], Path | None]
RASTERS = ("mnf", "ppi", "fractions", "residual", "classes")


@dataclass(frozen=True)
class Settings:
    n: int | None
    method: str
    unmixing: str
    skewers: int
    threshold: float
    components: int
    seed: int

    def __post_init__(self) -> None:
        check_choice("method", self.method, finding.METHODS)
        check_choice("unmixing", self.unmixing, LEAST_SQUARES)
        check_number("threshold", self.threshold)
        check_skewers(self.skewers)
        for name, least in (("components", 1), ("seed", 0)):
            check_count(name, getattr(self, name), least)


@dataclass(eq=False)
class Analysis:
    """What `analyze` found. Maps are arrays like the input, or cubes if they went to a folder.

    transform, mnf: the reduction (MNF, or PCA where that fails) and its first components.
    ppi, convergence: purity counts, and the number of pure pixels after each skewer.
    classes: the endmember with the largest fraction, from 1.
    matches: for each endmember, the nearest library spectra as (name, degrees).
    """

    endmembers: Library
    transform: Transform
    mnf: Any
    ppi: Any
    convergence: Host
    fractions: Any
    residual: Any
    classes: Any
    matches: list[list[tuple[str, float]]]
    device: str = ""
    timings: dict[str, float] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    folder: Path | None = None

    def __repr__(self) -> str:
        size = " x ".join(map(str, self.fractions.shape[:-1]))
        where = "" if self.folder is None else f", in {self.folder}"
        names = listing(self.endmembers.names, 4)
        return f"<Analysis of {size} pixels, {len(self.endmembers)} endmembers: {names}{where}>"


def run_analysis(
    scene: Scene,
    settings: Settings,
    library: Any,
    match: Library | None,
    where: Where,
    clock: Stopwatch,
    beside: Background,
    early: Callable[[Transform, Future[Any]], None],
) -> Analysis:
    """`library` gives the endmembers. `where` gives each raster's file, or None for memory.

    early: is told of the transform and its components, long before the rest is done.
    """
    scene = scene.staying_on_device()
    given = None if library is None else class_means(scene, library)[0]
    if given is not None and len(given.names) > len(given.scene.bands) + 1:
        raise InputError(
            f"the library has more endmembers ({len(given.names)}) than there are usable bands "
            f"({len(given.scene.bands)}). Select some, or use it only to name endmembers (match=, "
            "--match)."
        )
    mixing = None if given is None else Mixing.checked(given, settings.unmixing)
    with clock("statistics"):
        known = finding.survey(scene, settings.seed)
        n = known.count(settings.n) if given is None else len(given.names)
        space = known.space(n if given is None else 2)
    if space is known.pca:
        notice("neighbouring pixels give MNF too little to go on here, so PCA takes its place.")
    with clock("mnf"):
        reduced = known.reduced(space, max(settings.components, n - 1))
        layer = space._layer(reduced.band_count, where("mnf"))
        held = (
            reduced.stage is None and device_name(reduced) == "cpu"
        )  # so only the writing is left
        step = f"Writing {space.name}"
        components = beside.start(map_pixels, reduced, step, _values, layer, now=not held)
        early(space, components)
    with clock("ppi"):
        found = find_extremes(reduced, settings.skewers, settings.seed)
        counts = found.counts(settings.threshold, where("ppi"))
    with clock("endmembers"):
        if given is not None:
            endmembers = Library(
                given.names, given.scene.widened(given.spectra), scene.wavelengths, fwhm=scene.fwhm
            )
        elif settings.method == "ppi":
            endmembers = finding.typical_endmembers(known, n, space, found)
        else:
            endmembers = finding.pixel_endmembers(known, n, settings.method, settings.seed)
        matches = [] if match is None else best_matches(scene, endmembers, match)
    with clock("unmixing"):
        targets = given or class_means(scene, endmembers)[0]
        solve, pixels = (mixing or Mixing.checked(targets, settings.unmixing)).solver(
            settings.unmixing, scene.size
        )
        layers = [
            targets.layer(where("fractions")),
            Layer(["RMS residual"], squeeze=True, out=where("residual")),
            Layer(
                ["class"],
                squeeze=True,
                integer=True,
                classes=Legend.counting(targets.names),
                out=where("classes"),
            ),
        ]
        kernel = partial(_unmixed, solve, targets.spectra, np.full(n, -np.inf))
        maps = map_layers(
            targets.scene, Work("Unmixing", kernel, width=n * n, pixels=pixels), layers
        )
    return Analysis(
        endmembers,
        space,
        components.result(),
        counts,
        found.convergence(),
        maps[0],
        maps[1],
        maps[2],
        matches,
    )


def best_matches(
    scene: Scene, endmembers: Library, library: Library, most: int = 3
) -> list[list[tuple[str, float]]]:
    """By spectral angle, each over the bands that it has; one with under half is passed over."""
    aligned = without_constant_bands(on_scene_bands(scene, library, "library spectra"))
    scene, references = aligned.scene, aligned.spectra
    known = np.isfinite(references) & are_materials(library.names)[:, None]
    if not known.any():
        raise InputError("the library covers none of the scene's bands, so nothing can be matched.")
    own, references = endmembers.spectra[:, scene.bands], np.where(known, references, 0)
    lengths = np.sqrt(own**2 @ known.T * (references**2).sum(axis=1))
    usable = (2 * known.sum(axis=1) >= known.sum(axis=1).max()) & (lengths > 0)
    angles = np.degrees(
        np.arccos(np.clip(own @ references.T / np.where(usable, lengths, np.nan), -1, 1))
    )
    return [
        [(library.names[i], float(row[i])) for i in np.argsort(row)[:most] if row[i] >= 0]
        for row in angles
    ]


def _values(tile: Tile) -> Array:
    return flatten(tile.raw)


def _unmixed(solve: Kernel, spectra: Host, no_limits: Host, tile: Tile) -> Parts:
    fractions = solve(tile)
    return (
        fractions,
        misfit(tile, spectra, fractions),
        label_best(tile.place, fractions, True, no_limits),
    )
