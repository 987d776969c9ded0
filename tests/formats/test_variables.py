"""Axes, fill and position of HDF5, netCDF, Zarr, MATLAB and NumPy variables, and their products."""

import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
import xarray as xr
from affine import Affine
from scipy.io import savemat

import hsigpu as hg
from tests.helpers import assert_close, mixed_scene

X = mixed_scene(10, 13, 24)[0]
CENTRES = np.linspace(400, 975, 24)
WRITERS = {
    "classic.nc": lambda data, path: data.to_netcdf(path, engine="scipy"),
    "four.nc": lambda data, path: data.to_netcdf(path, engine="netcdf4"),
    "two.zarr": lambda data, path: data.to_zarr(path, zarr_format=2),
    "three.zarr": lambda data, path: data.to_zarr(path, zarr_format=3, consolidated=False),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("order", [("lat", "lon", "wl"), ("time", "wl", "lon", "lat")])
@pytest.mark.parametrize("packed", [False, True])
def test_what_xarray_writes_is_read_as_xarray_reads_it(tmp_path, name, order, packed):
    values = X / 1e4
    values[2, 3] = np.nan
    coords = {"lat": 40 + np.arange(10) / 4, "lon": 7 + np.arange(13) / 2}
    coords["wl"] = ("wl", CENTRES / 1000, {"units": "um"})
    data = xr.DataArray(values, coords, ("lat", "lon", "wl"), name="rho")
    data = data.expand_dims([dim for dim in order if dim == "time"]).transpose(*order)
    packing = {"dtype": "i2", "scale_factor": 1e-4, "add_offset": 0.1} if packed else {}
    data.encoding = {"_FillValue": -9999, **packing}
    WRITERS[name](data.to_dataset(), tmp_path / name)
    cube = pickle.loads(pickle.dumps(hg.open(tmp_path / name)))
    assert_close(cube.read(), values, 1e-6)
    assert_close(cube[3:7, 2:9].read(), values[3:7, 2:9], 1e-6)
    assert_close(cube.wavelengths, CENTRES, 1e-9)
    assert (cube.crs, cube.transform) == ("EPSG:4326", Affine(0.5, 0, 6.75, 0, 0.25, 39.875))


@pytest.mark.parametrize("dtype", ["i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_unwritten_cells_of_every_type_are_no_data(tmp_path, dtype):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        for name, length in zip(("y", "x", "band"), X.shape):
            file.createDimension(name, length)
        file.createVariable("part", dtype, ("y", "x", "band"))[:6] = np.abs(X[:6]).round()
    cube = hg.open(tmp_path / "x.nc")
    assert np.isnan(cube.read()[6:]).all() and hg.statistics(cube).count == 6 * 13


def test_a_second_fill_may_be_wider_than_float64(tmp_path):
    values = X.astype("i8")
    values[0, :2, 0] = -1, 2 - 2**63
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["x"] = values
        file["x"].attrs.update(_FillValue=-1, missing_value=2 - 2**63)
    read = hg.open(tmp_path / "x.h5").read()
    assert np.argwhere(np.isnan(read)).tolist() == [[0, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_unwritten_cells_two_fills_unsigned_bytes_and_a_variable_for_each_band(tmp_path, kind):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "x.nc", "w", format=kind) as file:
        for name, length in zip(("y", "x", "band"), X.shape):
            file.createDimension(name, length)
        file.createVariable("part", "f4", ("y", "x", "band"))[:6] = X[:6]
        both = file.createVariable("both", "i2", ("y", "x", "band"), fill_value=-1)
        both[:], both[0, :2, 0], both.missing_value = X, [-1, -2], np.int16(-2)
        counts = file.createVariable("counts", "i1", ("y", "x", "band"))
        counts[:], counts._Unsigned = -56, "true"
    with netCDF4.Dataset(tmp_path / "x.nc") as file:
        for name in ("part", "both", "counts"):
            expected = file[name][:].astype(float).filled(np.nan)
            assert_close(hg.open(tmp_path / "x.nc", variable=name).read(), expected, 0)
    planes = {f"Rrs_{c:.0f}": (("y", "x"), X[..., i]) for i, c in enumerate(CENTRES)}
    xr.Dataset(planes).to_netcdf(tmp_path / "planes.nc", format=kind)
    cube = hg.open(tmp_path / "planes.nc")
    assert (cube.read() == X).all() and (cube.wavelengths == CENTRES).all()


def test_unnamed_axes_are_asked_for_or_announced(cli):
    planes = X.transpose(2, 0, 1)
    with h5py.File("x.h5", "w") as file:
        file["first"], file["last"] = planes, X
    np.save("x.npy", planes)
    savemat("x.mat", {"cube": planes})
    with pytest.raises(hg.InputError, match=r"which axis of its \(24, 10, 13\).*--axes"):
        hg.open("x.h5", variable="first")
    for name, variable in (("x.h5", "last"), ("x.npy", None), ("x.mat", None)):
        with pytest.warns(hg.Notice, match="the last is taken"):
            hg.open(name, variable=variable)
    for name, variable in (("x.h5", "first"), ("x.npy", None), ("x.mat", None)):
        for told in ({"axes": "bands,rows,cols"}, {"axes": "bsq"}, {"wavelengths": CENTRES}):
            assert (hg.open(name, variable=variable, **told).read() == X).all()
    assert (hg.open("x.npy", axes=("band", "x", "y")).read() == X.transpose(1, 0, 2)).all()
    assert "first: 24 x 10 x 13" in cli("info x.h5")
    assert "10 rows x 13 columns x 24 bands" in cli("info x.h5 --variable first --axes byx")
    hg.save("x.img", X)
    assert "states the order" in cli("info x.img --axes bsq", code=2)
    assert "axes must name" in cli("info x.npy --axes rows,rows,bands", code=2)


def test_matlab_structs_and_flattened_scenes(tmp_path):
    inner = {"Data": X.transpose(2, 0, 1), "info": {"wavelength": CENTRES, "note": "text"}}
    savemat(tmp_path / "s.mat", {"hsi": inner})
    savemat(tmp_path / "h.mat", {"Y": X.reshape(-1, 24).T, "H": 10, "W": 13})
    np.savez(tmp_path / "h.npz", Y=X.reshape(-1, 24), H=10, W=13)
    for name, variable in (
        ("s.mat", None),
        ("s.mat", "hsi.Data"),
        ("h.mat", None),
        ("h.npz", None),
    ):
        assert (hg.open(tmp_path / name, variable=variable).read() == X).all()
    assert (hg.open(tmp_path / "s.mat").wavelengths == CENTRES).all()
    savemat(tmp_path / "bare.mat", {"Y": np.ones((24, 900))})
    with pytest.warns(hg.Notice, match="nRow and nCol"):
        hg.open(tmp_path / "bare.mat")


@pytest.mark.parametrize("level", ["L1", "L2D"])
def test_prisma_joins_its_arms(tmp_path, level):
    centres = {"Vnir": np.r_[0, 0, CENTRES[12::-1]], "Swir": np.r_[CENTRES[:12:-1], 0]}
    centres["Swir"][-2] -= 30  # the arms overlap
    counts = {
        arm: np.random.default_rng(0).integers(1, 60_000, (10, len(c), 13), "u2")
        for arm, c in centres.items()
    }
    expected = {}
    with h5py.File(tmp_path / "x.he5", "w") as file:
        file.attrs.update(
            Epsg_Code=32632, Product_ULcorner_easting=5e5, Product_ULcorner_northing=4e6
        )
        for top, arm in enumerate(centres, 2):
            file[f"HDFEOS/SWATHS/PRS_{level}_HCO/Data Fields/{arm.upper()}_Cube"] = counts[arm]
            file.attrs.update(
                {f"List_Cw_{arm}": centres[arm], f"List_Fwhm_{arm}": centres[arm] / 50}
            )
            file.attrs.update({f"L2Scale{arm}Min": 0.1, f"L2Scale{arm}Max": top})
            file.attrs.update({f"ScaleFactor_{arm}": 50 * top, f"Offset_{arm}": 0.5})
            dn = counts[arm].astype(float)
            values = dn / (50 * top) - 0.5 if level == "L1" else 0.1 + dn * (top - 0.1) / 65535
            expected |= {c: values[:, i] for i, c in enumerate(centres[arm]) if c}
    cube = hg.open(tmp_path / "x.he5")
    assert (
        cube.wavelengths.tolist() == sorted(expected) and (cube.fwhm == cube.wavelengths / 50).all()
    )
    assert_close(cube.read(), np.dstack([expected[c] for c in sorted(expected)]), 1e-6)
    assert cube.transform == (Affine(30, 0, 499_985, 0, -30, 4_000_015) if level == "L2D" else None)
    assert hg.open(tmp_path / "x.he5", variable="VNIR_Cube").shape == (10, 13, 13)


def test_tanager(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        fields = file.create_group("HDFEOS/GRIDS/HYP/Data Fields")
        fields["surface_reflectance_uncertainty"] = fields["surface_reflectance"] = X[
            ..., :13
        ].transpose(2, 0, 1)
        fields["surface_reflectance"].attrs.update(
            wavelengths=CENTRES[:13], good_wavelengths=np.arange(13) > 0
        )
        fields.parent.attrs["epsg_code"] = 32611
        file["HDFEOS INFORMATION/StructMetadata.0"] = (
            "UpperLeftPointMtrs=(600.0,900.0)\nLowerRightMtrs=(990.0,600.0)"
        )
    cube = hg.open(tmp_path / "x.h5")
    assert (cube.read() == X[..., :13]).all() and cube.good_bands.tolist() == [False] + [True] * 12
    assert (cube.crs, cube.transform) == ("EPSG:32611", Affine(30, 0, 600, 0, -30, 900))


def test_pace(tmp_path):
    with h5py.File(tmp_path / "l1b.nc", "w") as file:
        for arm, bands in {
            "blue": np.r_[:8, 9],
            "red": np.r_[8, 10:20],
            "SWIR": np.r_[20:24],
        }.items():
            file[f"observation_data/rhot_{arm}"] = file[f"observation_data/qual_{arm}"] = X[
                ..., bands
            ].transpose(2, 0, 1)
            file[f"sensor_band_parameters/{arm}_wavelength"] = CENTRES[bands]
    with h5py.File(tmp_path / "l2.nc", "w") as file:
        file["geophysical_data/Rrs"], file["geophysical_data/Rrs_unc"] = X, X / 9
        file["sensor_band_parameters/wavelength"] = np.arange(300, 340)
        file["sensor_band_parameters/wavelength_3d"] = CENTRES
    for name in ("l1b.nc", "l2.nc"):
        cube = hg.open(tmp_path / name)
        assert (cube.read() == X).all() and (cube.wavelengths == CENTRES).all()


def test_aviris_radiance_is_a_swath_and_orthorectified_emit_is_not(tmp_path):
    with h5py.File(tmp_path / "av3.nc", "w") as file:
        file["radiance/radiance"], file["transverse_mercator"] = X.transpose(2, 0, 1), 0
        file["transverse_mercator"].attrs.update(
            GeoTransform="400 3 0 900 0 -3", spatial_ref="EPSG:32611"
        )
        file["geolocation_lookup_table/line"], file["geolocation_lookup_table/sample"] = (
            [[0, -2, 9]],
            [[0, -5, 1]],
        )
    swath = hg.open(tmp_path / "av3.nc")
    gridded = swath.orthorectify()
    assert swath.transform is None and gridded.transform == Affine(3, 0, 400, 0, -3, 900)
    assert_close(gridded.read()[0], [X[0, 0] * np.nan, X[1, 4], X[8, 0]], 0)

    coords = {"latitude": 34.75 - np.arange(10) / 2, "longitude": np.arange(13) / 2 + 0.25}
    data = xr.Dataset({"reflectance": ((*coords, "wavelengths"), X)}, coords)
    data.attrs = {"geotransform": [-9, 0.5, 0, 99, 0, -0.5], "Orthorectified": "True"}
    data.to_netcdf(tmp_path / "emit.nc")
    assert hg.open(tmp_path / "emit.nc").transform == Affine(0.5, 0, 0, 0, -0.5, 35)


def test_neons_windows_are_bad_bands(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["S/Reflectance/Reflectance_Data"], file["S/Reflectance/Wavelength"] = X, CENTRES
        file["S/Reflectance"].attrs["Band_Window_1_Nanometers"] = [440, 480]
    assert CENTRES[~hg.open(tmp_path / "x.h5").good_bands].tolist() == [450, 475]


@pytest.mark.parametrize("name", ["classic.nc", "three.zarr"])
def test_a_large_variable_streams_within_memory(tmp_path, name):
    values = np.random.default_rng(0).random((40, 600, 500), "f4")
    WRITERS[name](xr.Dataset({"x": (("band", "y", "col"), values)}), tmp_path / name)
    tracemalloc.start()
    with hg.options(memory="16MB"):
        mean = hg.statistics(tmp_path / name).mean
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 2 and np.allclose(mean, values.mean(axis=(1, 2), dtype=float))
