import numpy as np
import pytest
import spectral
from scipy import ndimage
from sklearn import metrics

import hsigpu as hg
from hsigpu.benchmark import oracles
from hsigpu.workflows.studies import OSP_MIXTURES
from tests.helpers import assert_close, flat, mixed_scene

AUCS = {
    "san_diego/dsc/Sandiego.mat": {"cem": 0.9967, "msas": 0.9940, "ssv": 0.9817, "rx": 0.9219},
    "abu/abu-airport-4.mat": {"cem": 0.9994, "msas": 0.9688, "ssv": 0.9910, "rx": 0.9526},
    "abu/abu-airport-1.mat": {"rx": 0.8221},
    "abu/abu-beach-1.mat": {"rx": 0.9807},
    "abu/abu-urban-4.mat": {"rx": 0.9887},
}


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-9), ("int16", 2e-5)])
def test_detectors_match_spy_and_the_textbook(xp, dtype, tolerance):
    x, spectra = mixed_scene(bands=70)
    for ours, oracle in [
        (hg.ace, spectral.ace),
        (hg.matched_filter, spectral.matched_filter),
        (hg.cem, lambda x, t: oracles.cem(flat(x), t).reshape(14, 17)),
    ]:
        expected = np.dstack([oracle(x, target) for target in spectra])
        assert_close(xp.host(ours(xp(x, dtype), spectra)), expected, tolerance)
    assert_close(xp.host(hg.rx(xp(x, dtype))), spectral.rx(x), tolerance)


@pytest.mark.parametrize("detector", [hg.cem, hg.matched_filter, hg.ace])
def test_a_target_scores_one(xp, detector):
    x, _ = mixed_scene()
    assert xp.host(detector(xp(x, "i2"), x[3, 4]))[3, 4] == pytest.approx(1, abs=1e-5)


def test_background_from_a_mask_with_loading(xp):
    x, _ = mixed_scene()
    calm = x[..., 0] < np.median(x[..., 0])
    covariance, centred = np.cov(x[calm].T), x - x[calm].mean(axis=0)
    inverse = np.linalg.inv(covariance + 0.01 * np.trace(covariance) / 12 * np.eye(12))
    found = hg.rx(xp(x), stats=hg.statistics(xp(x), mask=xp(calm)), loading=0.01)
    assert_close(xp.host(found), (centred @ inverse * centred).sum(axis=2), 1e-10)


def test_statistics_of_an_earlier_scene_with_other_bad_bands():
    (x, spectra), (earlier, _) = mixed_scene(), mixed_scene(seed=1)
    x[..., 0], earlier[..., 11] = np.nan, np.nan
    expected = spectral.matched_filter(
        x[..., 1:11], spectra[0, 1:11], spectral.calc_stats(earlier[..., 1:11])
    )
    assert_close(hg.matched_filter(x, spectra[0], stats=hg.statistics(earlier)), expected, 1e-9)


@pytest.mark.parametrize("file", AUCS)
def test_published_aucs_and_rx_accuracy_on_real_scenes(data, file):
    cube = hg.open(data / file)
    x, truth = cube.read().astype(float), hg.open(data / file, variable="map").read()[..., 0]
    assert cube.dtype.kind in "iu"
    for name, auc in AUCS[file].items():
        score = hg.rx(cube) if name == "rx" else getattr(hg, name)(cube, x[truth > 0].mean(axis=0))
        assert hg.roc(score, truth, measure=name).auc == pytest.approx(auc, abs=0.001)
    pixels = flat(x)[:, np.ptp(flat(x), axis=0) > 0]
    np.testing.assert_allclose(hg.rx(cube).ravel(), oracles.mahalanobis(pixels), rtol=1e-4)


def test_the_noise_free_osp_table(xp):
    signatures = hg.simulate.road_scene().endmembers
    truth = np.array(OSP_MIXTURES) / 100
    pixels = xp(truth @ signatures.spectra)
    assert_close(xp.host(hg.osp(pixels, signatures)), truth, 1e-12)
    raw = xp.host(hg.osp(pixels, signatures.spectra[0], background=signatures[1:], normalize=False))
    assert raw[0] == pytest.approx(0.112925, abs=1e-6)
    assert raw[13] == pytest.approx(0.0090340, abs=1e-7)
    assert hg.osp_error(signatures, 1.0)[0] == pytest.approx(2.9758, abs=1e-4)


