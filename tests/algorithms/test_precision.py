"""The guards of float32: RX stays within 1e-4 of a QR oracle, by float64 where need be."""

import numpy as np
import pytest

import hsigpu as hg
from hsigpu.algorithms.statistics import precision, summing
from hsigpu.benchmark import oracles
from hsigpu.kernels.cpu.builds import usable_builds
from tests.conftest import need
from tests.helpers import assert_close, flat, listed, mixed_scene, write_envi

REAL_SCENES = [
    "samson/Samson.mat", "jasper_ridge/Jasper.mat", "abu/abu-airport-1.mat",
    "abu/abu-airport-4.mat", "abu/abu-beach-1.mat", "abu/abu-urban-4.mat",
    "san_diego/dsc/Sandiego.mat", "san_diego/crdbpsw/Sandiego.mat",
    "cuprite/Rcuprite50x90x188.mat", "muufl/an_hsi_img_for_tgt_det_demo.mat",
    "geotiff/images/enmap_potsdam_tile_96_96.tif", "neon_hdf5/ex.h5",
    "envi/headwall/corn-kernel-hyperspectral.hdr",
]  # fmt: skip


def qr_rx(values):
    """No covariance is formed."""
    pixels = flat(values)
    pixels = pixels[:, np.isfinite(pixels).any(axis=0)]
    valid = np.isfinite(pixels).all(axis=1)
    pixels, scores = (
        pixels[valid][:, np.ptp(pixels[valid], axis=0) > 0],
        np.full(len(valid), np.nan),
    )
    scores[valid] = (np.linalg.qr(pixels - pixels.mean(axis=0))[0] ** 2).sum(axis=1) * (
        len(pixels) - 1
    )
    return scores.reshape(values.shape[:-1])


@pytest.fixture
def passes(monkeypatch):
    """The float of each statistics pass, with float32 tried on scenes of any size."""
    need(usable_builds()[0], usable_builds()[1])
    seen, folded = [], summing.fold_moments
    monkeypatch.setattr(summing, "FEWEST_PIXELS", 0)
    monkeypatch.setattr(
        summing, "fold_moments", lambda s, m: seen.append(m.real.name) or folded(s, m)
    )
    return seen


@pytest.mark.parametrize("file", REAL_SCENES)
def test_rx_on_real_scenes(data, passes, file, monkeypatch):
    cube = hg.open(data / file, variable="Y" if file.startswith(("samson", "jasper")) else None)
    x = cube.read().astype("f4")
    expected = qr_rx(x)
    np.testing.assert_allclose(hg.rx(x), expected, rtol=1e-4)
    monkeypatch.setattr(summing, "FEWEST_PIXELS", 2**62)
    np.testing.assert_allclose(hg.rx(x), expected, rtol=1e-4)
    with hg.options(fused=False):
        np.testing.assert_allclose(hg.rx(x), expected, rtol=1e-4)


def test_a_well_conditioned_scene_is_summed_in_float32(xp, pines, passes):
    x = pines[0][:60]
    stats = hg.statistics(xp(x))
    assert passes == [
        "float64" if xp.name == "numpy" and not hg._options.current().fused else "float32"
    ]
    assert oracles.covariance_error(stats.covariance, flat(x)) < 2e-5
    np.testing.assert_allclose(xp.host(hg.rx(xp(x), stats=stats)), qr_rx(x), rtol=1e-5)


def test_the_cuda_twin_sums_in_float32_too(gpu, passes):
    x = mixed_scene(36, 40, 26, noise=200)[0].astype("i2")
    stats = hg.statistics(gpu.asarray(x))
    assert passes == ["float32"] and oracles.covariance_error(stats.covariance, flat(x)) < 2e-5


def test_gains_constant_bands_and_no_data_pass_through_float32(pines, passes, tmp_path):
    x, gains = pines[0][:50].astype("i2"), np.linspace(1e-4, 3e-4, 200)
    x[..., 30], x[3, 4:9, 7] = 1234, -1
    extra = listed("data gain values", gains) + listed("data offset values", gains * 77)
    cube = hg.open(write_envi(tmp_path / "x.img", x, extra=extra + "data ignore value = -1"))
    exact = np.where(x == -1, np.nan, (x + 77) * gains)
    found, expected = hg.mnf(cube), hg.mnf(exact)
    assert passes == ["float32", "float64"]
    assert_close(found.mean, expected.mean, 1e-8)
    np.testing.assert_allclose(found.eigenvalues, expected.eigenvalues, rtol=1e-5)
    np.testing.assert_allclose(hg.rx(cube), qr_rx(exact), rtol=1e-4)


def test_the_sample_sends_an_ill_conditioned_scene_to_float64(passes, monkeypatch):
    x = mixed_scene(60, 60, 100, count=12, noise=0.6)[0].astype("i2")
    np.testing.assert_allclose(hg.rx(x), qr_rx(x), rtol=1e-4)
    assert passes == ["float64"]
    monkeypatch.setattr(precision, "GRAM_ERROR", np.inf)
    assert np.abs(hg.rx(x) / qr_rx(x) - 1).max() > 1e-3  # what the guard prevents


def test_outliers_that_the_sample_missed_send_the_scene_to_float64(pines, passes):
    x = pines[0][:64].astype("f4")
    x[1, 1] = np.random.default_rng(0).uniform(0, 1e7, 200)
    np.testing.assert_allclose(hg.rx(x), qr_rx(x), rtol=1e-4)
    assert passes == ["float32", "float64"]


def test_scores_go_to_float64_where_float32_would_cancel(xp):
    x = mixed_scene(40, 40, 30, count=5, noise=0)[0].astype("i2") * 5  # only rounding is noise
    np.testing.assert_allclose(xp.host(hg.rx(xp(x)), "f4"), qr_rx(x), rtol=1e-6)
