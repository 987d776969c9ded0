"""What a command's other inputs carry over: class codes, calibration, no-data and the window."""

from pathlib import Path

import numpy as np
import pytest
import rasterio

import hsigpu as hg
from tests.helpers import assert_close, flat, mixed_scene

X, SPECTRA = mixed_scene(20, 24)
BEST = hg.classify(X, SPECTRA) - 1
CODES, NAMES = np.array([35, 10, 20]), ["water", "tree", "asphalt"]
COLORS = {35: (0, 0, 200), 10: (0, 150, 0), 20: (90, 90, 90)}


def write_labels(named):
    with rasterio.open(
        "truth.tif", "w", driver="GTiff", height=20, width=24, count=1, dtype="uint8"
    ) as file:
        file.write(CODES[BEST], 1)
        file.write_colormap(1, COLORS)
    if named:  # as QGIS and EnMAP-Box keep them
        names = dict(zip(CODES.tolist(), NAMES))
        listed = "".join(f"<Category>{names.get(code, '')}</Category>" for code in range(36))
        Path("truth.tif.aux.xml").write_text(
            f'<PAMDataset><PAMRasterBand band="1"><CategoryNames>{listed}</CategoryNames>'
            "</PAMRasterBand></PAMDataset>"
        )


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("route", ["classify", "hfba", "python", "smoothed"])
@pytest.mark.parametrize("out", ["map.tif", "map.img"])
def test_a_trained_map_has_the_codes_names_and_colours_of_its_labels(cli, route, named, out):
    hg.save("x.img", X)
    write_labels(named)
    if route == "classify":
        assert ("water" if named else "class 35") in cli(
            "classify x.img --labels truth.tif -o", out
        )
    elif route == "python":
        hg.HFBAClassifier().fit(hg.labelled_spectra(X, "truth.tif")).predict(X, out=out)
    else:
        cli("hfba train x.img --labels truth.tif -o m.hfba")
        cli("hfba apply x.img --model m.hfba -o", out, "--smooth 1" * (route == "smoothed"))
    with rasterio.open(out) as file:
        assert set(np.unique(file.read(1))) <= set(CODES)
        assert (file.read(1) == CODES[BEST]).mean() > (0.4 if route == "smoothed" else 0.85)
        assert {code: file.colormap(1)[code][:3] for code in COLORS} == COLORS
        assert (
            hg.confusion(out, "truth.tif").overall_accuracy == (file.read(1) == CODES[BEST]).mean()
        )
    names = [hg.open(out).class_names[code] for code in CODES]
    assert names == (NAMES if named else [f"class {code}" for code in CODES])


def test_a_library_still_numbers_its_spectra_from_one():
    training = hg.labelled_spectra(X, CODES[BEST]).class_means()
    assert np.unique(hg.classify(X, training)).tolist() == [1, 2, 3]


def test_confusion_reads_names_from_any_form_of_map(cli):
    hg.save("named.tif", 3 - BEST, classes=NAMES[::-1])
    hg.save("other.hdr", BEST + 1, classes=NAMES)
    assert hg.confusion(hg.open("other.hdr").to_xarray(), "named.tif").overall_accuracy == 1
    words = np.array(NAMES)[BEST]
    words[0] = ""
    assert hg.confusion(words, "named.tif").overall_accuracy == 19 / 20
    with pytest.raises(hg.InputError, match="holds class names"):
        hg.confusion(words, BEST + 1)
    means = hg.labelled_spectra(X, CODES[BEST]).class_means()
    counted = hg.classify(X, means, out="counted.tif")
    expected = (np.sort(CODES)[hg.classify(X, means) - 1] == CODES[BEST]).mean()
    assert hg.confusion(counted, CODES[BEST]).overall_accuracy == expected > 0.8


def test_confusion_matches_classes_by_name(cli):
    hg.save("a.hdr", BEST + 1, classes=NAMES)
    hg.save("b.tif", 3 - BEST, classes=["Asphalt", "tree", "water"])
    hg.save("c.hdr", 3 - BEST, classes=["roof", "tree", "water"])
    hg.save("d.hdr", BEST + 1, classes=["1", "2", "3"])
    assert hg.confusion("a.hdr", "b.tif").overall_accuracy == 1
    with pytest.warns(hg.Notice, match="no class named asphalt"):
        assert hg.confusion("a.hdr", "c.hdr").overall_accuracy == (BEST < 2).mean()
    with pytest.warns(hg.Notice, match="no class name in common"):
        assert hg.confusion("d.hdr", "a.hdr").overall_accuracy == 1


def test_calibration_and_no_data_reach_every_scene_of_a_command(cli):
    random, raw = np.random.default_rng(1), X.copy()
    raw[3, 4:9, 2] = 77777
    dark, white = (
        np.rint(random.normal(100, 6, (40, 24, 12))),
        random.uniform(8000, 9000, (1, 24, 12)),
    )
    for name, values in (("raw", raw), ("dark", dark), ("white", white)):
        hg.save(f"{name}.img", values)
    common = "raw.img --white white.img --dark dark.img --nodata 77777 --bands 2-11"
    cli("detect", common, "--method rx -o a.img")
    cli("detect", common, "--method rx --window 5:,6: --background-scene raw.img -o b.img")
    assert_close(hg.open("b.img").read(), hg.open("a.img")[5:, 6:].read(), 1e-9)
    cli("mnf", common, "--noise-frames dark.img -o m.img")
    level = dark.mean(axis=0)
    scene, noise = (
        ((v - level) / (white - level))[..., 1:11]
        for v in (np.where(raw == 77777, np.nan, raw), dark)
    )
    expected = hg.mnf(scene, noise=hg.Statistics(960, np.zeros(10), np.cov(flat(noise).T))).apply(
        scene
    )
    assert_close(hg.open("m.img").read(), expected, 1e-7)


def test_a_reference_is_cut_and_flipped_as_its_scene_is():
    white = hg.Cube.from_array(np.random.default_rng(0).uniform(8000, 9000, (2, 24, 12)))
    cube = hg.Cube.from_array(X)
    expected = cube.calibrate(white).read()[:, ::-1, 2:]
    for reference in (
        white,
        white[:, ::-1],
        white[:, ::-1, 2:],
        white.to_xarray().transpose("band", "x", "y"),
    ):
        assert_close(cube[:, ::-1, 2:].calibrate(reference).read(), expected, 1e-12)


def test_positions_in_a_window_say_so(cli):
    hg.save("x.img", X)
    assert "in the file, add 6 and 4" in cli("endmembers x.img --window 6:,4: -n 3 -o e.csv")
    assert "window" not in cli("endmembers x.img -n 3 -o f.csv")
