"""Saturated pixels, blanked bands, shade, extreme scales and sizes."""

import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.linalg

import hsigpu as hg
from hsigpu.benchmark import oracles
from tests.helpers import MEASURES, assert_close, assert_kkt, every_method, flat, mixed_scene


def whitened_by_qr(rows, vectors):
    """`vectors` in the space where `rows` are orthonormal. No Gram matrix is formed."""
    return scipy.linalg.solve_triangular(
        np.linalg.qr(rows, mode="r"), np.transpose(vectors), trans="T"
    ).T


@pytest.mark.parametrize(("value", "count"), [(65535, 1), (-9999, 1), (65535, 70), (1e8, 2)])
def test_saturated_pixels_cost_no_dimensions(xp, value, count):
    x, spectra = (part / 1e4 for part in mixed_scene(40, 40, 80, noise=15))
    x = x.astype("f4")
    x.reshape(-1, 80)[777 : 777 + count] = value
    x[19, 17, :9] = value / 2 if count == 2 else value
    pixels, target = flat(x), spectra[0]
    centred = pixels - (mean := pixels.mean(axis=0))
    z, t = (whitened_by_qr(centred, v) for v in (centred, target - mean))
    with pytest.warns(hg.Notice, match="far beyond the rest"):
        np.testing.assert_allclose(
            xp.host(hg.rx(xp(x))).ravel(), (z**2).sum(axis=1) * 1599, rtol=1e-4
        )
    assert_close(xp.host(hg.matched_filter(xp(x), target)).ravel(), z @ t / (t @ t), 1e-4)
    assert_close(
        xp.host(hg.ace(xp(x), target)).ravel(), (z @ t) ** 2 / (t @ t) / (z**2).sum(axis=1), 1e-4
    )
    z, t = (whitened_by_qr(pixels, v) for v in (pixels, target))
    assert_close(xp.host(hg.cem(xp(x), target)).ravel(), z @ t / (t @ t), 1e-4)
    steps = flat(x[:-1, :-1].astype(float) - x[1:, 1:])
    z = whitened_by_qr((steps - steps.mean(axis=0)) / np.sqrt(2 * len(steps) - 2), centred)
    left, singular, _ = np.linalg.svd(z, full_matrices=False)
    transform = hg.mnf(xp(x))
    np.testing.assert_allclose(transform.eigenvalues, singular**2 / 1599, rtol=1e-4)
    assert_close(
        np.abs(flat(xp.host(transform.apply(xp(x), 1)))), np.abs(left[:, :1] * singular[0]), 1e-3
    )
    joined = hg.statistics(xp(x[:10])) + hg.statistics(xp(x[10:]))
    assert_close(hg.rx(x, stats=joined), hg.rx(x), 1e-4)


def test_dropped_dimensions_are_said():
    x = mixed_scene()[0]
    with pytest.warns(hg.Notice, match="fills 12 of the 13 dimensions"):
        assert_close(hg.rx(np.dstack([x, x[..., 3]])), hg.rx(x), 1e-8)


@pytest.mark.parametrize("fill", [0, -0.01])
@pytest.mark.parametrize("name", [*MEASURES, "fcls", "ucls", "pocs-ml", "classify", "residual"])
def test_bands_of_one_value_are_left_out_against_spectra(xp, name, fill):
    x, spectra = mixed_scene(bands=20)
    blank = np.isin(np.arange(20), [0, 1, 9, 19])
    with pytest.warns(hg.Notice, match=f"bands 1-2, 10, 20 .* are {fill:g} in every pixel"):
        found = xp.host(every_method(spectra)[name](xp(np.where(blank, fill, x))))
    assert_close(found, every_method(spectra[:, ~blank])[name](x[..., ~blank]), 1e-8)


def test_a_run_of_such_bands_may_lead_the_spectrum(xp):
    x, spectra = mixed_scene(bands=20)
    x[..., :5] = -0.01
    with pytest.warns(hg.Notice, match="bands 1-5"):
        found = xp.host(hg.sam(xp(x), spectra))
    assert_close(flat(found), oracles.angles(flat(x)[:, 5:], spectra[:, 5:]), 1e-8)


@pytest.mark.parametrize("row", [0, 7])
def test_a_saturated_pixel_does_not_hide_such_bands(xp, row):
    x, spectra = mixed_scene(bands=20)
    x[..., 4:8], x[row, 0] = 0, 1
    with pytest.warns(hg.Notice, match="bands 5-8"):
        found = xp.host(hg.sam(xp(x), spectra))
    used = np.r_[:4, 8:20]
    assert_close(flat(found), oracles.angles(flat(x)[:, used], spectra[:, used]), 1e-8)


