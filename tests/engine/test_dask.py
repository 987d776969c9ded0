import os
import time

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import hsigpu as hg
from hsigpu.engine.executors import cluster
from hsigpu.formats.rasters.mapped import MappedRaster
from tests.helpers import METHOD_NAMES, assert_close, every_method, listed, mixed_scene, write_envi

X, SPECTRA = mixed_scene(45, 20)
X[7, 3, 2], X[..., 6] = np.nan, np.nan
PLACE = "map info = {UTM, 1, 1, 500000, 4000000, 30, 30, 11, North, WGS-84}\n" + listed(
    "wavelength", range(400, 1000, 50)
)


@pytest.fixture(scope="module")
def client():
    local = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with local, Client(local, set_as_default=False) as connection:
        yield connection


@pytest.fixture
def file(tmp_path):
    return write_envi(tmp_path / "x.img", X, extra=PLACE)


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_dask_arrays_give_dask_results(name):
    method = every_method(SPECTRA)[name]
    result = method(da.from_array(X, chunks=(8, 20, 12) if len(name) % 2 else (11, 7, 5)))
    assert isinstance(result, da.Array)
    assert_close(result.compute(), method(X), 1e-9)


def test_a_per_pixel_result_is_lazy_after_a_look_at_one_chunk():
    read = []
    clean = np.nan_to_num(X, nan=5)
    x = da.from_array(clean, chunks=(5, 20, 12)).map_blocks(
        lambda block: read.append(1) or block, meta=clean[:0]
    )
    result = hg.unmix(x, SPECTRA, mask=clean[..., 0] > 2000)
    assert len(read) == 1
    assert_close(
        result[:5].compute(), hg.unmix(clean, SPECTRA, mask=clean[..., 0] > 2000)[:5], 1e-9
    )
    assert len(read) == 2


def test_chunks_may_be_cupy(gpu):
    x = da.from_array(X[:16], chunks=(8, 20, 12)).map_blocks(gpu.asarray, meta=gpu.empty((0, 0, 0)))
    with dask.config.set(scheduler="synchronous"):
        assert_close(hg.statistics(x).covariance, hg.statistics(X[:16]).covariance, 1e-12)
        chunk = hg.rx(x).blocks[1].to_delayed().item().compute()
    assert isinstance(chunk, gpu.ndarray)
    assert_close(chunk.get(), hg.rx(X[:16])[8:], 1e-9)


def test_xarray_keeps_its_coordinates_and_finds_the_bands_by_name(file, tmp_path):
    labelled = hg.open(file).to_xarray()
    assert (
        labelled.x[0] == 500_015
        and labelled.wavelength[1] == 450
        and isinstance(labelled.data, da.Array)
    )
    library = hg.Library(list("abc"), SPECTRA[:, ::-1], np.arange(950, 399, -50))
    for x in (labelled, labelled.compute().transpose("band", "y", "x")):
        result = hg.unmix(x, library)
        assert result.dims == ("y", "x", "component") and result.y.equals(labelled.y)
        assert_close(result.sel(component="b").values, hg.unmix(X, SPECTRA)[..., 1], 1e-9)
    assert hg.remove_continuum(labelled).wavelength.equals(labelled.wavelength)
    assert (
        hg.rx(labelled[5:, 2:], out=tmp_path / "rx.tif").transform
        == hg.open(file)[5:, 2:].transform
    )
    with pytest.raises(hg.InputError, match="dimension named band"):
        hg.rx(xr.DataArray(X))


def test_xarray_fill_and_scale_are_applied():
    counts = np.nan_to_num(X, nan=-1).astype("i2")
    labelled = xr.DataArray(
        counts, dims=("y", "x", "band"), attrs={"_FillValue": -1, "scale_factor": 0.5}
    )
    assert_close(hg.statistics(labelled).mean, hg.statistics(X / 2).mean, 1e-12)


def test_workers_read_the_file_and_the_client_never_does(client, file, tmp_path, monkeypatch):
    expected = hg.analyze(hg.open(file), n=3, skewers=80)
    own_read = MappedRaster.read

    def read(self, *window):
        assert self._path.name != "x.img", "the client read pixels"
        return own_read(self, *window)

    monkeypatch.setattr(MappedRaster, "read", read)
    with hg.options(scheduler=client):
        result = hg.analyze(hg.open(file), n=3, skewers=80, out=tmp_path / "out")
        assert_close(
            hg.rx(da.from_array(X, chunks=(9, 20, 12))).compute(scheduler=client), hg.rx(X), 1e-9
        )
    assert result.device == "dask" and (result.ppi[:, :, 0] == expected.ppi).all()
    assert_close(result.fractions.read(), expected.fractions, 1e-9)


def test_the_command_line_takes_a_schedulers_address(client, file, cli):
    assert "on dask" in cli(
        "detect", file, "--method rx -o rx.img --scheduler", client.scheduler.address
    )
    assert_close(hg.open("rx.img")[:, :, 0], hg.rx(X), 1e-9)


class Fatal(MappedRaster):
    """Kills the first worker that reads row 30."""

    def read(self, rows, cols):
        marker = self._path.with_name("killed")
        if rows.start <= 30 < rows.stop - 1 and not marker.exists():
            marker.touch()
            time.sleep(0.2)
            os.kill(os.getpid(), 9)
        return super().read(rows, cols)


@pytest.mark.parametrize("name", ["sam", "rx"])
def test_a_worker_killed_mid_run_changes_nothing(client, file, monkeypatch, name):
    monkeypatch.setattr(cluster, "_TASK_BYTES", 4 * X[0].nbytes)
    cube = hg.open(file)
    assert cube.good_bands.sum() == 11
    cube._raster.__class__ = Fatal
    with hg.options(scheduler=client):
        assert_close(every_method(SPECTRA)[name](cube), every_method(SPECTRA)[name](X), 1e-9)
    assert file.with_name("killed").exists()
