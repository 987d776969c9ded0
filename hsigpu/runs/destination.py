"""The workflows as users call them: with their files, pictures and record, if wanted."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsigpu._arrays import PathLike
from hsigpu._errors import InputError, check_choice, collect_notices
from hsigpu.algorithms.endmembers.extraction import COMPONENTS
from hsigpu.engine import (
    Background,
    Layer,
    Scene,
    as_scene,
    device_name,
    kernels_name,
    one_blas_thread,
    present,
)
from hsigpu.data.cube import Cube
from hsigpu.data.library import Library
from hsigpu.inputs.maps import open_map
from hsigpu.formats.scenes.opening import open as open_cube
from hsigpu.publishing.records import Run
from hsigpu.report.analysis import AnalysisPages
from hsigpu.report.material import present_material
from hsigpu.report.results import Presentation
from hsigpu.report.tables import write_rows
from hsigpu.workflows.analysis import RASTERS, Analysis, Settings, run_analysis
from hsigpu.workflows.material import MaterialMap, run_mapping
from hsigpu.workflows.timing import Stopwatch

SUFFIXES = {"envi": ".img", "tif": ".tif"}


@dataclass(frozen=True)
class Destination:
    """Where a workflow's files go while its run is being written, and how they are shown."""

    folder: Path
    suffix: str
    details: dict[str, Any]
    presentation: Presentation

    def raster(self, name: str) -> Path:
        return self.folder / f"{name}{self.suffix}"


def analyze(
    x: Any,
    *,
    n: int | None = None,
    library: Any = None,
    match: Library | None = None,
    method: str = "ppi",
    unmixing: str = "fcls",
    skewers: int = 10_000,
    threshold: float = 0,
    components: int = COMPONENTS,
    seed: int = 0,
    mask: Any = None,
    out: PathLike | None = None,
    format: str = "envi",
    report: bool = True,
) -> Analysis:
    """MNF, PPI, endmembers, fractions, residual and classes of a `(rows, cols, bands)` scene.

    n, method: how many endmembers to extract (counted if None), and how.
    library: endmembers to use in place of extracted ones; with `n`, the same as `match`.
    match: a library in which to look up each endmember.
    unmixing: "fcls", "nnls", "scls" or "ucls".
    skewers, threshold, components: PPI's.
    out: a folder for the maps (in `format` "envi" or "tif"), quicklooks, `report` and record.
    """
    settings = Settings(n, method, unmixing, skewers, threshold, components, seed)
    data = {"library": library, "match": match, "mask": open_map(mask)}
    with collect_notices():
        scene = as_scene(x, data["mask"])
        with _destination(
            "analyze", scene, data, asdict(settings), out, format, report
        ) as destination:
            result = analysis_job(scene, settings, library, match, destination)
    if out is None:
        return result
    maps: Any = {
        name: open_cube(Path(out, name + SUFFIXES[format]), nodata=np.nan) for name in RASTERS
    }
    return replace(result, folder=Path(out), **maps)


def map_material(
    x: Any,
    target: Any,
    *,
    truth: Any = None,
    training: Any = None,
    pfa: float = 0.01,
    thresholds: Any = None,
    min_size: int = 2,
    mask: Any = None,
    out: PathLike | None = None,
    format: str = "envi",
    report: bool = True,
) -> MaterialMap:
    """Map one material in `(rows, cols, bands)` by MSAS, SSV and CEM, and by their vote.

    target: a spectrum or library entry; or `(k, 2)` pixel positions, or a mask, to average.
    truth: above 0 on the material, 0 elsewhere, NaN or negative where unknown.
    training: a mask of the pixels whose truth sets the thresholds; only the others are scored.
    pfa: the false-alarm rate of each measure; without truth, the share of pixels that it passes.
    thresholds: those of MSAS, SSV and CEM from 0 to 1, in place of `pfa`.
    min_size: smaller connected regions are removed.
    out: a folder for the maps (in `format` "envi" or "tif"), table, `report` and record.
    """
    given = {"target": target, "truth": truth, "training": training, "mask": mask}
    data = {name: open_map(value) for name, value in given.items()}
    parameters: dict[str, Any] = {"pfa": pfa, "thresholds": thresholds, "min_size": min_size}
    with collect_notices():
        scene = as_scene(x, data["mask"])
        with _destination(
            "map_material", scene, data, parameters, out, format, report
        ) as destination:
            result = material_job(
                scene, data["target"], data["truth"], data["training"], parameters, destination
            )
    return replace(result, folder=None if out is None else Path(out))