def test_such_bands_change_no_shape_and_need_a_varied_scene():
    x, spectra = mixed_scene(bands=20)
    x[..., 4] = 0
    assert len(hg.statistics(x).mean) == len(hg.pca(x).bands) == 20
    result = hg.analyze(
        x, library=hg.Library(None, spectra), match=hg.Library(None, spectra), skewers=9
    )
    assert result.endmembers.spectra.shape == (3, 20) and result.matches[1][0][1] < 1e-4
    lit = x.copy()
    lit[1, 1, 4] = 1  # so it is not constant, whatever a sample shows
    with warnings.catch_warnings(action="error", category=hg.Notice):
        for scene in (x[0, 0], np.tile(x[0, 0], (9, 9, 1)), np.tile(lit, (9, 1, 1))[1:]):
            assert_close(flat(hg.sam(scene, spectra)), oracles.angles(flat(scene), spectra), 1e-9)
        hg.unmix(x, x[0, :3])  # spectra that have the same value there


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("method", ["fcls", "scls"])
def test_a_sum_of_one_allows_shade_and_one_more_endmember_than_bands(xp, method, weighted):
    random = np.random.default_rng(0)
    for spectra in (np.vstack([random.random((3, 12)), np.zeros(12)]), random.random((4, 3))):
        fractions = random.dirichlet(np.ones(4), 50)
        found = hg.unmix(
            xp(fractions @ spectra), spectra, method=method, weighted=weighted, noise=1e-3
        )
        assert_close(xp.host(found), fractions, 1e-9)
        noisy = fractions @ spectra + random.normal(0, 0.3, (50, spectra.shape[1]))
        assert_kkt(noisy, spectra, xp.host(hg.unmix(xp(noisy), spectra)), True)
        with pytest.raises(hg.InputError, match="allows shade|more endmembers"):
            hg.unmix(noisy, spectra, method="nnls")
    with pytest.raises(hg.InputError, match="mixture of the others"):
        hg.unmix(noisy, [spectra[0], spectra[1], (spectra[0] + spectra[1]) / 2])


def test_a_zero_edge_keeps_its_pixel_after_continuum_removal(xp):
    x = np.array([[0, 2, 1, 2], [-1, 1, 2, 1], [0, 0, 0, 0.0]])
    expected = [[1, 1, 0.5, 1], [1, 1, 1, 1], [np.nan] * 4]
    assert_close(xp.host(hg.remove_continuum(xp(x))), expected, 1e-12)


@pytest.mark.parametrize(
    ("scale", "dtype"), [(1e-30, "f4"), (1e-20, "f4"), (1e30, "f4"), (1e40, "f8"), (1e-60, "f8")]
)
@pytest.mark.parametrize("name", ["residual", "rx", "cem", "ace", "mnf", "sds", "ucls"])
def test_scales_far_from_one(xp, name, scale, dtype):
    x, spectra = mixed_scene()
    x = (x * scale).astype(dtype)
    found = xp.host(every_method(spectra * scale)[name](xp(x))).astype(float)
    found /= scale if name in ("residual", "mnf") else 1
    assert_close(found, every_method(spectra)[name](x.astype(float) / scale), 1e-4)


def test_limits_are_refused_at_once_with_their_cause(cli):
    hg.save("x.npy", mixed_scene()[0])
    for command in ("ppi -o y.img", "analyze -o y", "endmembers -o y.csv", "explore -o y.html"):
        printed = cli(command, "x.npy --skewers 100000000000000000000", code=2)
        assert "limit is 1,000,000" in printed and "..." not in printed
    wide = np.random.default_rng(0).random((3, 3, 10_001), "f4")
    for method in (hg.rx, hg.mnf, hg.analyze, lambda x: hg.map_material(x, x[0, 0])):
        with pytest.raises(hg.InputError, match="too many bands"):
            method(wide)
    assert hg.sam(wide, wide[0, 0])[0, 0] < 1e-6


@pytest.mark.parametrize("threshold", [0, 40])
def test_many_skewers_go_in_batches_within_memory(threshold):
    x = mixed_scene(10, 10, 60)[0]
    expected = hg.ppi(x, skewers=30_000, threshold=threshold)
    tracemalloc.start()
    with hg.options(memory="8MB"):
        found = hg.ppi(x, skewers=30_000, threshold=threshold)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found == expected).all() and peak < 8 * 2**20  # the skewers alone are 14 MB


def test_a_large_mean_or_a_bright_region_costs_the_filters_nothing(xp):
    x = mixed_scene(30, 30, 40, noise=3)[0]
    pixels = flat(x + 1e8)
    z = np.linalg.qr(pixels)[0]
    assert_close(xp.host(hg.cem(xp(x + 1e8), pixels[5])).ravel(), z @ z[5] / (z[5] @ z[5]), 1e-6)
    x[:3] += 3e5
    z = np.linalg.qr(flat(x) - flat(x).mean(axis=0))[0]
    found = xp.host(hg.matched_filter(xp(x, "f4"), x[-1, -1]), "f4")
    assert_close(found.ravel(), z @ z[-1] / (z[-1] @ z[-1]), 5e-5)


def test_ppi_names_a_fill_too_large_to_square(xp):
    x = mixed_scene(40, 40)[0]
    for place in ((0, 0), (1, 1)):  # in the sample, and not
        x[place], before = -np.finfo(float).max, x[place].copy()
        with pytest.raises(hg.InputError, match="fill"):
            hg.ppi(xp(x), skewers=9)
        x[place] = before


def test_another_constant_is_only_remarked_on():
    x, spectra = mixed_scene(bands=20)
    x[..., 4] = 1234
    with pytest.warns(hg.Notice, match="bands 5 .* look constant"):
        assert_close(flat(hg.sam(x, spectra)), oracles.angles(flat(x), spectra), 1e-9)