def test_osp_allows_a_redundant_background_but_not_a_target_in_its_span(xp):
    x, (a, b, c) = mixed_scene()
    unwanted = np.array([b, c, b + c])
    projector = np.eye(12) - unwanted.T @ np.linalg.pinv(unwanted.T, 1e-10)
    assert_close(
        xp.host(hg.osp(xp(x), a, background=unwanted)),
        x @ projector @ a / (a @ projector @ a),
        1e-10,
    )
    with pytest.raises(hg.InputError, match="'blend', 'background b', 'background c'"):
        hg.osp(
            xp(x),
            hg.Library(["a", "blend"], [a, b + 2 * c]),
            background=hg.Library(["b", "c"], [b, c]),
        )


def test_the_osp_noise_study_gives_the_expected_errors():
    summary = next(iter(hg.simulate.osp_study(draws=4000).tables.values()))
    assert summary[0]["mean error %"] < 1e-9
    for row, expected in zip(summary[1:], (4.45, 22.3)):
        assert row["mean error %"] == pytest.approx(expected, abs=3 * row["standard error"])
        assert row["deviation"] == pytest.approx(row["predicted deviation"], rel=0.02)


@pytest.mark.parametrize("measure", ["cem", hg.sam])
def test_roc_with_ties_matches_scikit_learn(xp, measure):
    random = np.random.default_rng(0)
    truth = (random.random(400) < 0.2).astype(float)
    good = np.round(truth + random.standard_normal(400), 1)
    good[:5], truth[5:9], truth[9] = np.nan, np.nan, -1
    sign = 1 if measure == "cem" else -1
    curve = hg.roc(xp(sign * good), xp(truth), measure=measure)
    pfa, pd, thresholds = metrics.roc_curve(truth[10:], good[10:], drop_intermediate=False)
    np.testing.assert_array_equal(
        [curve.pfa, curve.pd, curve.thresholds], [pfa, pd, sign * thresholds]
    )
    assert curve.auc == pytest.approx(metrics.roc_auc_score(truth[10:], good[10:]), abs=1e-12)
    limit, others = sign * curve.threshold_at(0.1), good[10:][truth[10:] == 0]
    assert np.mean(others >= limit) <= 0.1 < np.mean(others >= good[10:][good[10:] < limit].max())


def test_a_constant_score_is_chance_and_detects_nothing():
    curve = hg.roc(np.ones((4, 4)), np.eye(4))
    assert (curve.auc, curve.threshold_at(0.5), curve.pd_at(0.5)) == (0.5, np.inf, 0)


def test_bad_truth_is_named():
    with pytest.raises(hg.InputError, match=r"truth has the shape \(3, 3\)"):
        hg.roc(np.eye(4), np.eye(3))
    with pytest.raises(hg.InputError, match="one class only"):
        hg.roc(np.eye(4), np.zeros((4, 4)))
    with pytest.warns(hg.Notice, match="low scores"):
        hg.roc(-np.eye(4), np.eye(4))


def test_confusion_matches_scikit_learn_without_unlabelled_pixels(xp):
    random = np.random.default_rng(0)
    truth = random.integers(0, 4, (20, 20))
    labels = np.where(random.random((20, 20)) < 0.7, truth, random.integers(0, 5, (20, 20)))
    result, pair = hg.confusion(xp(labels), xp(truth)), (truth[truth > 0], labels[truth > 0])
    assert (result.matrix == metrics.confusion_matrix(*pair)).all()
    assert result.kappa == pytest.approx(metrics.cohen_kappa_score(*pair))
    assert result.overall_accuracy == pytest.approx(metrics.accuracy_score(*pair))
    assert_close(
        result.class_accuracy[1:4],
        metrics.recall_score(*pair, labels=[1, 2, 3], average=None),
        1e-12,
    )
    detection = hg.confusion(xp(labels > 2, "u1"), xp(truth == 3, "u1"))
    assert detection.kappa == pytest.approx(
        metrics.cohen_kappa_score(truth.ravel() == 3, labels.ravel() > 2)
    )


