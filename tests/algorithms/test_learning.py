import json
import zipfile

import numpy as np
import pytest
import pywt
from sklearn.model_selection import cross_val_score

import hsigpu as hg
from bench import accuracy
from hsigpu.algorithms.learning.foreground import fit_linear
from hsigpu.algorithms.transforms import wavelets
from hsigpu.algorithms.transforms.wavelet_filters import LOW_PASS
from tests.conftest import ROOT
from tests.helpers import assert_close

CENTRES = np.linspace(400, 2500, 43)


def samples(count=25, seed=0, centres=CENTRES):
    random, materials = np.random.default_rng(seed), hg.simulate.materials(centres)
    spectra = np.repeat(materials.spectra, count, axis=0) * random.uniform(0.9, 1.1, (6 * count, 1))
    return hg.Library(
        np.repeat(materials.names, count), spectra + random.normal(0, 0.005, spectra.shape), centres
    )


def curved(count, seed):
    random = np.random.default_rng(seed)
    amount = random.uniform(0, 4, count)
    return 1 - np.exp(-amount[:, None]) * np.linspace(0.2, 0.8, 9) + random.normal(
        0, 0.001, (count, 9)
    ), amount


def test_fba_gives_one_and_zero(xp):
    spectra = hg.simulate.materials(CENTRES).spectra
    fit = hg.fba(spectra[0], spectra[1:])
    weights, offset = fit
    assert_close(spectra @ weights + offset, np.eye(6)[0], 1e-9)
    assert_close(xp.host(fit.apply(xp(spectra))), np.eye(6)[0], 1e-9)


def test_fba_truncation_matches_principal_component_regression():
    spectra = samples().spectra
    centred, aim = spectra - spectra.mean(axis=0), np.arange(150) < 25
    axes = np.linalg.svd(centred)[2][:6]
    expected = np.linalg.lstsq(centred @ axes.T, aim - aim.mean())[0] @ axes
    assert_close(hg.fba(spectra[:25], spectra[25:], rank=6).weights, expected, 1e-9)
    assert hg.fba(spectra[:25], spectra[25:], noise=0.005).rank in (5, 6)


def test_held_out_predictions_equal_real_refits():
    random = np.random.default_rng(0)
    spectra, values = random.normal(size=(30, 4)), random.normal(size=30)
    design = np.c_[spectra, np.ones(30)]
    refits = [
        design[i] @ np.linalg.lstsq(np.delete(design, i, 0), np.delete(values, i))[0]
        for i in range(30)
    ]
    assert_close(fit_linear(spectra, values, rank=4).held_out, refits, 1e-10)


def test_the_classifier_labels_new_spectra(xp):
    training, test = samples(), samples(seed=1)
    numbers = np.repeat([3, 5, 8, 9, 20, 21], 25)
    pixels = test.spectra.copy()
    pixels[0] = np.nan
    model = hg.HFBAClassifier().fit(xp(training.spectra), xp(numbers))
    assert xp.host(model.predict(xp(pixels))).tolist() == [0, *numbers[1:]]
    assert_close(xp.host(model.predict_proba(xp(pixels)))[1:].sum(axis=1), np.ones(149), 1e-12)
    assert hg.HFBAClassifier().fit(training).predict(xp(pixels)).tolist() == ["", *test.names[1:]]


def test_a_given_hierarchy_is_kept():
    tree = [["water", "vegetation"], [["soil", "rust"], ["clay", "concrete"]]]
    model = hg.HFBAClassifier(hierarchy=tree).fit(samples())
    assert model.hierarchy_ == tree
    assert model.weights_.names[0] == "water + vegetation vs soil + rust + clay + concrete"
    with pytest.raises(hg.InputError, match="each class once"):
        hg.HFBAClassifier(hierarchy=["water", "soil"]).fit(samples())


def test_laboratory_spectra_apply_to_a_scene_with_other_bands():
    model = hg.HFBAClassifier().fit(samples(centres=np.arange(400, 2500, 4.0)))
    field = samples(4, 1, np.linspace(450, 1300, 25))
    with pytest.warns(hg.Notice, match="fitted anew"):
        labels = model.predict(
            hg.Cube.from_array(field.spectra[None], wavelengths=field.wavelengths)
        )
    assert labels[0].tolist() == field.names


def test_levels_follow_a_curved_relation(xp):
    (training, amount), (test, truth) = curved(300, 0), curved(100, 1)
    flat, deep = (
        hg.HFBARegressor(depth=0).fit(training, amount),
        hg.HFBARegressor().fit(training, amount),
    )
    assert deep.depth_ >= 2
    assert np.std(xp.host(deep.predict(xp(test))) - truth) < np.std(flat.predict(test) - truth) / 2
    given = hg.HFBARegressor(hierarchy=[1, 2, 3]).fit(training, amount)
    assert given.weights_.names[1:3] == ["above 2", "below 2"] and given.score(test, truth) > 0.95


def test_scikit_learn_can_drive_both():
    training = samples()
    assert (
        cross_val_score(hg.HFBAClassifier(), training.spectra, np.repeat(range(6), 25), cv=3).min()
        == 1
    )
    assert cross_val_score(hg.HFBARegressor(depth=1), *curved(150, 0), cv=3).min() > 0.85


