"""GeoTIFF, HDF5, netCDF, MATLAB and NumPy scenes: made here, and real where there are any."""

import sys

import h5py
import numpy as np
import pytest
import rasterio
from affine import Affine
from scipy.io import savemat

import hsigpu as hg
from hsigpu.formats.envi.header import Header
from tests.helpers import assert_close, mixed_scene

X, SPECTRA = mixed_scene(20, 18, 12)
CENTRES = np.linspace(400, 950, 12)
GRID = Affine(30, 0, 500_000, 0, -30, 4_000_000)


@pytest.fixture
def emit(tmp_path):
    with h5py.File(tmp_path / "emit.nc", "w") as file:
        values = X.astype("f4")
        values[0, 0] = -9999
        file.create_dataset(
            "reflectance", data=values, chunks=(3, 18, 12), compression="gzip"
        ).attrs["_FillValue"] = -9999.0
        for key, column in {
            "wavelengths": CENTRES,
            "fwhm": [8.5] * 12,
            "good_wavelengths": np.arange(12) != 4,
        }.items():
            file[f"sensor_band_parameters/{key}"] = np.array(column, "f4")
        file["location/glt_y"], file["location/glt_x"] = (
            [[0, 20, 3], [5, 1, 5]],
            [[0, 18, 2], [7, 1, 8]],
        )
        file.attrs["geotransform"] = [-116.5, 0.0005, 0, 32.8, 0, -0.0005]
    return tmp_path / "emit.nc"


def test_emit_is_a_swath_until_its_lookup_table_is_used(emit, cli):
    cube = hg.open(emit)
    assert (
        cube.transform is None
        and np.isnan(cube[0, 0]).all()
        and not cube.good_bands[4]
        and cube.fwhm[0] == 8.5
    )
    score = hg.rx(cube)
    expected = np.array([[np.nan, score[19, 17], score[2, 1]], [score[4, 6], np.nan, score[4, 7]]])
    assert_close(cube.orthorectify(score)[:, :, 0], expected, 0)
    assert_close(
        cube[2:5, 1:7].orthorectify(score[2:5, 1:7])[:, :, 0],
        expected * [[1, np.nan, 1], [1, 1, np.nan]],
        0,
    )
    cli("detect", emit, "--method rx --ortho -o rx.tif")
    with rasterio.open("rx.tif") as dataset:
        assert_close(dataset.read(1), expected, 1e-6)
        assert (
            dataset.transform == Affine(0.0005, 0, -116.5, 0, -0.0005, 32.8)
            and dataset.crs.to_epsg() == 4326
        )
    cli("analyze", emit, "-n 3 --skewers 50 --ortho -o result")
    assert (
        hg.open("result/classes.hdr").shape == (2, 3, 1)
        and len(hg.open("result/classes.hdr").class_names) == 4
    )


def test_aviris_3(tmp_path):
    with h5py.File(tmp_path / "av3.nc", "w") as file:
        scene = file.create_dataset("reflectance/reflectance", data=X[:12].transpose(2, 0, 1))
        scene.attrs.update(_FillValue=X[1, 2, 3], grid_mapping="transverse_mercator")
        file["reflectance/wavelength"], file["reflectance/fwhm"], file["transverse_mercator"] = (
            CENTRES,
            np.ones(12),
            0,
        )
        file["transverse_mercator"].attrs.update(
            spatial_ref=rasterio.CRS.from_epsg(32611).to_wkt(),
            GeoTransform="500000 30 0 4000000 0 -30",
        )
    cube = hg.open(tmp_path / "av3.nc")
    assert_close(cube.read(), np.where(X[:12] == X[1, 2, 3], np.nan, X[:12]), 0)
    assert (
        cube.transform == GRID
        and "UTM zone 11N" in cube.crs
        and (cube.wavelengths == CENTRES).all()
    )