def test_sieve_and_fuse(xp):
    mask = np.array([[1, 0, 0, 1], [0, 1, 0, 1], [0, 0, 0, 1], [1, 0, 0, 0]], bool)
    assert xp.host(hg.sieve(xp(mask), 2), bool).sum(axis=0).tolist() == [1, 1, 0, 3]
    assert xp.host(hg.sieve(xp(mask), 2, connectivity=4)).sum(axis=0).tolist() == [0, 0, 0, 3]
    masks = [xp([1, 1, 1, 0], bool), xp([1, 1, 0, 0], bool), xp([1, 0, 0, 0], bool)]
    assert [xp.host(hg.fuse(masks, votes), bool).sum() for votes in (1, 2, 3)] == [3, 2, 1]
    with pytest.raises(hg.InputError, match="votes"):
        hg.fuse(masks, 4)


@pytest.fixture
def implanted():
    spectra = hg.simulate.materials(np.linspace(400, 2500, 30))
    truth = np.zeros((40, 40), bool)
    truth[5:8, 5:8] = truth[28:31, 20:24] = True
    background = hg.simulate.scene(spectra[:4], shape=(40, 40)).cube
    return (
        hg.simulate.implant(background, spectra["rust"], np.argwhere(truth), 0.9),
        spectra["rust"].spectra[0],
        truth,
    )


def test_the_material_map_is_the_chain_of_its_parts(xp, implanted):
    x, target, truth = implanted
    top = np.arange(40)[:, None] < np.full(40, 20)
    result = hg.map_material(xp(x), target, truth=xp(truth), training=top, pfa=0.02, min_size=3)
    energy = oracles.cem(flat(x), target).reshape(40, 40)
    expected = {
        "msas": hg.msas(x, target),
        "ssv": hg.ssv(x, target) / 2**0.5,
        "cem": (energy.max() - energy) / np.ptp(energy),
    }
    for name, score in expected.items():
        assert_close(result.scores[name], score, 1e-4)
        passed = result.scores[name] <= result.thresholds[name]
        assert passed[top & ~truth].sum() == int(0.02 * (top & ~truth).sum())
        regions = ndimage.label(passed, np.ones((3, 3)))[0]
        assert (result.masks[name] == passed & (np.bincount(regions.ravel())[regions] >= 3)).all()
    assert (
        result.masks["R2"] == (sum(result.masks[name].astype(int) for name in expected) >= 2)
    ).all()
    assert result.accuracy["R3"].matrix.sum() == 800
    assert result.accuracy["R3"].kappa == pytest.approx(
        metrics.cohen_kappa_score(truth[~top], result.masks["R3"][~top])
    )


def test_targets_from_a_mask_or_positions_take_two_passes(implanted):
    x, _, truth = implanted
    passes = []
    with hg.options(progress=lambda step, done, total: done == total and passes.append(step)):
        from_mask = hg.map_material(x, truth)
    assert len(passes) == 2
    assert "quantile" in from_mask.threshold_source and not from_mask.accuracy
    assert_close(from_mask.target.spectra[0], x[truth].astype(float).mean(axis=0), 1e-12)
    assert_close(
        hg.map_material(x, np.argwhere(truth)).scores["cem"], from_mask.scores["cem"], 1e-6
    )
    given = hg.map_material(x, truth, thresholds=[0.05, 0.1, 0.2])
    assert (given.masks["R2"] == truth).all()


def test_simulation_tools_give_known_answers():
    impulse = np.zeros((10, 10))
    impulse[2, 2] = 25
    assert_close(hg.simulate.subsample(hg.simulate.blur(impulse, 5), 5), [[1, 0], [0, 0]], 1e-12)
    assert_close(hg.simulate.subsample(impulse, 5, average=True), [[1, 0], [0, 0]], 1e-12)
    assert np.std(hg.simulate.add_noise(np.full(40_000, 3.0), snr=20)) == pytest.approx(
        0.3, rel=0.02
    )
    assert hg.simulate.implant(np.ones((2, 2, 1)), [5], [(1, 0)], 0.25).ravel().tolist() == [
        1,
        1,
        2,
        1,
    ]