def test_awkward_training_sets():
    training = samples()
    with pytest.raises(hg.InputError, match="one class only"):
        hg.HFBAClassifier().fit(training["soil"])
    with pytest.raises(hg.InputError, match="not fitted"):
        hg.HFBAClassifier().predict(training.spectra)
    for few in (training[::25], training[::8], training[[0, *range(25, 150)]]):
        assert hg.HFBAClassifier().fit(few).predict(few.spectra).tolist() == few.names
    spectra, amount = curved(80, 0)
    with pytest.warns(hg.Notice, match="5 samples with a NaN"):
        gappy = hg.HFBARegressor().fit(spectra, np.where(np.arange(80) < 5, np.nan, amount))
    assert_close(
        gappy.predict(spectra),
        hg.HFBARegressor().fit(spectra[5:], amount[5:]).predict(spectra),
        1e-12,
    )
    assert_close(
        hg.HFBARegressor().fit(spectra, np.full(80, 2.5)).predict(spectra), np.full(80, 2.5), 1e-9
    )


def test_models_round_trip_and_damage_is_named(tmp_path):
    spectra, amount = curved(120, 0)
    regressor, classifier = (
        hg.HFBARegressor().fit(spectra, amount),
        hg.HFBAClassifier().fit(samples()),
    )
    for model, x, path in (
        (regressor, spectra, tmp_path / "r.hfba"),
        (classifier, samples().spectra, tmp_path / "c.hfba"),
    ):
        model.save(path)
        assert (type(model).load(path).predict(x) == model.predict(x)).all()
    with pytest.raises(hg.InputError, match="holds a classifier"):
        hg.HFBARegressor.load(path)
    content, arrays = path.read_bytes(), dict(np.load(path))
    newer = json.loads(arrays["description"].tobytes()) | {"version": 2}
    for change, cause in [
        ({"description": np.frombuffer(json.dumps(newer).encode(), "u1")}, "version 2"),
        ({"weights": arrays["weights"][1:]}, "damaged"),
        ({"weights": np.array([{}])}, "damaged"),
    ]:
        np.savez(tmp_path / "changed.npz", **arrays | change)
        with pytest.raises(hg.InputError, match=cause):
            hg.HFBAClassifier.load(tmp_path / "changed.npz")
    middle = zipfile.ZipFile(path).getinfo("spectra.npy").header_offset + 900
    for broken in (b"", content[:-200], content[:middle] + b"damage" + content[middle + 6 :]):
        path.write_bytes(broken)
        with pytest.raises(hg.InputError, match="damaged"):
            hg.HFBAClassifier.load(path)


def test_stored_version_1_models_still_open():
    folder = ROOT / "tests" / "stored"
    new = samples(2, seed=5)
    assert (
        hg.HFBAClassifier.load(folder / "classifier-v1.hfba").predict(new.spectra).tolist()
        == new.names
    )
    assert hg.HFBARegressor.load(folder / "regressor-v1.hfba").score(*curved(50, 5)) > 0.85


def test_indian_pines_accuracy_and_the_wavelet_gain(pines):
    plain, smoothed = accuracy.hfba_accuracy(*pines, accuracy.every_tenth(pines[1]))
    assert plain >= 0.72 and smoothed >= plain + 0.05


@pytest.mark.parametrize("quantity", ["Ciso", "Nt", "CEC"])
def test_nirsoil_is_near_pls(data, quantity):
    ours, pls = accuracy.soil_scores(
        hg.read_library(data / "regression/NIRsoil_DERIVED.npz"), quantity
    )
    assert ours >= pls - 0.03


def test_smoothing_through_a_scratch_file_gives_the_same_map(tmp_path):
    scene = hg.simulate.scene(hg.simulate.materials(CENTRES), shape=(120, 110), snr=15).cube
    model = hg.HFBAClassifier().fit(samples())
    with hg.options(memory="1MB"):
        stored = model.predict(scene, smooth=1, out=tmp_path / "classes.tif")
    assert (
        np.array(stored.class_names)[stored[:, :, 0].astype(int)] == model.predict(scene, smooth=1)
    ).all()


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("name", LOW_PASS)
@pytest.mark.parametrize("shape", [(37, 24), (5, 1)])
def test_the_transform_matches_pywavelets_and_reconstructs(xp, name, shape):
    image, low = np.random.default_rng(0).standard_normal(shape), wavelets.low_pass(name)
    coarse, details = wavelets.decompose(xp(image), low, 2)
    expected = pywt.wavedec2(image, name, level=2)
    for ours, theirs in zip(
        [coarse, *details[0], *details[1]], [expected[0], *expected[1], *expected[2]], strict=True
    ):
        np.testing.assert_allclose(xp.host(ours), theirs, atol=1e-12)
    assert_close(xp.host(wavelets.reconstruct(coarse, details, low, shape)), image, 1e-10)


@pytest.mark.parametrize("method", ["soft", "hard"])
def test_shrinking_matches_pywavelets(xp, method):
    image = np.random.default_rng(0).standard_normal((51, 47))
    coarse, *details = pywt.wavedec2(image, "sym5", level=2)
    expected = pywt.waverec2(
        [coarse, *([pywt.threshold(d, 0.8, method) for d in level] for level in details)], "sym5"
    )
    found = hg.wavelet_denoise(
        xp(image), wavelet=pywt.Wavelet("sym5"), levels=2, method=method, threshold=0.8
    )
    assert_close(xp.host(found), expected[:51, :47], 1e-10)


@pytest.mark.parametrize("method", wavelets.METHODS)
def test_noise_falls_and_holes_do_not_bleed(xp, method):
    clean = 100 + np.sin(np.arange(90) / 15)[:, None, None] * np.ones((81, 2))
    noisy = clean + np.random.default_rng(0).normal(0, 0.3, clean.shape)
    noisy[20:50, 30:60] = noisy[0, 0] = np.nan
    found = xp.host(hg.wavelet_denoise(xp(noisy, "f4"), method=method), "f4")
    assert (np.isnan(found) == np.isnan(noisy)).all()
    assert np.nanstd(found - clean) < 0.12
    assert np.abs(found - clean)[[19, 50], 30:60].mean() < 0.2
