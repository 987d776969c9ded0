import numpy as np
import pytest
from scipy.optimize import brentq, minimize

import hsigpu as hg
from hsigpu.benchmark import oracles
from hsigpu.kernels.cycles.definition import onto_ellipsoid
from hsigpu.kernels.place import Place
from tests.helpers import assert_close

NOISE, ERROR = 0.004, 0.02


@pytest.fixture
def problem():
    random = np.random.default_rng(0)
    spectra = random.uniform(0.1, 0.9, (4, 20))
    fractions = random.dirichlet(np.full(4, 0.4), 60) + random.normal(0, 0.04, (60, 4))
    return fractions @ spectra + random.normal(0, 0.01, (60, 20)) * random.uniform(
        0, 2, (60, 1)
    ), spectra


def parameters(spectra, method):
    tau = 10 * NOISE / (np.linalg.svd(spectra, compute_uv=False)[-1] ** 2 - ERROR)
    nu = tau * ERROR + NOISE
    return (tau, nu, nu / tau) if method != "pocs-ml" else (tau, NOISE, 0)


def excess(a, pixel, spectra, nu, mu):
    return ((a @ spectra - pixel) ** 2).sum() - mu * a @ a - nu


def onto_noise_set(a, pixel, spectra, nu, mu):
    """As published: one linear solve for each trial of the multiplier."""

    def moved(lam):
        return np.linalg.solve(
            np.eye(4) + lam * (spectra @ spectra.T - mu * np.eye(4)), a + lam * spectra @ pixel
        )

    if excess(a, pixel, spectra, nu, mu) <= 0:
        return a
    return moved(brentq(lambda lam: excess(moved(lam), pixel, spectra, nu, mu), 0, 1e9, xtol=1e-15))


def test_the_projection_onto_the_set_matches_a_scalar_root(xp):
    random = np.random.default_rng(0)
    curvatures, points, room = (
        np.logspace(-4, 3, 5),
        random.normal(0, 3, (50, 5)),
        np.logspace(-9, 4, 50),
    )
    given = xp(points)
    found = xp.host(
        onto_ellipsoid(
            Place(hg._arrays.namespace(given), given.device), given, xp(curvatures), xp(room)
        )
    )
    for point, limit, result in zip(points, room, found):

        def height(log_lam, point=point, limit=limit):
            return (point / (1 + np.exp(log_lam) * curvatures)) ** 2 @ curvatures - limit

        lam = np.exp(brentq(height, -60, 60, xtol=1e-14)) if height(-60) > 0 else 0
        assert_close(result, point / (1 + lam * curvatures), 1e-9)


@pytest.mark.parametrize("method", ["pocs-ml", "pocs-tls"])
@pytest.mark.parametrize("start", ["fcls", "ucls"])
def test_results_against_scalar_cycling_and_scipy(xp, problem, method, start):
    pixels, spectra = problem
    _, nu, mu = parameters(spectra, method)
    results = hg.unmix(
        xp(pixels),
        spectra,
        method=method,
        start=start,
        noise=NOISE,
        signature_error=ERROR,
        status=True,
    )
    fractions, status = map(xp.host, results)
    assert set(status) == {1, 2}
    assert fractions.min() >= 0 and np.abs(fractions.sum(axis=1) - 1).max() < 1e-12
    starts = (
        oracles.fcls(pixels, spectra) if start == "fcls" else oracles.least_squares(pixels, spectra)
    )
    for pixel, found, meets, a in zip(pixels, fractions, status == 1, starts):
        terms = (pixel, spectra, nu, mu)
        simplex = {
            "bounds": [(0, 1)] * 4,
            "constraints": {"type": "eq", "fun": lambda a: a.sum() - 1},
        }
        lowest = minimize(excess, np.full(4, 0.25), terms, "SLSQP", tol=1e-15, **simplex)
        assert meets == (lowest.fun <= 0)
        if not meets:
            assert_close(found, lowest.x, 1e-6)
            continue
        assert excess(found, *terms) <= 1e-12
        for _ in range(60):
            a = onto_noise_set(a, *terms)
            a = np.maximum(a - (a.sum() - 1) / 4, 0)
        assert_close(found, a, 1e-6 if excess(a, *terms) < 1e-10 else 2e-2)