@one_blas_thread()
def analysis_job(
    scene: Scene, settings: Settings, library: Any, match: Any, to: Destination | None
) -> Analysis:
    if library is not None and settings.n is not None:
        if match is not None:
            raise InputError(
                "give the endmembers either as a library or as a number to extract, not both."
            )
        library, match = None, library
    match = match if match is None or isinstance(match, Library) else Library(None, match)
    scene, clock = scene.staying_on_device(), Stopwatch()
    with collect_notices() as notices, Background() as beside:
        pages = None if to is None else AnalysisPages(to.folder, scene, to.presentation, beside)
        where: Any = to.raster if to else lambda _: None
        early: Any = pages.begin if pages else lambda *_: None
        result = run_analysis(scene, settings, library, match, where, clock, beside, early)
        result.device = device_name(scene)
        if to is not None and pages is not None:
            with clock("pictures"):
                result.endmembers.save(to.folder / "endmembers.csv")
                to.details["endmembers"] = pages.finish(result, notices)
            to.details.update(seed=settings.seed, device=result.device, timings=clock.seconds())
    return replace(result, timings=clock.seconds(), notices=notices)


@one_blas_thread()
def material_job(
    scene: Scene,
    target: Any,
    truth: Any,
    training: Any,
    parameters: dict[str, Any],
    to: Destination | None,
) -> MaterialMap:
    clock = Stopwatch()
    with collect_notices() as notices:
        result = run_mapping(scene, target, truth, training, clock=clock, **parameters)
        result.device = device_name(scene)
        if to is not None:
            with clock("files"), Background() as beside:
                _save_material(scene, result, to)
                present_material(to.folder, scene, result, to.presentation, notices, beside)
            to.details.update(threshold_source=result.threshold_source, table=result.table())
            to.details.update(device=result.device, timings=clock.seconds())
    return replace(result, timings=clock.seconds(), notices=notices)


def _save_material(scene: Scene, result: MaterialMap, to: Destination) -> None:
    names = [name.upper() for name in result.scores]
    present(
        scene,
        Layer(names, out=to.raster("scores")),
        np.stack(list(result.scores.values()), axis=-1),
    )
    for name, flags in result.masks.items():
        layer = Layer(
            [name.upper()],
            integer=True,
            classes=result.target.names,
            out=to.raster(f"detected_{name.lower()}"),
        )
        present(scene, layer, flags)
    result.target.save(to.folder / "target.csv")
    write_rows(to.folder / "accuracy.csv", result.table())


@contextmanager
def _destination(
    job: str,
    scene: Scene,
    data: dict[str, Any],
    parameters: dict[str, Any],
    out: PathLike | None,
    format: str,
    report: bool,
) -> Iterator[Destination | None]:
    check_choice("format", format, SUFFIXES)
    if out is None:
        yield None
        return
    if not scene.is_image:
        raise InputError(
            f"maps in a folder need an image, (rows, cols, bands); these pixels are {scene.shape}."
        )
    files = [file for source in (scene.pixels, *data.values()) for file in source_files(source)]
    given = {
        name: repr(value) if isinstance(value, Cube | Library) else "array"
        for name, value in data.items()
        if value is not None
    }
    run = Run(
        Path(out, "run.json"), job, files, parameters | given | {"format": format, "report": report}
    )
    words = [f"{name}={name}" for name in given] + [
        f"{name}={value!r}" for name, value in parameters.items()
    ]
    call = f"hsigpu.{job}(x, {', '.join(words)}, out={str(out)!r})"
    described = {"x": repr(scene.pixels) if scene.is_cube else "array", **given}
    command = "".join(f"# {name}: {text}\n" for name, text in described.items()) + call
    title = scene.name if source_files(scene.pixels) else "an array"
    with run.writing() as folder:
        run.details["kernels"] = kernels_name(scene)
        yield Destination(
            folder, SUFFIXES[format], run.details, Presentation(title, command, report)
        )


def source_files(source: Any) -> tuple[Path, ...]:
    if isinstance(source, Cube):
        return source._meta.files
    return source._files if isinstance(source, Library) else ()
