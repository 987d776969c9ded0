"""The quicklooks and report of an analysis, and of a material map."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsigpu import __version__, plot
from hsigpu._arrays import Host
from hsigpu.algorithms.overview import Overview, overview_of, step_for
from hsigpu.engine import Scene
from hsigpu.io.palette import hex_colors
from hsigpu.report import views
from hsigpu.report.page import Report
from hsigpu.report.pictures import (
    Picture,
    chart,
    class_picture,
    color_picture,
    scalar_picture,
    sheet,
)
from hsigpu.workflows.analysis import Analysis
from hsigpu.workflows.material import MEASURES, RULES, MaterialMap

_SHOWN_COMPONENTS = 8
_SHEET_PIXELS = 1_000_000
_HEADINGS = {
    "name": "",
    "auc": "AUC",
    "pd": "Pd",
    "pfa": "Pfa",
    "tn": "TN",
    "fp": "FP",
    "fn": "FN",
    "tp": "TP",
}


@dataclass(frozen=True)
class Presentation:
    """title: the scene's name. command: what reproduces the result. credit: whose data it is."""

    title: str
    command: str
    report: bool
    credit: str = ""


def present_analysis(
    folder: Path, scene: Scene, result: Analysis, how: Presentation, notices: list[str]
) -> list[dict[str, Any]]:
    """Write the quicklooks and the report, and return a row for each endmember."""
    step, names, space = step_for(scene.shape), result.endmembers.names, result.transform.name
    small = max(step, step_for(scene.shape, _SHEET_PIXELS // len(names)))
    view = _view(overview_of(scene))
    components = views.thinned(result.mnf, step, slice(min(_SHOWN_COMPONENTS, result.mnf.shape[2])))
    labels, residual = (
        views.thinned(image, step)[..., 0] for image in (result.classes, result.residual)
    )
    fractions = views.thinned(result.fractions, small)
    counts = views.peaks(result.ppi, step).astype(np.float32)
    most = max(float(counts.max()), 1)
    shown = np.where(
        np.isfinite(residual) | (counts > 0),
        np.log1p(counts) + (counts > 0) * math.log1p(most) / 2,
        np.nan,
    )
    maps = {
        "rgb": [view],
        "mnf": [
            color_picture(
                f"{space} 1, 2, 3 as red, green, blue",
                views.rgba(components[..., np.arange(3) % components.shape[2]]),
            )
        ],
        "ppi": [
            scalar_picture(
                "Pixel purity (log scale)",
                shown,
                (0, 1.5 * math.log1p(most)),
                "magma",
                ends=("0", f"{most:.0f}"),
                exact=True,
            )
        ],
        "fractions": [
            scalar_picture(name, fractions[..., i], (0, 1), color=color)
            for i, (name, color) in enumerate(zip(names, hex_colors(len(names))))
        ],
        "residual": [
            scalar_picture(
                "RMS residual", residual, (0, max(views.limits(residual, 0.5)[1], 1e-12)), "magma"
            )
        ],
        "classes": [class_picture("Largest fraction", labels, names)],
    }
    with ThreadPoolExecutor(1) as encoder:  # encoding lets go of the interpreter; charting does not
        sheets = encoder.map(sheet, maps.values())
        spectra = chart(plot.spectra, result.endmembers, (9.5, 3.9))
        for name, content in zip(maps, sheets):
            (folder / f"{name}.png").write_bytes(content)
    (folder / "endmembers.png").write_bytes(spectra)
    rows = _endmember_rows(result, fractions, labels)
    if not how.report:
        return rows

    facts = {"Endmembers": str(len(names)), "Median residual": f"{_middle(residual):.3g}"}
    report = _start(
        f"Analysis of {how.title}", scene, facts, result.device, notices, 12 + len(names)
    )
    report.section("Scene and classes", _reduction(step))
    report.figures(view, *maps["classes"])
    report.section("Endmembers")
    report.figures(("Spectra; gaps are bad or missing bands", spectra), size="wide")
    report.table(rows, hex_colors(len(names)))
    report.section("Fractions")
    report.figures(*maps["fractions"], size="small")
    report.section(
        "What is left", "Shapes in the residual are materials that the endmembers do not explain."
    )
    report.figures(*maps["residual"], *maps["ppi"])
    report.section(
        f"{space} and PPI",
        "A curve of pure pixels that still climbs steeply calls for more skewers.",
    )
    report.figures(
        (
            f"{space} eigenvalues" + (" (1 is noise)" if space == "MNF" else ""),
            chart(plot.eigenvalues, result.transform),
        ),
        ("PPI convergence", chart(plot.convergence, result)),
    )
    thinned = components[:: max(small // step, 1), :: max(small // step, 1)]
    report.figures(
        *(
            scalar_picture(f"{space} {i + 1}", thinned[..., i], cmap="gray")
            for i in range(thinned.shape[2])
        ),
        size="small",
    )
    _finish(report, folder, how)
    return rows


def _endmember_rows(result: Analysis, fractions: Host, labels: Host) -> list[dict[str, Any]]:
    library, rows = result.endmembers, []
    valid = np.isfinite(fractions[..., 0])
    for i, name in enumerate(library.names):
        row: dict[str, Any] = {"endmember": name}
        if library.positions is not None:
            row |= dict(zip(("row", "column"), library.positions[i].tolist()))
        row["mean fraction"] = round(float(fractions[..., i][valid].sum() / max(valid.sum(), 1)), 3)
        row["largest in %"] = round(
            float(100 * (labels == i + 1).sum() / max((labels > 0).sum(), 1)), 1
        )
        if result.matches:
            row["best matches"] = "; ".join(
                f"{match} ({angle:.1f}\u00b0)" for match, angle in result.matches[i]
            )
        rows.append(row)
    return rows


def present_material(
    folder: Path, scene: Scene, result: MaterialMap, how: Presentation, notices: list[str]
) -> None:
    step = step_for(scene.shape)
    view = _view(result._overview)
    scores = [
        scalar_picture(
            f"{name.upper()} (0 is most similar)",
            -views.peaks(-values, step),
            views.limits(values, 0.1),
            "viridis_r",
        )
        for name, values in result.scores.items()
    ]
    valid = views.peaks(np.isfinite(result.scores["cem"]), step)
    masks = {
        name: _detections(name.upper(), view, views.peaks(mask, step), valid)
        for name, mask in result.masks.items()
    }
    (folder / "rgb.png").write_bytes(sheet([view]))
    (folder / "scores.png").write_bytes(sheet(scores, 3))
    (folder / "detections.png").write_bytes(sheet(list(masks.values()), 3))
    if not how.report:
        return

    facts = {
        "Target": result.target.names[0],
        "Detected by R2": f"{result.masks['R2'].sum():,} pixels",
    }
    report = _start(f"Material map of {how.title}", scene, facts, result.device, notices, 11)
    report.section("Scene and result", _reduction(step))
    report.figures(view, replace(masks["R2"], title="Detected by at least two measures (R2)"))
    report.section(
        "Accuracy" if result.accuracy else "Detections", f"Thresholds: {result.threshold_source}."
    )
    report.table(
        [{_HEADINGS.get(key, key): value for key, value in row.items()} for row in result.table()]
    )
    if result.roc:
        charts: dict[str, Callable[..., Any]] = {
            "ROC curves": plot.roc,
            "Detection rate by threshold": plot.detection_rate,
        }
        report.figures(*((title, chart(draw, result.roc)) for title, draw in charts.items()))
    report.section("Scores")
    report.figures(*scores, size="third")
    report.section(
        "Each measure, and their fusion", "R1, R2 and R3 need at least one, two and three votes."
    )
    report.figures(*(masks[name] for name in (*MEASURES, *RULES)), size="third")
    report.section("Target")
    report.figures(("Spectrum", chart(plot.spectra, result.target, (9.5, 3))), size="wide")
    _finish(report, folder, how)


def _view(overview: Overview) -> Picture:
    return color_picture(overview.caption, views.rgba(overview.values))


def _detections(title: str, view: Picture, mask: Host, valid: Host) -> Picture:
    """Detections in yellow on a dim grey scene."""
    grey = np.asarray(view.image.convert("L")) // 16 * 10 + 20
    image = np.stack([grey, grey, grey, valid * np.uint8(255)], axis=2)
    image[mask] = (255, 221, 0, 255)
    return color_picture(title, image, exact=True)


def _start(
    title: str, scene: Scene, own: dict[str, str], device: str, notices: list[str], pictures: int
) -> Report:
    facts = {
        "Size": f"{scene.rows:,} \u00d7 {scene.cols:,} pixels",
        "Bands": f"{len(scene.bands)} used of {scene.band_count}",
    }
    if scene.wavelengths is not None:
        facts["Range"] = f"{scene.wavelengths.min():.0f}\u2013{scene.wavelengths.max():.0f} nm"
    assumed = scene.pixels._meta.assumptions if scene.is_cube else []
    unsaid = [text for text in assumed if not any(text in message for message in notices)]
    return Report(title, facts | own | {"Device": device}, [*notices, *unsaid], pictures)


def _reduction(step: int) -> str:
    return (
        ""
        if step == 1
        else f"Maps are shown at 1/{step} of their size; the files have every pixel."
    )


def _middle(values: Host) -> float:
    valid = values[np.isfinite(values)]
    return float(np.median(valid)) if len(valid) else math.nan


def _finish(report: Report, folder: Path, how: Presentation) -> None:
    report.section("To reproduce", f"Made with hsigpu {__version__}. {how.credit}".strip())
    report.code(how.command)
    report.write(folder / "report.html")