def test_tls_is_the_smallest_singular_vector(xp, problem):
    pixels, spectra = problem
    root = np.sqrt(parameters(spectra, "tls")[0])
    vectors = np.array([np.linalg.svd(np.c_[root * spectra.T, pixel])[2][-1] for pixel in pixels])
    found = hg.unmix(xp(pixels), spectra, method="tls", noise=NOISE, signature_error=ERROR)
    assert_close(xp.host(found), -root * vectors[:, :4] / vectors[:, 4:], 1e-9)


def test_a_non_convex_setting_warns_once_and_stays_on_the_simplex(problem):
    pixels, spectra = problem
    pixels[0] = np.nan
    with pytest.warns(hg.Notice, match="not convex") as caught:
        fractions, status = hg.unmix(
            pixels, spectra, method="pocs-tls", signature_error=1e3, noise=1e-6, status=True
        )
    assert len(caught) == 1 and status[0] == 0 and np.isnan(fractions[0]).all()
    assert fractions[1:].min() >= 0 and np.abs(fractions[1:].sum(axis=1) - 1).max() < 1e-9


def test_errors_are_estimated_from_training_spectra_and_the_scene(problem):
    _, spectra = problem
    random = np.random.default_rng(1)
    training = hg.Library(
        list("abcd") * 500, np.tile(spectra, (500, 1)) + random.normal(0, 0.02, (2000, 20))
    )
    pixels = random.dirichlet(np.ones(4), 3000) @ spectra + random.normal(0, 0.05, (3000, 20))
    given = hg.unmix(
        pixels,
        training.class_means(),
        method="tls",
        noise=20 * 0.05**2,
        signature_error=80 * 0.02**2,
    )
    plain = hg.unmix(pixels, training.class_means(), method="ucls")
    assert (
        np.abs(hg.unmix(pixels, training, method="tls") - given).mean()
        < 0.25 * np.abs(plain - given).mean()
    )
    with pytest.raises(hg.InputError, match="several training spectra"):
        hg.unmix(pixels, spectra, method="pocs-tls")


def test_weighting_is_fcls_on_whitened_data(xp, problem):
    pixels, spectra = problem
    scatter = np.random.default_rng(2).normal(0, np.linspace(0.002, 0.1, 20), (30, 4, 20))
    scatter -= scatter.mean(axis=0)
    total = np.mean([np.cov(scatter[:, k].T) for k in range(4)], axis=0) + NOISE / 20 * np.eye(20)
    whitener = np.linalg.inv(np.linalg.cholesky(total + 1e-4 * np.trace(total) / 20 * np.eye(20)))
    training = hg.Library(list("abcd") * 30, (spectra + scatter).reshape(-1, 20))
    for method in ("fcls", "pocs-ml"):
        found = hg.unmix(xp(pixels), training, method=method, weighted=True, noise=NOISE)
        assert_close(xp.host(found), oracles.fcls(pixels @ whitener.T, spectra @ whitener.T), 1e-7)


def test_the_published_simulations():
    line, image = (
        {row["method"]: row for row in rows}
        for rows in hg.simulate.pocs_study(draws=12).tables.values()
    )
    for method in ("POCS-ML", "POCS-TLS"):
        assert line[method]["overall dB"] < line["FCLS"]["overall dB"] + 1
        for name in (method, f"{method} from least squares"):
            assert line[name]["overall dB"] < line["least squares"]["overall dB"]
        assert image[method]["target found %"] == 100


def test_weighting_gains_on_mixtures_of_held_out_real_pixels(pines):
    from bench.accuracy import weighting_gain

    plain, weighted = weighting_gain(*pines, classes=(2, 6, 8, 14))
    assert weighted < plain - 3
