import numpy as np
import pytest
import scipy.linalg

import hsigpu as hg
from tests.helpers import assert_close, flat, mixed_scene

NEIGHBOURS = {
    "lowerright": lambda x: x[:-1, :-1] - x[1:, 1:],
    "lowerleft": lambda x: x[:-1, 1:] - x[1:, :-1],
    "right": lambda x: x[:, :-1] - x[:, 1:],
    "lower": lambda x: x[:-1] - x[1:],
}


@pytest.mark.parametrize("dtype", ["int16", "uint16", "float32", "float64"])
def test_moments_have_float64_accuracy(xp, dtype):
    x, _ = mixed_scene()
    stats, pixels = hg.statistics(xp(x, dtype)), flat(x)
    assert stats.count == len(pixels)
    assert_close(stats.mean, pixels.mean(axis=0), 1e-14)
    assert_close(stats.covariance, np.cov(pixels.T), 1e-13)
    assert_close(stats.autocorrelation, pixels.T @ pixels / len(pixels), 1e-14)


def test_a_huge_mean_costs_no_accuracy(xp):
    x = 1e9 + np.random.default_rng(0).standard_normal((500, 4))
    assert_close(hg.statistics(xp(x)).covariance, np.cov(x.T), 1e-12)


def test_merged_statistics_are_those_of_all_pixels():
    pixels = flat(mixed_scene()[0])
    merged = hg.statistics(pixels[:1]) + hg.statistics(pixels[1:50]).merge(
        hg.statistics(pixels[50:])
    )
    assert merged.count == len(pixels)
    assert_close(merged.covariance, np.cov(pixels.T), 1e-13)


@pytest.mark.parametrize("direction", NEIGHBOURS)
def test_noise_skips_invalid_pairs_and_counts_those_across_tiles(xp, direction):
    x, _ = mixed_scene(90, 70)
    x[3, 4, 1], x[-1, 0, 0] = np.nan, np.inf
    steps = flat(NEIGHBOURS[direction](x))
    steps = steps[np.isfinite(steps).all(axis=1)]
    with hg.options(memory="1MB"):
        noise = hg.noise_statistics(xp(x), direction=direction)
    assert noise.count == len(steps)
    assert_close(noise.covariance, np.cov(steps.T) / 2, 1e-13)


def test_indian_pines_mnf_eigenvalues(xp, pines):
    found = hg.mnf(xp(pines[0])).eigenvalues[:5]
    np.testing.assert_allclose(
        found, [17.71899, 7.93112, 7.12209, 5.89382, 5.04810], rtol=0, atol=1e-5
    )


@pytest.mark.parametrize("source", ["scene", "region", "mask", "dark"])
def test_mnf_solves_the_generalised_eigenproblem(xp, source):
    x, _ = mixed_scene(20, 24)
    dark = np.random.default_rng(1).normal(100, np.arange(1, 13), (60, 12))
    inside = np.zeros((20, 24), bool)
    inside[2:15, 3:20] = True
    given = {
        "scene": {},
        "region": {"region": np.s_[2:15, 3:20]},
        "mask": {"region": xp(inside)},
        "dark": {"dark": xp(dark)},
    }
    steps = NEIGHBOURS["lowerright"](x if source == "scene" else x[2:15, 3:20])
    noise = np.cov(dark.T) if source == "dark" else np.cov(flat(steps).T) / 2
    values, vectors = scipy.linalg.eigh(np.cov(flat(x).T), noise)
    transform = hg.mnf(xp(x), **given[source])
    assert_close(transform.eigenvalues, values[::-1], 1e-10)
    expected = (x - flat(x).mean(axis=0)) @ vectors[:, ::-1][:, :3]
    assert_close(np.abs(xp.host(transform.apply(xp(x), 3), "f8")), np.abs(expected), 1e-7)


def test_pca_matches_the_svd_with_fixed_signs(xp):
    x, _ = mixed_scene()
    transform, centred = hg.pca(xp(x, "f4")), flat(x) - flat(x).mean(axis=0)
    _, singular, axes = np.linalg.svd(centred, full_matrices=False)
    axes *= np.sign(axes[np.arange(12), np.abs(axes).argmax(axis=1)])[:, None]
    assert_close(transform.eigenvalues, singular**2 / (len(centred) - 1), 1e-12)
    assert_close(flat(xp.host(transform.apply(xp(x, "f4")), "f4")), centred @ axes.T, 1e-6)


@pytest.mark.parametrize("fit", [hg.pca, hg.mnf])
def test_inverse_restores_the_scene_with_its_constant_and_bad_bands(xp, fit):
    x, _ = mixed_scene()
    x[..., 2], x[..., 5] = 77, np.nan
    transform = fit(xp(x))
    assert_close(xp.host(transform.inverse(transform.apply(xp(x)))), x, 1e-10)
    assert_close(
        xp.host(transform.denoise(xp(x), 2)),
        xp.host(transform.inverse(transform.apply(xp(x), 2))),
        1e-12,
    )


def test_denoising_removes_most_noise():
    clean, noisy = (hg.simulate.scene(shape=(150, 150), snr=snr).cube.read() for snr in (None, 25))
    assert np.std(hg.mnf(noisy).denoise(noisy, 5) - clean) < 0.3 * np.std(noisy - clean)


def test_fewer_pixels_than_bands_give_finite_results(xp):
    x, spectra = mixed_scene(3, 4, 30)
    for result in (hg.mnf(xp(x)).apply(xp(x)), hg.cem(xp(x), spectra), hg.ace(xp(x), spectra)):
        assert np.isfinite(xp.host(result)).all()
    # Twelve points span eleven dimensions, and each is as far from their mean as any can be.
    assert_close(xp.host(hg.rx(xp(x))), np.full((3, 4), 11**2 / 12), 1e-8)


def test_a_band_that_is_constant_only_under_the_mask_is_dropped():
    x, _ = mixed_scene(30, 30)
    x[:20, :, 3] = 1234.567
    inside = np.arange(30)[:, None] < np.full(30, 20)
    expected = hg.rx(np.delete(x[:20], 3, axis=2))
    assert_close(hg.rx(x, stats=hg.statistics(x, mask=inside))[:20], expected, 1e-8)


def test_misuse_is_named():
    x, _ = mixed_scene()
    for call, cause in [
        (lambda: hg.mnf(flat(x)), "neighbours"),
        (lambda: hg.mnf(x[:1]), "pairs"),
        (lambda: hg.mnf(np.ones((5, 5, 3))), "zero in every band"),
        (lambda: hg.mnf(x).apply(x, 13), "components"),
        (lambda: hg.mnf(x).apply(x[..., :5]), "12 bands, but the scene has 5"),
        (lambda: hg.rx(x[..., :5], stats=hg.statistics(x)), "12 bands, but the scene has 5"),
        (lambda: hg.mnf(x, direction="up"), "direction"),
    ]:
        with pytest.raises(hg.InputError, match=cause):
            call()