def test_neon(tmp_path):
    with h5py.File(tmp_path / "neon.h5", "w") as file:
        site = file.create_group("ABCD/Reflectance")
        site.create_dataset("Reflectance_Data", data=X.astype("i2")).attrs.update(
            Scale_Factor=1e4, Data_Ignore_Value=-9999.0
        )
        site["Metadata/Spectral_Data/Wavelength"], site["Metadata/Other"] = (
            CENTRES,
            np.ones((20, 18, 3)),
        )
        site["Metadata/Coordinate_System/EPSG Code"] = b"32611"
        site["Metadata/Coordinate_System/Map_Info"] = (
            b"UTM, 1, 1, 500000, 4000000, 30, 30, 11, North, WGS-84, units=Meters, 0"
        )
    cube = hg.open(tmp_path / "neon.h5")
    assert_close(cube.read(), X / 1e4, 1e-7)
    assert (cube.crs, cube.transform) == ("EPSG:32611", GRID)


def test_enmap_with_its_metadata(tmp_path):
    path = tmp_path / "ENMAP01-L2A-SPECTRAL_IMAGE.TIF"
    values = X.astype("i2")
    values[..., 5] = -32768
    with rasterio.open(
        path,
        "w",
        "GTiff",
        18,
        20,
        12,
        "EPSG:32633",
        GRID,
        "int16",
        -32768,
        tiled=True,
        blockxsize=16,
        blockysize=16,
    ) as out:
        out.write(values.transpose(2, 0, 1))
    tags = ("wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand")
    bands = "".join(
        "<bandID>" + "".join(f"<{t}>{v}</{t}>" for t, v in zip(tags, (c, 7, 1e-4, 0))) + "</bandID>"
        for c in CENTRES
    )
    (tmp_path / "ENMAP01-L2A-METADATA.XML").write_text(
        f"<level_X><bandCharacterisation>{bands}</bandCharacterisation></level_X>"
    )
    cube = hg.open(path)
    assert_close(
        cube[10:19, 3:].read(), np.where(np.arange(12) == 5, np.nan, X[10:19, 3:] / 1e4), 1e-7
    )
    assert (
        (cube.wavelengths == CENTRES).all()
        and cube.good_bands.sum() == 11
        and hg.statistics(cube).count == 360
    )
    path.write_bytes(path.read_bytes()[:-5000])
    with pytest.raises(hg.InputError, match="damaged"):
        hg.open(path).read()


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_5(tmp_path, compressed):
    sizes = {"nRow": np.uint8(20), "nCol": np.uint8(18)}
    savemat(
        tmp_path / "a.mat",
        {"Y": X.reshape(360, 12, order="F").T.astype("u2"), **sizes},
        do_compression=compressed,
    )
    savemat(
        tmp_path / "b.mat",
        {"any": X, "other": X[:5], "wavelengths": CENTRES / 1000},
        do_compression=compressed,
    )
    assert (hg.open(tmp_path / "a.mat").read() == X).all() and hg.open(
        tmp_path / "a.mat"
    ).dtype == "u2"
    with pytest.raises(hg.InputError, match=r"any \(20, 18, 12\), other \(5, 18, 12\)"):
        hg.open(tmp_path / "b.mat")
    cube = hg.open(tmp_path / "b.mat", variable="any")
    assert (cube.read() == X).all() and np.allclose(cube.wavelengths, CENTRES)
    (tmp_path / "a.mat").write_bytes((tmp_path / "b.mat").read_bytes()[:2000])
    with pytest.raises(hg.InputError, match="truncated"):
        hg.open(tmp_path / "a.mat").read()


