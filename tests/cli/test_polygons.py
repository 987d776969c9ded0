"""From polygons and points to labels, an assessed map, and reflectance."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from pyogrio.raw import write
from rasterio.warp import transform
from sklearn import metrics

import hsigpu as hg
from tests.helpers import assert_close

LIBRARY = hg.simulate.materials(np.linspace(400, 2400, 21))[:3]
PLACE = {"crs": "EPSG:32633", "transform": (10, 0, 400_000, 0, -10, 5_800_000)}
TRUTH = np.repeat(np.arange(3), 16)[None].repeat(40, axis=0)
NAMES = np.array(LIBRARY.names)


def area(top, bottom, left, right):
    return shapely.box(
        400_000 + 10 * left, 5_800_000 - 10 * bottom, 400_000 + 10 * right, 5_800_000 - 10 * top
    )


def store(name, shapes, /, crs="EPSG:32633", layer=None, **columns):
    shapes = np.array(shapes)
    if crs == "EPSG:4326":
        shapes = shapely.transform(
            shapes, lambda p: np.transpose(transform("EPSG:32633", crs, *p.T))
        )
    values = [np.array(c, object if isinstance(c[0], str) else None) for c in columns.values()]
    write(
        name,
        shapely.to_wkb(shapes),
        values,
        list(columns),
        layer=layer,
        geometry_type="Unknown",
        crs=crs,
    )
    return name


def strips(top, bottom):
    return [area(top, bottom, left, left + 12) for left in (2, 18, 34)]


@pytest.fixture
def cube(cli):
    x = hg.simulate.add_noise(LIBRARY.spectra[TRUTH], sigma=0.25)
    return hg.open(
        hg.save("scene.tif", hg.Cube.from_array(x, wavelengths=LIBRARY.wavelengths, **PLACE))
    )


@pytest.mark.parametrize(
    ("name", "crs"), [("a.geojson", "EPSG:4326"), ("a.shp", "EPSG:32633"), ("a.gpkg", "EPSG:4326")]
)
def test_shapes_are_reprojected_and_their_faults_reported(cube, name, crs):
    shapes = [area(2, 6, 3, 9), area(5, 8, 8, 12), area(-9, -5, 0, 3)]
    store(name, shapes, crs, kind=["wood", "field", "field"], code=[40, 7, 7])
    expected = np.zeros((40, 48), int)
    expected[2:6, 3:9], expected[5:8, 8:12], expected[5, 8] = 40, 7, 0
    with pytest.warns(hg.Notice) as heard:
        assert (hg.read_labels(name, like=cube, field="code") == expected).all()
    assert all(
        any(words in str(h.message) for h in heard)
        for words in ("1 of 3 shapes lie outside", "overlap in 1 ")
    )
    named = hg.read_labels(name, cube[1:9, 2:], "kind")
    assert (named == np.searchsorted([0, 7, 40], expected[1:9, 2:])).all()
    assert (
        named.class_names
        == ["Unclassified", "field", "wood"]
        == hg.open(hg.save("l.tif", named)).class_names
    )
    assert set(hg.labelled_spectra(cube, f"{name}:kind").names) == {"field", "wood"}
    assert hg.statistics(cube, mask=name).count == (expected > 0).sum() + 1
    with pytest.raises(hg.InputError, match="fields kind, code.*--field"):
        hg.read_labels(name, cube)
    with pytest.raises(hg.InputError, match="no shape of"):
        hg.read_labels(name, cube[20:], "code")


def test_points_layers_and_missing_coordinate_systems(cube):
    store("two.gpkg", [area(3, 4, 5, 6).centroid], layer="points", code=[9])
    store("two.gpkg", strips(0, 1), layer="areas", code=[1, 2, 3])
    with pytest.raises(hg.InputError, match="layers points, areas"):
        hg.read_labels("two.gpkg", cube)
    assert np.argwhere(hg.read_labels("two.gpkg:points", cube, "code") == 9).tolist() == [[3, 5]]
    with pytest.warns(UserWarning, match="crs"):
        store("bare.shp", strips(0, 2), None, code=[1, 2, 3])
    with pytest.warns(hg.Notice, match="bare.shp has no coordinate system"):
        assert (hg.read_labels("bare.shp", cube) > 0).sum() == 72
    with pytest.raises(hg.InputError, match="scene has no map position"):
        hg.read_labels("two.gpkg:areas/code", cube.read())


def test_a_real_geopackage_with_its_styles_and_codes(data):
    grid = hg.Cube.from_array(
        np.ones((420, 220, 1)), crs="EPSG:32633", transform=(30, 0, 380_950, 0, -30, 5_820_370)
    )
    names, codes = (
        hg.read_labels(data / "vector/landcover_berlin_point.gpkg", grid, f)
        for f in ("level_2", "level_2_id")
    )
    assert (names == codes).all() and (codes > 0).sum() > 50 and "tree" in names.class_names


def test_envis_ascii_regions(cube):
    head = "; ENVI Output of ROIs (4.8)\n; Number of ROIs: 2\n; File Dimension: 48 x 40\n;\n"
    for name, count in (("dry grass", 2), ("water", 1)):
        head += f"; ROI name: {name}\n; ROI rgb value: {{255, 0, {count}}}\n; ROI npts: {count}\n"
    Path("r.txt").write_text(
        head + ";  ID  X  Y  Map X  Map Y  B1\n1 3 1 9.5 9.5 7\n2 48 40 9 9 7\n\n1 5 2 9 9 7\n"
    )
    found = hg.labelled_spectra(cube, "r.txt")
    assert found.names == ["dry grass", "dry grass", "water"]
    assert found.positions.tolist() == [[0, 2], [39, 47], [1, 4]]
    Path("r.txt").write_text(Path("r.txt").read_text()[:-13])
    with pytest.raises(hg.InputError, match="announces 3"):
        hg.read_labels("r.txt", cube)


def table(path):
    return list(csv.reader(Path(path).read_text().splitlines()))


def test_training_pixels_are_never_counted_as_a_test(cli, cube):
    store("train.gpkg", strips(0, 10), cover=list(NAMES), other=[1, 2, 3])
    store("test.geojson", strips(5, 30)[::-1][:2], "EPSG:4326", cover=list(NAMES[:0:-1]))
    printed = cli("train scene.tif --labels train.gpkg --truth test.geojson --field cover -o out")
    assert "120 pixels of the truth were trained on" in printed and "on 480 test pixels" in printed
    found = hg.open("out/classes.img")
    tested = np.ix_(np.r_[10:30], np.r_[18:30, 34:46])
    mapped, actual = (
        np.array(found.class_names)[found[:, :, 0].astype(int)][tested].ravel(),
        NAMES[TRUTH][tested].ravel(),
    )
    record, rows = json.loads(Path("out/run.json").read_text()), table("out/confusion.csv")
    assert 0.5 < record["accuracy"] == metrics.accuracy_score(actual, mapped) < 1
    assert record["kappa"] == pytest.approx(metrics.cohen_kappa_score(actual, mapped))
    assert [list(map(int, row[1:])) for row in rows[1:]] == metrics.confusion_matrix(
        actual, mapped, labels=rows[0][1:]
    ).tolist()
    for name, _, producer, user, *_ in table("out/accuracy.csv")[1:3]:
        assert float(producer) == pytest.approx(
            100 * (mapped[actual == name] == name).mean(), abs=0.05
        )
        assert float(user) == pytest.approx(100 * (actual[mapped == name] == name).mean(), abs=0.05)

    assert "not trained on" in cli(
        "train scene.tif --labels train.gpkg --truth train.gpkg --field cover -o no", code=2
    )
    printed = cli("train scene.tif --model out/model.npz -o again")
    assert "Not assessed" in printed and (hg.open("again/classes.img").read() == found.read()).all()
    assert "on 600 pixels" in cli(
        "assess out/classes.img --truth test.geojson --field cover -o assessed"
    )


@pytest.mark.parametrize("method", ["shared", "hfba"])
def test_a_hold_out_takes_whole_blocks_and_keeps_the_codes(cli, cube, method):
    store("all.shp", [area(0, 40, left, left + 16) for left in (0, 16, 32)], code=[30, 5, 12])
    printed = cli(
        "train scene.tif --labels all.shp --holdout 0.3 --block 8 -o out --method", method
    )
    assert "on 576 pixels in blocks of 8" in printed
    kind = hg.HFBAClassifier if method == "hfba" else hg.GaussianClassifier
    spectra = {tuple(row) for row in kind.load("out/model.npz")._training.spectra}
    trained = np.array([[tuple(pixel) in spectra for pixel in row] for row in cube.read()])
    assert (
        np.isin(trained.reshape(5, 8, 6, 8).sum(axis=(1, 3)), (0, 64)).all()
        and trained.sum() == 1344
    )
    assert np.unique(hg.open("out/classes.img").read()).tolist() == [5, 12, 30]


def test_the_empirical_line_and_the_other_preparations(cli):
    true, centres = LIBRARY.spectra[TRUTH], LIBRARY.wavelengths
    radiance = hg.Cube.from_array(
        true * 3e6 / centres + 2e4 / centres, wavelengths=centres, **PLACE
    )
    hg.save("radiance.tif", radiance)
    LIBRARY.save("field.csv")
    store("panels.gpkg", strips(3, 6), name=list(NAMES))
    places = [(0, 0), (0, 20), (0, 40)]
    for measured in (
        places,
        hg.spectra_at(radiance, places),
        hg.spectra_at(radiance, places).spectra,
        "panels.gpkg",
    ):
        assert_close(radiance.empirical_line(measured, LIBRARY).read(), true, 1e-12)
    cli("empirical-line radiance.tif --library field.csv --places panels.gpkg -o r.tif")
    assert_close(hg.open("r.tif").read(), true, 1e-12)
    with pytest.raises(hg.InputError, match="places are named"):
        radiance.empirical_line("panels.gpkg", LIBRARY[:2])
    cli("index r.tif --name 900,700 -o nd.tif")
    assert_close(
        hg.open("nd.tif")[:, :, 0],
        (true[..., 5] - true[..., 3]) / (true[..., 5] + true[..., 3]),
        1e-9,
    )
    cli("savgol r.tif --width 5 --derivative 1 -o d.tif")
    assert_close(hg.open("d.tif").read(), hg.savgol(true, 5, 2, 1, wavelengths=centres), 1e-9)
    assert cli("kmeans r.tif -k 3 -o clusters").count("33.3") == 3


def test_classes_are_never_paired_by_chance(cli, cube):
    store("train.shp", strips(0, 10), code=[0, 1, 2], cover=list(NAMES))
    store("test.shp", strips(20, 30), code=[-9999, 1, 2], cover=list(NAMES))
    printed = cli("train scene.tif --labels train.shp --truth test.shp --field code -o out")
    assert "code of 0 or below" in printed and "on 240 test pixels" in printed
    assert json.loads(Path("out/run.json").read_text())["accuracy"] > 0.8
    for words in ("train scene.tif --labels train.shp:code", "assess out/classes.img"):
        assert "cannot be paired" in cli(words, "--truth test.shp:cover -o no", code=2)
    assert "not for --model" in cli(
        "train scene.tif --model out/model.npz --priors sample -o no", code=2
    )

    labels, truth = (hg.read_labels(f"{name}.shp", cube, "cover") for name in ("train", "test"))
    model = hg.GaussianClassifier().fit(hg.labelled_spectra(cube, labels))
    right = (model.predict(cube) == NAMES[TRUTH])[truth > 0].mean()
    assert model.score(cube, truth) == model.score(cube, "test.shp:cover") == right
    with pytest.warns(hg.Notice, match="only the labels have class names"):
        hg.confusion(labels, truth + 0)
