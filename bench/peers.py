"""Time hsigpu beside Spectral Python, PySptools, SPAMS and SciPy, in one run.

python bench/peers.py -o results
"""

import argparse
import logging
import sys
from functools import partial
from pathlib import Path

import numpy as np
import spectral

import hsigpu as hg
from hsigpu._options import thread_count
from hsigpu.benchmark import benchmark, oracles
from hsigpu.benchmark.harness import Contender

try:
    import spams
except ImportError:
    spams = None

np.float, np.int = float, int  # PySptools still uses these
logging.getLogger("spectral").setLevel(logging.WARNING)

from pysptools.abundance_maps import amaps  # noqa: E402
from pysptools.detection import detect  # noqa: E402

LOOP_PIXELS = 5_000
PPI_SHARE = 0.05


def spy_statistics(x, _):
    return spectral.calc_stats(x).cov


def spy_mnf(x, _):
    return spectral.mnf(spectral.calc_stats(x), spectral.noise_from_diffs(x)).reduce(x, num=20)


def spams_fcls(pixels, spectra):
    """It needs float64, and gives a sparse matrix, which is timed as it is made dense."""
    columns = np.asfortranarray(spectra.T)
    return lambda: (
        spams.decompSimplex(pixels.T, columns, computeXtX=True, numThreads=thread_count())
        .toarray()
        .T
    )


def pysptools_osp(pixels, spectra):
    return detect.OSP(pixels, spectra[1:], spectra[0])


def spy_chain(path, skewers):
    """MNF, PPI, the ten highest counts as endmembers, and SciPy's nnls for every pixel."""
    x = np.asarray(spectral.open_image(str(path.with_suffix(".hdr"))).load())
    counts = spectral.ppi(np.ascontiguousarray(spy_mnf(x, None).real, float), skewers)
    pixels = x.reshape(-1, x.shape[2])
    spectra = pixels[np.argsort(counts.ravel())[-10:]].astype(float)
    return spectra, oracles.fcls(pixels, spectra)


def peers(job, data):
    """Each peer on float32 and on float64; the fastest correct one is the one to beat."""

    def both(name, function, flat=False, **more):
        def prepare(dtype):
            x = data.scene.astype(dtype, copy=False)
            spectra = job.spectra().astype(dtype)
            return partial(function, x.reshape(-1, x.shape[2]) if flat else x, spectra)

        return [
            Contender(f"{name}, {t}", partial(prepare, t), **more) for t in ("float32", "float64")
        ]

    if job.key == "osp":
        exact = oracles.least_squares(data.pixels, job.spectra())[:, 0]
        return both("PySptools", pysptools_osp, True, share=0.1, error=partial(_relative, exact))
    if job.key == "fcls":
        subset = data.pixels[:: max(len(data.pixels) // LOOP_PIXELS, 1)]
        call = partial(oracles.fcls, subset, job.spectra())
        error = partial(_relative, hg.unmix(subset, job.spectra()))
        loop = Contender(
            "SciPy nnls loop", lambda: call, share=len(subset) / len(data.pixels), error=error
        )
        return [
            Contender("SPAMS, float64", spams and (lambda: spams_fcls(data.pixels, job.spectra()))),
            loop,
        ]
    if job.key == "continuum":
        subset = data.scene[:2].astype(float)
        call = partial(spectral.remove_continuum, subset, np.arange(float(data.shape[2])))
        return [Contender("SPy, float64", lambda: call, share=len(subset) / len(job.source()))]
    if job.key == "ppi":
        # SPy draws its own skewers, so all that can be checked is the number of counts.
        skewers = int(len(data.skewers) * PPI_SHARE)
        call = partial(spectral.ppi, data.reduced.astype(float), skewers)
        return [
            Contender(
                "SPy, float64",
                lambda: call,
                share=PPI_SHARE,
                error=lambda counts: abs(counts.sum() / (2 * skewers) - 1),
            )
        ]
    if job.key == "analyze":
        call = partial(spy_chain, data.file, len(data.skewers))
        return [
            Contender(
                "SPy + SciPy",
                lambda: call,
                error=lambda r: _relative(hg.unmix(data.pixels, r[0]), r[1]),
                traced=False,
            )
        ]
    functions = {
        "sam": ("SPy", spectral.spectral_angles),
        "statistics": ("SPy", spy_statistics),
        "rx": ("SPy", lambda x, _: spectral.rx(x)),
        "ace": ("SPy", spectral.ace),
        "mf": ("SPy", spectral.matched_filter),
        "mnf": ("SPy", spy_mnf),
        "cem": ("PySptools", detect.CEM, True),
        "ucls": ("PySptools", amaps.UCLS, True),
    }
    return both(*functions[job.key]) if job.key in functions else []


def _relative(expected, result):
    return float(np.abs(np.ravel(result) - expected.ravel()).max() / np.abs(expected).max())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--out", type=Path, help="a folder for the table, JSON and chart")
    parser.add_argument("--size", default="512x614x224")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", action="append", default=[], help="jobs whose name contains this")
    arguments = parser.parse_args()
    sys.exit(not benchmark(arguments.size, arguments.repeats, arguments.only, arguments.out, peers))


if __name__ == "__main__":
    main()
