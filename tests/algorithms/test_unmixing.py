import numpy as np
import pytest
from scipy.io import loadmat
from scipy.optimize import nnls

import hsigpu as hg
from hsigpu.kernels.constrained import cpu, definition
from tests.helpers import assert_close, assert_kkt, flat, mixed_scene


def hard_pixels(spectra, count, seed=0):
    """Mixtures inside and outside the simplex, the endmembers themselves, and zero."""
    random, k = np.random.default_rng(seed), len(spectra)
    fractions = random.dirichlet(np.full(k, 0.3), count) + random.normal(0, 0.1, (count, k)) * (
        random.random((count, 1)) < 0.5
    )
    noisy = fractions @ spectra + random.normal(0, 0.01, (count, spectra.shape[1]))
    return np.vstack([noisy, spectra, spectra.mean(axis=0), 0 * spectra[0], -spectra[0]])


def test_unconstrained_and_sum_to_one_solutions(xp):
    x, spectra = mixed_scene()
    free = np.linalg.lstsq(spectra.T, flat(x).T)[0].T
    rest = np.linalg.lstsq((spectra[1:] - spectra[0]).T, (flat(x) - spectra[0]).T)[0].T
    assert_close(flat(xp.host(hg.unmix(xp(x), spectra, method="ucls"))), free, 1e-12)
    assert_close(
        flat(xp.host(hg.unmix(xp(x), spectra, method="scls"))),
        np.c_[1 - rest.sum(axis=1), rest],
        1e-12,
    )


@pytest.mark.parametrize("k", range(1, 33))
def test_constrained_solutions_meet_the_kkt_conditions(xp, k):
    spectra = np.random.default_rng(k).uniform(0.05, 1, (k, 40))
    pixels = hard_pixels(spectra, 2100 if k < 12 and xp.name == "numpy" else 40)
    assert_kkt(pixels, spectra, xp.host(hg.unmix(xp(pixels), spectra)), True)
    positive = xp.host(hg.unmix(xp(pixels), spectra, method="nnls"))
    assert_close(positive[-60:], [nnls(spectra.T, pixel)[0] for pixel in pixels[-60:]], 1e-9)


@pytest.mark.parametrize("k", [4, 10, 32])
@pytest.mark.parametrize("apart", [1e-2, 1e-4, 1e-5])
@pytest.mark.parametrize("method", ["fcls", "nnls"])
def test_nearly_collinear_endmembers(k, apart, method):
    random = np.random.default_rng(0)
    spectra = random.uniform(0.2, 1, 60) + apart * random.standard_normal((k, 60))
    spectra[0] = random.uniform(0.2, 1, 60)
    pixels = hard_pixels(spectra, 1100)
    assert_kkt(pixels, spectra, hg.unmix(pixels, spectra, method=method), method == "fcls", 1e-8)


@pytest.mark.parametrize("method", ["fcls", "nnls"])
def test_the_descent_alone_finds_the_optimum(xp, monkeypatch, method):
    monkeypatch.setattr(definition, "PIVOT_ROUNDS", 0)
    monkeypatch.setattr(definition, "_WARM_STEPS", 0)
    monkeypatch.setattr(cpu, "warm_steps", lambda _: 0)
    spectra = np.cumsum(np.random.default_rng(0).uniform(0, 0.1, (16, 30)), axis=1)
    pixels = hard_pixels(spectra, 60)
    assert_kkt(
        pixels, spectra, xp.host(hg.unmix(xp(pixels), spectra, method=method)), method == "fcls"
    )


def test_jasper_ridge_fcls_error(xp, data):
    file = loadmat(data / "jasper_ridge/Jasper.mat")
    fractions = xp.host(hg.unmix(xp(file["Y"].T), file["GT"] * 5000))
    assert np.sqrt(np.mean((fractions - file["A"].T) ** 2)) == pytest.approx(0.085128, abs=1e-6)


def test_residual(xp):
    x, spectra = mixed_scene()
    fractions = hg.unmix(x, spectra)
    expected = np.sqrt(((x - fractions @ spectra) ** 2).mean(axis=2))
    assert_close(xp.host(hg.residual(xp(x, "i2"), spectra, xp(fractions)), "f4"), expected, 2e-5)
    assert_close(xp.host(hg.residual(xp(x), spectra, fractions)), expected, 1e-12)


def test_impossible_problems_are_named():
    x, (a, b, c) = mixed_scene()
    for endmembers, cause in [
        (np.ones((2, 11)), "11 bands, but the scene has 12"),
        (np.array([a, b]).T, "transposed"),
        (
            hg.Library(["a", "b", "c", "ab"], np.array([a, b, c, a / 3 + b], "f4")),
            "'a', 'b', 'ab' are linearly dependent",
        ),
        (
            np.random.default_rng(0).random((13, 12)),
            r"more endmembers \(13\) than usable bands \(12\)",
        ),
    ]:
        with pytest.raises(hg.InputError, match=cause):
            hg.unmix(x, endmembers, method="nnls")
    with pytest.raises(hg.InputError, match="fractions must have the shape"):
        hg.residual(x, [a, b], np.ones((14, 17, 3)))
