"""MESMA, MTMF, absorption features, gas plumes and local RX, against independent oracles."""

import itertools
from pathlib import Path

import dask.array
import h5py
import numpy as np
import pytest
import spectral

import hsigpu as hg
from hsigpu.benchmark import oracles
from tests.helpers import assert_close, flat, mixed_scene

CENTRES = np.linspace(2100, 2400, 16)
GAS = -1.5e-5 * np.exp(-0.5 * ((CENTRES - 2330) / 40) ** 2) * (1 + np.arange(16) % 2) / 2


def bundles(side=12):
    random = np.random.default_rng(0)
    spectra = np.repeat(random.uniform(0.05, 0.6, (3, 30)), 4, axis=0) * random.uniform(
        0.85, 1.15, (12, 30)
    )
    fractions = random.dirichlet(np.full(12, 0.1), (side, side)) * random.uniform(
        0.1, 1.1, (side, side, 1)
    )
    x = fractions @ spectra + random.normal(0, 0.004, (side, side, 30))
    x[0, 0, 3] = np.nan
    return x, hg.Library(None, spectra, attributes={"kind": np.repeat(["tree", "road", "soil"], 4)})


def mesma_by_hand(pixel, spectra, sizes, dark):
    """The RMSE, and each of the twelve spectra's fraction."""
    levels = []
    for size in sizes:
        fits = [(9999, np.full(12, np.nan))]
        for rows in itertools.combinations(range(12), size - 1):
            if len({row // 4 for row in rows}) == len(rows):
                f, squares = np.linalg.lstsq((spectra[[*rows]] - dark).T, pixel - dark)[:2]
                rmse = np.sqrt(squares[0] / 30)
                if -0.05 <= f.min() <= f.max() <= 1.05 and 0.2 <= f.sum() <= 1 and rmse <= 0.025:
                    fits.append((rmse, np.bincount(rows, f, 12)))
        levels.append(min(fits, key=lambda fit: fit[0]))
    kept = [levels[0], *(b for a, b in itertools.pairwise(levels) if a[0] - b[0] >= 0.007)]
    return min(kept, key=lambda fit: fit[0])


@pytest.mark.parametrize(("members", "dark"), [((2, 3), 0), ((2, 3, 4), 0.02)])
def test_mesma_follows_robertss_rules(xp, members, dark):
    x, library = bundles(8)
    found = hg.mesma(xp(x), library.grouped_by("kind"), members=members, shade=np.full(30, dark))
    rmse, shares = map(
        np.array, zip(*(mesma_by_hand(p, library.spectra, members, dark) for p in flat(x)[1:]))
    )
    assert_close(xp.host(found.rmse).ravel()[1:], np.where(rmse < 1, rmse, np.nan), 1e-8)
    assert_close(flat(xp.host(found.fractions))[1:], shares.reshape(-1, 3, 4).sum(axis=2), 1e-9)
    assert_close(xp.host(found.shade).ravel()[1:], 1 - shares.sum(axis=1), 1e-9)
    used = np.nan_to_num(shares).reshape(-1, 3, 4) != 0
    chosen = flat(xp.host(found.chosen, "i4"))
    assert (
        chosen[1:] == np.where(used.any(axis=2), used.argmax(axis=2) + 4 * np.arange(3), -1)
    ).all()
    assert (chosen[0] == -2).all() and found.classes == ["tree", "road", "soil"]
    assert 0 < found.unmodelled == (rmse > 1).mean() < 0.5


def test_mesma_agrees_with_the_package_of_that_name():
    theirs = pytest.importorskip("mesma.core.mesma", reason="needs: pip install --no-deps mesma")
    x, library = bundles()
    x, models = np.abs(x[1:]), theirs.MesmaModels()
    models.setup(np.repeat(list("abc"), 4))
    _, fractions, rmse = theirs.MesmaCore(n_cores=1).execute(
        x.transpose(2, 0, 1),
        library.spectra.T,
        models.return_look_up_table(),
        models.em_per_class,
        log=lambda *a, **k: None,
    )[:3]
    found = hg.mesma(x, library.grouped_by("kind"))
    assert_close(found.rmse, np.where(rmse < 9000, rmse, np.nan), 1e-4)
    assert_close(np.nan_to_num(found.fractions), fractions[:3].transpose(1, 2, 0), 1e-4)


def test_mesma_on_the_gpu_in_counts_and_beyond_its_limit(gpu):
    x, library = bundles()
    library = library.grouped_by("kind")
    expected = hg.mesma(x, library)
    with pytest.warns(hg.Notice, match="times 10000"):
        found = hg.mesma(gpu.asarray(x * 1e4), library.scaled(1e4))
    assert_close(found.fractions.get(), expected.fractions, 1e-9)
    assert (
        hg.mesma(x, library, fraction_range=None, shade_range=None, max_rmse=None).unmodelled == 0
    )
    with pytest.raises(hg.InputError, match="4,501,500 models.*--class-by"):
        hg.mesma(x, np.random.default_rng(0).random((3000, 30)) / 2)


def test_a_grouped_library_classifies_and_unmixes_by_class(cli):
    x, library = bundles()
    expected = (hg.classify(x, library) + 3) // 4
    assert (hg.classify(x, library.grouped_by("kind")) == expected).all()
    hg.save("x.tif", hg.Cube.from_array(x, crs="EPSG:32611", transform=(30, 0, 0, 0, -30, 0)))
    rows = [
        f"s{i},{k}," + ",".join(map(str, s))
        for i, (k, s) in enumerate(zip(library.attributes["kind"], library.spectra))
    ]
    Path("l.csv").write_text(
        "\n".join(["name,kind," + ",".join(f"b{i}" for i in range(30)), *rows])
    )
    for words in ("classify -o c.tif", "unmix -o u.tif", "mesma -o m --format tif"):
        printed = cli(words, "x.tif --library l.csv --class-by kind")
        assert all(f"| {name}" in printed for name in ("tree", "road", "soil"))
    assert (hg.open("c.tif")[:, :, 0] == expected).all() and "No model fits" in printed
    assert (
        hg.open("m/fractions_chosen.tif").crs == "EPSG:32611" and Path("m/quicklook.png").exists()
    )


def test_mtmf(xp):
    x, _ = mixed_scene(40, 40, 14)
    target, other = np.random.default_rng(1).uniform(500, 6000, (2, 14))
    x[5, 5], x[20, 20] = 0.5 * x[5, 5] + 0.5 * target, 0.5 * x[20, 20] + 0.4 * target + 0.1 * other
    noise = hg.Statistics(10**6, np.zeros(14), 625 * np.eye(14))
    score, infeasibility = map(xp.host, hg.mtmf(xp(x), target, noise=noise))
    assert_close(score, spectral.matched_filter(x, target), 1e-8)
    e, axes = np.linalg.eigh(np.cov(flat(x).T) / 625)
    y, t = ((values - flat(x).mean(axis=0)) @ axes / 25 for values in (x, target))
    c = score.clip(0, 1)[..., None]
    expected = np.linalg.norm(
        (y - score[..., None] * t) / ((1 - c) * np.sqrt(e.clip(1)) + c), axis=2
    )
    assert_close(infeasibility, expected, 1e-8)
    assert min(score[5, 5], score[20, 20]) > 0.3 and infeasibility[20, 20] > 3 * infeasibility[5, 5]


def dips(positions, depths, centres=CENTRES):
    gauss = np.exp(-0.5 * ((centres - np.asarray(positions)[..., None]) / 25) ** 2)
    return (1 - np.asarray(depths)[..., None] * gauss) * (0.2 + centres / 1e4)


def test_absorption_is_the_vertex_of_a_parabola(xp):
    random = np.random.default_rng(0)
    centres = np.sort(np.r_[1900, 2000, CENTRES + random.uniform(-4, 4, 16), 2500])
    places = random.uniform(2190, 2300, 40)
    x = dips(places, random.uniform(0.05, 0.4, 40), centres)
    x[0] = 0.2 + centres / 1e4
    position, depth = map(xp.host, hg.absorption(xp(x), (2090, 2410), wavelengths=centres))
    assert np.isnan([position[0], depth[0]]).all() and np.abs(position - places)[1:].max() < 2
    for row, ratios in list(enumerate(oracles.continuum_removed(x[:, 2:-1], centres[2:-1])))[1:]:
        near = ratios.argmin() + np.arange(-1, 2)
        a, b, c = np.polyfit(centres[2:-1][near] - 2200, ratios[near], 2)
        assert (position[row], depth[row]) == pytest.approx(
            (2200 - b / 2 / a, 1 - c + b * b / 4 / a)
        )
    x[:, 9] = np.nan
    assert np.isnan(
        hg.absorption(
            dips([2240], [0.3]) * np.where(np.arange(16) == 7, np.nan, 1),
            (2100, 2400),
            wavelengths=CENTRES,
        )
    ).all()
    with pytest.raises(hg.InputError, match="no wavelengths"):
        hg.absorption(x, (2100, 2400))


def test_feature_fitting_and_its_best_match(xp):
    random, references = np.random.default_rng(0), dips([2200, 2300], [0.4, 0.2])
    x = dips([2200, 2300, 2200, 2250, 2200], [0.1, 0.3, 0.01, 0.2, -0.2]) + random.normal(
        0, 1e-4, (5, 16)
    )
    fit, depth, labels = map(
        xp.host, hg.feature_fit(xp(x), references, (2100, 2400), labels=True, wavelengths=CENTRES)
    )
    pixels, shapes = (v / np.linspace(v[:, 0], v[:, -1], 16).T for v in (x, references))
    for (i, pixel), (j, shape) in itertools.product(enumerate(pixels), enumerate(shapes)):
        slope = max(np.polyfit(shape, pixel, 1)[0], 0)
        expected = (slope > 0) * np.corrcoef(shape, pixel)[0, 1] ** 2, slope * (1 - shape.min())
        assert (fit[i, j], depth[i, j]) == pytest.approx(expected)
    assert labels.tolist() == [1, 2, 0, 0, 0]


def swath(rows=300, cols=5, amount=1500):
    random = np.random.default_rng(0)
    ground = 1 + 0.1 * random.normal(size=(rows, cols, 2)) @ [np.ones(16), np.linspace(-1, 1, 16)]
    plume = np.zeros((rows, cols))
    plume[40:46] = amount
    x = ground * np.exp(plume[..., None] * GAS) * random.uniform(0.9, 1.1, (cols, 16))
    return x + random.normal(0, 3e-4, x.shape)


def test_the_gas_filter_is_spys_in_each_column(xp):
    x = swath()
    x[7, 2, 5], x[:, 4] = np.nan, np.nan
    plain, corrected = (
        xp.host(hg.gas_enhancement(xp(x), GAS, brightness=b)) for b in (False, True)
    )
    for col in range(4):
        valid = np.isfinite(x[:, col]).all(axis=1)
        stats = spectral.calc_stats(x[valid, col][:, None])
        expected = spectral.matched_filter(
            x[valid, col][:, None], stats.mean * (1 + GAS), stats
        ).ravel()
        assert_close(plain[valid, col], expected, 1e-4)
        q = np.linalg.solve(stats.cov, GAS * stats.mean)
        assert_close(
            corrected[valid, col],
            expected * (q @ (GAS * stats.mean)) / (x[valid, col] * GAS @ q),
            1e-4,
        )
    assert np.isnan(plain).sum() == 301
    # The plume is a fiftieth of its own background, in the mean and in the covariance.
    assert 1350 < corrected[40:46, :4].mean() < 1470
    with pytest.raises(hg.InputError, match="only 12. Select fewer bands"):
        hg.gas_enhancement(xp(x[:12]), GAS)


@pytest.mark.parametrize("memory", ["1MB", "1GB"])
def test_the_sparse_filter_equals_new_statistics_in_each_round(xp, memory):
    x, k = swath(cols=40 if memory == "1MB" else 3), GAS * 1e5
    x[9, 2] = np.nan
    with hg.options(memory=memory):
        found = xp.host(hg.gas_enhancement(xp(x), k, sparse=True, rounds=6))
    column = np.delete(x[:, 2], 9, axis=0)
    mean = column.mean(axis=0)
    albedo, t = column @ mean / (mean @ mean), k * mean
    q = np.linalg.solve(np.cov(column.T, bias=True), t)
    a = ((column - mean) @ q / (q @ t) / albedo).clip(0)
    for _ in range(6):
        cleared = column - (albedo * a)[:, None] * t
        mean = cleared.mean(axis=0)
        q = np.linalg.solve(np.cov(cleared.T, bias=True), t := k * mean)
        a = (((column - mean) @ q - 1 / (albedo * (a + 1e-9))) / (albedo * max(q @ t, 1))).clip(0)
    assert_close(found[:, 2], np.insert(a * 1e5, 9, np.nan), 1e-4)
    assert found[40:46].mean() == pytest.approx(1500, rel=0.03) and np.nanmedian(found) == 0


def test_real_absorption_tables(data):
    table = np.loadtxt(data / "methane/emit20220815t042838_ch4_target.txt")
    _, centres, k = table[(table[:, 1] > 2122) & (table[:, 1] < 2488)].T
    x = 1 + np.random.default_rng(0).normal(0, 3e-4, (2000, 2, len(k)))
    x[:5] *= np.exp(k / 100)
    cube = hg.Cube.from_array(x, wavelengths=centres, fwhm=np.full(len(k), 8.5))
    text, lut = (
        hg.gas_enhancement(cube, data / "methane" / name)[:5].mean()
        for name in ("emit20220815t042838_ch4_target.txt", "ch4.hdr")
    )
    assert text == pytest.approx(1000, rel=0.02) and 600 < lut < 1400


def test_the_commands_on_a_swath(cli):
    x = swath()
    with h5py.File("emit.nc", "w") as file:
        file["radiance"], file["sensor_band_parameters/wavelengths"] = x, CENTRES
        file["location/glt_y"], file["location/glt_x"] = [[43, 0]], [[2, 0]]
        file.attrs["geotransform"] = [-116.5, 0.0005, 0, 32.8, 0, -0.0005]
    np.savetxt("ch4.txt", np.c_[np.arange(16) + 1, CENTRES, GAS * 1e5])
    hg.Library(["a", "b"], dips([2200, 2300], [0.4, 0.2]), CENTRES).save("l.csv")
    for words, name, expected in (
        ("gas --absorption ch4.txt", "enhancement", hg.gas_enhancement(x, GAS)),
        ("mtmf --pixel 42,1", "mtmf", np.ones((300, 5))),
        (
            "features --feature 2100-2400 --library l.csv",
            "absorption",
            hg.absorption(x, (2100, 2400), wavelengths=CENTRES)[0],
        ),
    ):
        cli(words, "emit.nc --ortho -o", name)
        assert_close(hg.open(f"{name}/{name}.img")[0, :, 0], [expected[42, 1], np.nan], 1e-5)
        assert Path(name, "quicklook.png").exists()
    cli("continuum emit.nc -o c.tif")
    assert "highest" in cli("detect emit.nc --method rx --ring 1,5 -o rx.tif")
    assert_close(hg.open("rx.tif")[:, :, 0], hg.rx(x, window=(1, 5)), 1e-6)
    assert all(
        Path(name).exists() for name in ("c_quicklook.png", "rx_quicklook.png", "mtmf/scatter.png")
    )


@pytest.mark.parametrize("window", [(3, 7), ((1, 3), (9, 5))])
def test_local_rx_is_spys(xp, window):
    x = mixed_scene(15, 17, 6)[0]
    assert_close(xp.host(hg.rx(xp(x), window=window)), spectral.rx(x, window=window), 1e-6)


def test_local_rx_with_holes_small_rings_and_tiles_of_one_row(xp):
    x = mixed_scene(30, 200, 9)[0]
    x[:, 100:] += 900
    x[12, 50] += 150 * np.resize([1, -1], 9)
    covariance = np.cov(flat(x).T)
    with pytest.warns(hg.Notice, match="covariance is the scene's"):
        small = xp.host(hg.rx(xp(x), window=(1, 3)))
    assert_close(small, spectral.rx(x, window=(1, 3), cov=covariance), 1e-6)
    x[3:6, 4:9, 2] = np.nan
    with hg.options(memory="1MB"):
        found = xp.host(hg.rx(xp(x), window=(3, 11)))
    assert_close(found[:, :20], oracles.local_rx(x[:, :30], (3, 3), (11, 11))[:, :20], 1e-6)
    assert np.nanargmax(found) == 12 * 200 + 50
    assert_close(
        hg.rx(dask.array.from_array(x, (4, -1, -1)), window=(3, 11)).compute(), found, 1e-8
    )
    for window, cause in (((4, 8), "odd"), ((3, 41), "larger than"), (5, "inner, outer")):
        with pytest.raises(hg.InputError, match=cause):
            hg.rx(x, window=window)


@pytest.mark.parametrize("apart", [0, 0.01, 0.3])
def test_overlapping_detectors_do_not_deepen_a_feature(apart):
    random = np.random.default_rng(0)
    centres = random.permutation(np.r_[CENTRES, CENTRES[5:] + apart])
    x = dips(np.full(200, 2245), np.full(200, 0.2), centres) + random.normal(0, 0.001, (200, 27))
    with pytest.warns(hg.Notice, match="micrometres"):
        position, depth = hg.absorption(x, (2090, 2410), wavelengths=centres / 1000)
    assert np.abs(depth - 0.2).max() < 0.02 and np.abs(position - 2245).max() < 3
    slope = (0.2 + centres / 1e4).astype("f4")
    assert np.isnan(hg.absorption(slope, (2090, 2410), wavelengths=centres)).all()


def test_local_rx_is_right_beside_an_outlier_or_says_that_it_is_not(recwarn):
    x = np.random.default_rng(0).normal(size=(30, 40, 5))
    expected = hg.rx(x, window=(3, 9))[15:, 15:]
    x[2, 2, 1] = 1e5
    assert_close(hg.rx(x, window=(3, 9))[15:, 15:], expected, 1e-4)
    assert not any("rounding may" in str(heard.message) for heard in recwarn)
    x[2, 2, 1] = 1e7
    with pytest.warns(hg.Notice, match="rounding may spoil local scores"):
        hg.rx(x, window=(3, 9))


def test_few_rows_for_the_bands_and_dead_columns_get_a_notice():
    x = swath(rows=60)
    x[:, 1, 3] = np.nan
    with pytest.warns(hg.Notice) as heard:
        hg.gas_enhancement(x, GAS)
    assert [str(h.message)[:25] for h in heard][-2:] == [
        "1 columns have no pixel t",
        "with 60 rows for 16 bands",
    ]


def test_mesmas_limits_are_in_reflectance():
    x, library = bundles()
    library = library.grouped_by("kind")
    found = hg.mesma(x * 5000, library.scaled(5000), unit=5000)
    assert_close(found.fractions, hg.mesma(x, library).fractions, 1e-9)
    with pytest.raises(hg.InputError, match="max_rmse must be .* from 0 to 1"):
        hg.mesma(x, library, max_rmse=250)


def test_classes_can_be_selected_and_name_the_best_feature(cli):
    spectra = dips([2160, 2180, 2300, 2240], [0.3] * 4)
    hg.save("x.tif", hg.Cube.from_array(spectra[None], wavelengths=CENTRES))
    rows = [",".join([f"s{i}", kind, *map(str, spectra[i])]) for i, kind in enumerate("aabc")]
    Path("l.csv").write_text("\n".join([",".join(["name", "kind", *map(str, CENTRES)]), *rows]))
    given = "x.tif --library l.csv --class-by kind --exclude c"
    cli("features --feature 2100-2400 -o f", given)
    best = hg.open("f/best.img")
    assert best.class_names[1:] == ["a", "b"] and best.read().ravel().tolist() == [1, 1, 2, 0]
    cli("detect --method sam -o d.tif", given)
    assert hg.open("d.tif").band_names == ["a", "b"]
