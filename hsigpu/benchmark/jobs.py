"""The jobs that are timed, each with its check and the least work that it needs."""

import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

import hsigpu as hg
from hsigpu._arrays import Host, to_host
from hsigpu._options import current, thread_count
from hsigpu.benchmark import oracles
from hsigpu.benchmark.data import Data
from hsigpu.kernels.cpu.builds import SETTING

_CHECKED_PIXELS = 2000


@dataclass(frozen=True, eq=False)
class Job:
    """source: makes the input, an array or a path. run: our call on it.

    error: how far a result is from the float64 oracle, over its largest value if that exceeds 1.
    reads, single, double: the least bytes, and float32 and float64 operations, that it takes.
    layouts: makers of the same input in other dtypes and interleaves.
    traced: its memory can be measured, since it runs in this process.
    """

    key: str
    name: str
    source: Callable[[], Any]
    run: Callable[[Any], Any]
    error: Callable[[Any], float]
    spectra: Callable[[], Host]
    reads: float
    single: float = 0
    double: float = 0
    tolerance: float = 1e-4
    layouts: dict[str, Callable[[], Host]] = field(default_factory=dict)
    traced: bool = True


def _against(
    oracle: Callable[[], Host], view: Callable[[Any], Any] = lambda result: result
) -> Callable[[Any], float]:
    """Compares the leading pixels that both have, since slow code runs on a subset."""
    expected = cache(oracle)

    def error(result: Any) -> float:
        got, wanted = (np.ravel(to_host(view(values))) for values in (result, expected()))
        count = min(len(got), len(wanted))
        return float(np.abs(got[:count] - wanted[:count]).max() / max(np.abs(wanted).max(), 1))

    return error