def test_matlab_7_3_has_its_axes_reversed(tmp_path):
    with h5py.File(tmp_path / "x.mat", "w", userblock_size=512) as file:
        file["scene"], file["truth"] = X.T, X[..., 0].T
    with (tmp_path / "x.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert (hg.open(tmp_path / "x.mat").read() == X).all()
    assert (hg.open(tmp_path / "x.mat", variable="truth")[:, :, 0] == X[..., 0]).all()


def test_numpy_files_are_chosen_by_content_and_never_unpickled(tmp_path):
    np.save(tmp_path / "f.npy", np.asfortranarray(X))
    np.savez_compressed(tmp_path / "z.npz", scene=X, wavelengths=CENTRES, notes=np.array([{}]))
    np.save(tmp_path / "p.npy", np.array([{}]))
    assert (hg.open((tmp_path / "f.npy").rename(tmp_path / "f.tif")).read() == X).all()
    assert (hg.open(tmp_path / "z.npz").read() == X).all() and hg.open(
        tmp_path / "z.npz"
    ).wavelengths[0] == 400
    (tmp_path / "short.npy").write_bytes((tmp_path / "f.tif").read_bytes()[:-8])
    (tmp_path / "junk.bin").write_bytes(b"neither this nor that")
    for name, cause in (
        ("p.npy", "pickled"),
        ("short.npy", "truncated"),
        ("junk.bin", "no known format"),
        ("no.hdr", "not exist"),
        (".", "folder"),
    ):
        with pytest.raises(hg.InputError, match=cause):
            hg.open(tmp_path / name)


def test_a_missing_extra_gives_its_install_command(emit, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(hg.InputError, match=r'pip install "hsigpu\[io\]"'):
        hg.open(emit)


def test_real_rasters_agree_with_gdal(data, tmp_path):
    headers = [path for folder in ("envi", "gdal_envi") for path in (data / folder).rglob("*.hdr")]
    compared = 0
    for path in [*headers, *data.rglob("*.tif")]:
        if path.suffix == ".hdr" and not any(
            p != path and p.stem == path.stem for p in path.parent.iterdir()
        ):
            (path := tmp_path / (source := path).name).write_bytes(source.read_bytes())
            header = Header(path)
            with path.with_suffix(".img").open("wb") as empty:
                empty.truncate(
                    8
                    * header.integer("lines")
                    * header.integer("samples")
                    * header.integer("bands")
                )
            if "Library" in header.text("file type"):
                assert len(hg.read_library(path)) == header.integer("lines")
                continue
        cube = hg.open(path, nodata=np.nan)
        with rasterio.open(cube.path) as dataset:
            window = (0, min(dataset.height, 40)), (0, dataset.width)
            divisor = float(dataset.tags(ns="ENVI").get("reflectance_scale_factor", 1))
            expected = (
                dataset.read(window=window).transpose(1, 2, 0) * np.array(dataset.scales)
                + dataset.offsets
            ) / divisor
            np.testing.assert_allclose(cube[:40].read(), expected, rtol=2e-7, err_msg=str(path))
            assert (cube.transform or Affine.identity()).almost_equals(dataset.transform, 1e-8), (
                path
            )
            assert (cube.crs is None) == (dataset.crs is None), path
            if cube.crs is not None:
                assert rasterio.CRS.from_user_input(cube.crs).to_dict() == dataset.crs.to_dict(), (
                    path
                )
        compared += 1
    assert compared >= 45


def test_other_real_scenes_open(data):
    shapes = {
        "samson/Samson.mat:Y": (95, 95, 156),
        "jasper_ridge/jasperRidge2_R198.mat:": (100, 100, 198),
        "san_diego/crdbpsw/Sandiego.mat:": (100, 100, 189),
        "muufl/an_hsi_img_for_tgt_det_demo.mat:": (36, 36, 72),
        "neon_hdf5/ex.h5:": (30, 30, 426),
        "emit_netcdf/EMIT_L2A_RFL_001_20241006T165148_2428011_003_crop.nc:": (32, 32, 3),
        "geotiff/images/enmap_potsdam_tile_96_96.tif:": (32, 32, 224),
    }
    for entry, shape in shapes.items():
        file, variable = entry.split(":")
        cube = hg.open(data / file, variable=variable or None)
        assert cube.shape == shape and np.isfinite(hg.rx(cube)).all()
    assert not cube.good_bands[129:135].any()
    for path in (data / "geotiff").glob("*.tif"):
        assert hg.open(path).wavelengths.tolist() == [400, 500]
