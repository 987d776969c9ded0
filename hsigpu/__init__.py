"""Fast hyperspectral image analysis on NumPy and CuPy.

The names in `__all__` are the public interface. Submodules other than `plot` and `simulate` are
private. Each name is imported on first use, so that `import hsigpu` costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "_errors": "InputError Notice",
    "_options": "options",
    "algorithms.classification": "classify",
    "algorithms.continuum": "remove_continuum",
    "algorithms.counting": "count_endmembers",
    "algorithms.decisions": "Confusion Roc confusion fuse roc sieve",
    "algorithms.detection": "ace cem matched_filter osp osp_error rx",
    "algorithms.endmembers": "extract_endmembers",
    "algorithms.foreground": "Fba fba",
    "algorithms.hfba": "HFBAClassifier HFBARegressor",
    "algorithms.matching": "binary_encoding msas sam scs sds sid ssv",
    "algorithms.picking": "labelled_spectra spectra_at",
    "algorithms.purity": "ppi",
    "algorithms.statistics": "Statistics noise_statistics statistics",
    "algorithms.transforms": "Transform mnf pca",
    "algorithms.unmixing": "residual unmix",
    "algorithms.wavelets": "wavelet_denoise",
    "io.cube": "Cube",
    "io.library": "Library",
    "io.library_reading": "read_library",
    "io.opening": "open",
    "io.writing": "save",
    "jobs": "analyze map_material",
    "workflows.analysis": "Analysis",
    "workflows.material": "MaterialMap",
    "workflows.samples": "indian_pines",
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names.split()}
_SUBMODULES = ("plot", "simulate")

__all__ = [
    "Analysis", "Confusion", "Cube", "Fba", "HFBAClassifier", "HFBARegressor", "InputError",
    "Library", "MaterialMap", "Notice", "Roc", "Statistics", "Transform", "ace", "analyze",
    "binary_encoding", "cem", "classify", "confusion", "count_endmembers", "extract_endmembers",
    "fba", "fuse", "indian_pines", "labelled_spectra", "map_material", "matched_filter", "mnf",
    "msas", "noise_statistics", "open", "options", "osp", "osp_error", "pca", "plot", "ppi",
    "read_library", "remove_continuum", "residual", "roc", "rx", "sam", "save", "scs", "sds",
    "sid", "sieve", "simulate", "spectra_at", "ssv", "statistics", "unmix", "wavelet_denoise",
]  # fmt: skip

if TYPE_CHECKING:
    from hsigpu import plot, simulate
    from hsigpu._errors import InputError, Notice
    from hsigpu._options import options
    from hsigpu.algorithms.classification import classify
    from hsigpu.algorithms.continuum import remove_continuum
    from hsigpu.algorithms.counting import count_endmembers
    from hsigpu.algorithms.decisions import Confusion, Roc, confusion, fuse, roc, sieve
    from hsigpu.algorithms.detection import ace, cem, matched_filter, osp, osp_error, rx
    from hsigpu.algorithms.endmembers import extract_endmembers
    from hsigpu.algorithms.foreground import Fba, fba
    from hsigpu.algorithms.hfba import HFBAClassifier, HFBARegressor
    from hsigpu.algorithms.matching import binary_encoding, msas, sam, scs, sds, sid, ssv
    from hsigpu.algorithms.picking import labelled_spectra, spectra_at
    from hsigpu.algorithms.purity import ppi
    from hsigpu.algorithms.statistics import Statistics, noise_statistics, statistics
    from hsigpu.algorithms.transforms import Transform, mnf, pca
    from hsigpu.algorithms.unmixing import residual, unmix
    from hsigpu.algorithms.wavelets import wavelet_denoise
    from hsigpu.io.cube import Cube
    from hsigpu.io.library import Library
    from hsigpu.io.library_reading import read_library
    from hsigpu.io.opening import open
    from hsigpu.io.writing import save
    from hsigpu.jobs import analyze, map_material
    from hsigpu.workflows.analysis import Analysis
    from hsigpu.workflows.material import MaterialMap
    from hsigpu.workflows.samples import indian_pines
else:

    def __getattr__(name: str) -> Any:
        if name in _SUBMODULES:
            return importlib.import_module(f"hsigpu.{name}")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'hsigpu' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"hsigpu.{_MODULE_OF[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
