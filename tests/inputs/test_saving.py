"""What is saved reads back as it read before."""

import numpy as np
import pytest
import xarray

import hsigpu as hg
from tests.helpers import assert_close, mixed_scene, write_envi

X = mixed_scene()[0].astype("i2")
PLACE = {"crs": "EPSG:32611", "transform": (30, 0, 5e5, 0, -30, 4e6)}


@pytest.mark.parametrize("suffix", [".img", ".tif", ".npy"])
@pytest.mark.parametrize("header", ["", "data ignore value = 7"])
@pytest.mark.parametrize(("dtype", "fill"), [("i2", -9999), ("u2", 0)])
def test_recognised_fill_stays_no_data(tmp_path, suffix, header, dtype, fill):
    values = X.astype(dtype)
    values[:, :3], values[5, 5, 2], values[6, 6, 2] = fill, 7, fill
    part = hg.open(write_envi(tmp_path / "x.img", values, extra=header))[..., [2, 5, 9]]
    back = hg.open(hg.save(tmp_path / f"y{suffix}", part))
    assert np.isnan(part.read()[:, :3]).all() and (suffix == ".npy" or back.dtype == dtype)
    np.testing.assert_array_equal(back.read(), part.read())


@pytest.mark.parametrize("suffix", [".img", ".tif", ".npy"])
@pytest.mark.parametrize("taken", [9, 0, -9999])
@pytest.mark.parametrize(
    ("dtype", "fill"), [("i8", -(2**63)), ("i8", 10**17), ("i8", 2**63 - 1), ("u8", 2**64 - 2)]
)
def test_a_wide_fill_stays_no_data_and_nothing_else_becomes_it(
    tmp_path, suffix, taken, dtype, fill
):
    sign = -1 if dtype == "i8" else 1
    values = np.array([[[7, 1, sign * 9], [fill, abs(taken) * sign, 2]]], dtype)
    back = hg.open(hg.save(tmp_path / f"x{suffix}", hg.Cube.from_array(values, nodata=fill)))
    assert_close(back.read(), np.where(values == fill, np.nan, values), 0)


def test_a_labelled_arrays_fill_and_scale_apply_wherever_it_is_given():
    counts, true = X.copy(), X / 2 + 3
    counts[0, 1, 2], true[0, 1, 2] = -9999, np.nan
    packing = {"_FillValue": -9999, "scale_factor": 0.5, "add_offset": 3}
    packed = xarray.DataArray(counts, dims=("y", "x", "band"), attrs=packing)
    assert_close(hg.Cube.from_array(packed).read(), true, 0)
    assert_close(hg.Library(["a", "b"], packed[0, :2]).spectra, true[0, :2], 0)
    assert_close(hg.unmix(packed, packed[1, :3])[1, :3], np.eye(3), 1e-4)
    with pytest.raises(hg.InputError, match="'spectrum 2' has NaN"):
        hg.sam(packed, packed[0, :2])
    with pytest.raises(hg.InputError, match="unusable fill"):
        hg.sam(X, packed[1, :2].assign_attrs(_FillValue="none"))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_labelled_array_keeps_its_position_bands_fill_and_scale(tmp_path, lazy):
    cube = hg.Cube.from_array(X, wavelengths=np.arange(12) * 10 + 400, **PLACE)
    packed = (
        cube.to_xarray().copy(data=X).assign_attrs(_FillValue=int(X[0, 0, 0]), scale_factor=0.5)
    )
    packed = packed.transpose("band", "x", "y").isel(y=slice(None, None, -1))
    back = hg.open(hg.save(tmp_path / "a.tif", packed.chunk(y=5) if lazy else packed))
    assert_close(back.read(), np.where(X[0, 0, 0] == X, np.nan, X / 2)[::-1], 0)
    assert (back.crs, back.transform) == (cube.crs, cube[::-1].transform)
    assert (back.wavelengths == cube.wavelengths).all()
    laid = hg.open(hg.save(tmp_path / "b.tif", packed, like=cube))
    assert_close(laid.read(), back.read()[::-1], 0)
    fractions = hg.unmix(cube.to_xarray(), hg.Library(["a", "b"], X[0, :2]))
    assert hg.open(hg.save(tmp_path / "c.img", fractions)).band_names == ["a", "b"]


def test_an_irregular_grid_is_said(tmp_path):
    coords = {"y": np.arange(14.0) ** 2, "x": np.arange(17.0)}
    array = xarray.DataArray(X, coords, ("y", "x", "band"), attrs={"crs": "EPSG:4326"})
    for write in (
        lambda: hg.save(tmp_path / "a.tif", array),
        lambda: hg.rx(array, out=tmp_path / "b.tif"),
    ):
        with pytest.warns(hg.Notice, match="no regular grid"):
            write()


def test_outputs_know_the_home_folder(tmp_path, monkeypatch, cli):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    hg.save("~/x.hdr", X)
    hg.rx("~/x.hdr", out="~/rx.tif")
    hg.analyze("~/x.hdr", n=3, skewers=9, out="~/all").endmembers.save("~/e.csv")
    hg.HFBAClassifier().fit(hg.read_library("~/e.csv")).save("~/m.hfba")
    cli("hfba apply ~/x.hdr --model ~/m.hfba --mask ~/rx.tif -o ~/map.img")
    cli("hfba train ~/e.csv -o ~/n.hfba")
    cli("study osp --draws 2 -o ~/study")
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