def all_jobs(data: Data) -> list[Job]:
    rows, cols, bands = data.shape
    values, gram = rows * cols * bands, rows * cols * bands**2
    ends = cache(data.endmembers)

    def job(
        key: str,
        name: str,
        run: Any,
        oracle: Any,
        k: int = 10,
        passes: int = 1,
        view: Any = to_host,
        **more: Any,
    ) -> Job:
        """`run` and `oracle` take the input and the spectra: k of them, or for k = 1 one target."""
        spectra = partial(ends, k) if k > 1 else lambda: ends(10)[0]
        settings: dict[str, Any] = {
            "source": lambda: data.scene,
            "reads": 4 * values * passes,
            "single": 2 * values * k,
        } | more
        error = settings.pop("error", None) or _against(
            lambda: oracle(data.pixels, spectra()), view
        )
        return Job(
            key, name, run=lambda x: run(x, spectra()), error=error, spectra=spectra, **settings
        )

    def fcls(pixels: Host, spectra: Host) -> Host:
        return oracles.fcls(pixels[:_CHECKED_PIXELS], spectra)

    def analysis_error(folder: Any) -> float:
        spectra = hg.read_library(folder / "endmembers.csv").spectra
        return _against(lambda: fcls(data.pixels, spectra))(
            hg.open(folder / "fractions.img").read()
        )

    def pocs(x: Any, spectra: Host) -> Any:
        smallest = np.linalg.svd(spectra, compute_uv=False)[-1] ** 2
        return hg.unmix(
            x, spectra, method="pocs-tls", signature_error=smallest / 2, noise=bands * 100.0**2
        )

    def pocs_error(result: Any) -> float:
        return oracles.pocs_violation(
            data.pixels[:_CHECKED_PIXELS], ends(4), to_host(result), bands * 100.0**2
        )

    def analyze(path: Any, _: Host) -> Any:
        folder, settings = data.scratch / "analysis", current()
        words = (
            f"-n 10 --skewers {len(data.skewers)} --overwrite --quiet --threads {thread_count()}"
        )
        command = ["analyze", path, "-o", folder, "--device", str(settings.device), *words.split()]
        plain = {} if settings.fused else {SETTING: "numpy"}
        subprocess.run(
            [sys.executable, "-m", "hsigpu", *command],
            check=True,
            capture_output=True,
            env=os.environ | plain,
        )
        return folder

    def stored(dtype: str, axes: tuple[int, ...]) -> Host:
        return np.ascontiguousarray(data.scene.transpose(axes), dtype).transpose(np.argsort(axes))

    two: dict[str, Any] = {"k": 1, "passes": 2}
    jobs = [
        job("sam", "SAM, 10 spectra", hg.sam, oracles.angles, tolerance=5e-5),
        job(
            "statistics",
            "Mean and covariance",
            lambda x, _: hg.statistics(x).covariance,
            None,
            error=lambda found: oracles.covariance_error(found, data.pixels),
            single=gram,
            tolerance=1e-5,
        ),
        job(
            "rx",
            "RX, with statistics",
            lambda x, _: hg.rx(x),
            lambda p, _: oracles.mahalanobis(p),
            single=2 * gram,
            **two,
        ),
        job("ace", "ACE, with statistics", hg.ace, oracles.ace, single=2 * gram, **two),
        job(
            "mf",
            "Matched filter, with statistics",
            hg.matched_filter,
            oracles.matched_filter,
            single=gram,
            **two,
        ),
        job("cem", "CEM, with statistics", hg.cem, oracles.cem, single=gram, **two),
        job(
            "mnf",
            "MNF to 20 components",
            lambda x, _: hg.mnf(x).apply(x, 20),
            lambda p, _: oracles.mnf(p.reshape(data.shape), 20),
            passes=2,
            single=2 * gram + 40 * values,
            view=lambda result: np.abs(to_host(result)),
        ),
        job(
            "ppi",
            f"PPI, {len(data.skewers):,} skewers, 20 components",
            lambda x, _: hg.ppi(x, skewers=data.skewers),
            lambda p, _: oracles.purity(data.reduced.reshape(-1, 20).astype(float), data.skewers),
            source=lambda: data.reduced,
            reads=80 * rows * cols,
            single=0,
            tolerance=0,
        ),
        job("osp", "OSP, 10 signatures", hg.osp, oracles.least_squares),
        job("ucls", "UCLS, 10 endmembers", partial(hg.unmix, method="ucls"), oracles.least_squares),
        *(job("fcls", f"FCLS, {k} endmembers", hg.unmix, fcls, k) for k in (4, 10, 20, 30)),
        job(
            "sid",
            "SID, 10 spectra",
            hg.sid,
            lambda p, s: oracles.divergence(p[:_CHECKED_PIXELS], s),
            single=30 * values,
        ),
        job(
            "continuum",
            "Continuum removal, a sixteenth of the scene",
            lambda x, _: hg.remove_continuum(x),
            lambda p, _: oracles.continuum_removed(p[: _CHECKED_PIXELS // 10]),
            source=lambda: data.scene[: -(-rows // 16)],
            reads=values // 4,
            single=0,
        ),
        job("pocs", "POCS-TLS, 4 endmembers", pocs, None, 4, error=pocs_error),
        job(
            "analyze",
            "analyze -n 10, int16 BIL, whole process",
            analyze,
            None,
            source=lambda: data.file,
            error=analysis_error,
            traced=False,
            reads=8 * values,
            single=2 * gram + 100 * values,
        ),
    ]
    layouts = {
        "int16 BIP": ("i2", (0, 1, 2)),
        "int16 BIL": ("i2", (0, 2, 1)),
        "float32 BIL": ("f4", (0, 2, 1)),
        "float32 BSQ": ("f4", (2, 0, 1)),
    }
    others: dict[str, Any] = {name: partial(stored, *layout) for name, layout in layouts.items()}
    return [
        replace(job, layouts=others)
        if job.key in ("sam", "rx") or job.name.startswith("FCLS, 10")
        else job
        for job in jobs
    ]
