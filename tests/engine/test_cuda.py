"""The CUDA engine. Tests with `gpu` use a real GPU if there is one; those with `double` count"""

import inspect
import subprocess
import sys
import warnings

import numpy as np
import pytest

import hsigpu as hg
from hsigpu.benchmark import kernels
from hsigpu.engine.executors import cuda
from tests.conftest import CUPY, HAS_GPU, REAL_CUPY, need
from tests.gpu_stand_ins import cupy_double, device_array, streams
from tests.helpers import METHOD_NAMES, assert_close, every_method, mixed_scene, write_envi


@pytest.fixture
def tiled(monkeypatch):
    """A scene of six tiles, with its endmembers."""
    x, spectra = mixed_scene(18, 11)
    monkeypatch.setattr(cuda, "_STREAMED_TILE_BYTES", 3 * 11 * 12 * 2)
    monkeypatch.setattr(cuda, "_RESIDENT_TILE_PIXELS", 3 * 11)
    return x.astype("i2"), spectra


def on_cpu(function, *args, **kwargs):
    with hg.options(device="cpu"):
        return function(*args, **kwargs)


@pytest.mark.filterwarnings("error:the fused CUDA kernel")
@pytest.mark.parametrize("name", METHOD_NAMES)
def test_methods_through_the_fused_kernels(gpu, tiled, tmp_path, name):
    x, spectra = tiled
    x[3, 4, 5], x[9, :2], x[..., 7] = -1, 0, -1
    file = write_envi(
        tmp_path / "x.img",
        x.astype(">i2"),
        "bsq",
        "data ignore value = -1\nreflectance scale factor = 2",
    )
    method, cube = every_method(spectra / 2)[name], hg.open(file)
    expected = on_cpu(method, cube)
    assert_close(method(cube), expected, 1e-4)
    resident = method(gpu.asarray(cube.read()))
    assert isinstance(resident, gpu.ndarray)
    assert_close(resident.get(), expected, 1e-4)


def test_workflows_through_the_fused_kernels(gpu, tmp_path):
    truth = hg.simulate.scene(hg.simulate.materials(np.linspace(400, 2400, 12))[:3], shape=(24, 20))
    expected = on_cpu(hg.analyze, truth.cube, n=3, skewers=64)
    result = hg.analyze(truth.cube, n=3, skewers=64, out=tmp_path)
    assert (result.device, expected.device) == ("cuda:0", "cpu")
    assert_close(result.endmembers.spectra, expected.endmembers.spectra, 1e-6)
    assert_close(result.fractions.read(), expected.fractions, 1e-4)
    assert (result.ppi[:, :, 0] == expected.ppi).all()
    target = truth.fractions[..., 0] > 0.9
    assert_close(
        hg.map_material(truth.cube, target).scores["cem"],
        on_cpu(hg.map_material, truth.cube, target).scores["cem"],
        1e-4,
    )


def test_shapes_beyond_a_kernels_limits_take_the_array_api_path(gpu):
    x, spectra = mixed_scene(5, 6, 70, 33)
    for method in (
        lambda x: hg.sam(x, spectra),
        lambda x: hg.unmix(x, spectra),
        lambda x: hg.ppi(x, skewers=9),
    ):
        assert_close(method(gpu.asarray(x)).get(), method(x), 1e-8)
    assert_close(
        hg.sam(gpu.asarray(x.astype("i4")), spectra[:2]).get(), hg.sam(x, spectra[:2]), 1e-6
    )


def test_auto_takes_cubes_to_the_gpu_and_leaves_arrays(double, tiled, monkeypatch):
    x, spectra = tiled
    hg.sam(x, spectra)
    on_cpu(hg.sam, hg.Cube.from_array(x), spectra)
    assert not double.counts["launch"]
    hg.sam(hg.Cube.from_array(x), spectra)
    assert double.counts["pixel bytes up"] == x.nbytes
    monkeypatch.setenv("HSIGPU_DEVICE", "cuda:1")
    with pytest.raises(hg.InputError, match="no cuda:1"):
        hg.sam(x, spectra)


@pytest.mark.parametrize("fused", [True, False])
def test_streaming_moves_raw_bytes_once_and_never_syncs(double, tiled, fused):
    x, spectra = tiled
    with hg.options(device="cuda", fused=fused):
        hg.sam(x, spectra)
        double.reset_counts()
        result = hg.sam(x, spectra)
    assert_close(result, hg.sam(x, spectra), 1e-5)
    counts = double.counts
    assert (counts["pixel bytes up"], counts["bytes down"]) == (x.nbytes, result.nbytes)
    assert (counts["launch"], counts["value sync"], counts["stream sync"]) == (6 * fused, 0, 0)
    assert counts["event wait"] <= 2 * 6 and counts["other bytes up"] < 1000
    # The second tile is on its way before the host first waits.
    assert double.log[: double.log.index("event wait")].count("pixel bytes up") == 2


@pytest.mark.parametrize("name", [name for name in METHOD_NAMES if name != "remove_continuum"])
def test_syncs_do_not_grow_with_the_number_of_tiles(double, tiled, name):
    x, spectra = tiled
    syncs = []
    with hg.options(device="cuda"):
        for rows in (6, 6, 12):
            double.reset_counts()
            every_method(spectra)[name](x[:rows])
            syncs.append(double.counts["value sync"] + double.counts["stream sync"])
    assert syncs[1] == syncs[2]


def test_a_workflow_uploads_a_scene_that_fits_once(double, tiled):
    x, _ = tiled
    cube = hg.Cube.from_array(x)
    kept = hg.analyze(cube, n=3, skewers=32)
    assert double.counts["pixel bytes up"] == x.nbytes
    double.reset_counts()
    double.free_bytes = x.nbytes
    streamed = hg.analyze(cube, n=3, skewers=32)
    assert double.counts["pixel bytes up"] > 4 * x.nbytes
    assert_close(streamed.fractions, kept.fractions, 1e-5)


@pytest.mark.parametrize("method", ["sam", "rx", "mnf"])
def test_tiles_halve_when_memory_runs_out(double, method):
    x, spectra = mixed_scene(32, 8)
    run, cube = every_method(spectra)[method], hg.Cube.from_array(x.astype("f4"))
    expected = run(cube)
    double.reset_counts()
    double.largest_allocation, double.failing_launches = 3000, (3,)
    assert_close(run(cube), expected, 1e-5)
    assert double.counts["out of memory"] >= 2
    double.largest_allocation = 100
    with pytest.raises(MemoryError):
        run(cube)


@pytest.mark.parametrize(
    ("right", "wrong"), [("running[p][k] +=", "running[p][k] -="), ("enum Final", "oops")]
)
def test_a_wrong_or_broken_kernel_gives_one_warning_and_right_results(double, tiled, right, wrong):
    x, spectra = tiled
    double.edit_source = lambda text: text.replace(right, wrong)
    with warnings.catch_warnings(record=True) as caught, hg.options(device="cuda"):
        warnings.simplefilter("always")
        results = [hg.sam(x, spectra), hg.sam(x.astype("f4"), spectra)]
    assert len(caught) == 1 and "array-API path" in str(caught[0].message)
    assert_close(results, 2 * [hg.sam(x, spectra)], 1e-5)


def test_doctor_checks_and_times_every_kernel(gpu, cli, monkeypatch):
    monkeypatch.setattr(kernels, "TIMED_PIXELS", (2, 16))
    monkeypatch.setattr(kernels, "TIMED_SKEWERS", 8)
    printed = cli("doctor")
    assert (
        printed.partition("Kernels on cuda:0")[2].count("| ok") == 7
        and "cuda:0" in printed
        and "BLAS" in printed
    )


def test_doctor_says_how_to_mend_a_failure(double, cli):
    double.edit_source = lambda text: "#error no compiler\n"
    assert "pip install" in cli("doctor", code=1)


@pytest.mark.parametrize("forgotten", ["wait_event", "synchronize"])
def test_the_double_exposes_a_forgotten_wait(double, tiled, monkeypatch, forgotten):
    x, spectra = tiled
    expected = hg.sam(x, spectra)
    monkeypatch.setattr(
        streams.Stream if forgotten == "wait_event" else streams.Event, forgotten, lambda *_: None
    )
    with hg.options(device="cuda"), pytest.raises(AssertionError):
        assert_close(hg.sam(x, spectra), expected, 1e-5)


def test_the_double_refuses_to_mix_host_and_device(double):
    array = CUPY.ones(3)
    for mixing in (
        lambda: array + np.ones(3),
        lambda: np.ones(3) * array,
        lambda: np.asarray(array),
        lambda: CUPY.sum(np.ones(3)),
    ):
        with pytest.raises(TypeError):
            mixing()


def test_the_double_has_the_signatures_of_the_installed_cupy():
    need(REAL_CUPY, "needs CuPy: pip install cupy-cuda13x, which installs without a GPU")
    real = REAL_CUPY
    pairs = [
        (cupy_double.RawModule, real.RawModule),
        (streams.Stream, real.cuda.Stream),
        (streams.Event, real.cuda.Event),
    ]
    pairs += [
        (function, getattr(real.cuda.runtime, name))
        for name, function in cupy_double.RUNTIME.items()
    ]
    for ours, theirs, names in [
        (device_array.ndarray, real.ndarray, "get set astype copy"),
        (streams.Stream, real.cuda.Stream, "wait_event synchronize"),
        (streams.Event, real.cuda.Event, "record synchronize"),
        (device_array.Device, real.cuda.Device, "synchronize"),
        (cupy_double.RawModule, real.RawModule, "get_function"),
        (cupy_double.MemoryPool, real.cuda.MemoryPool, "free_bytes total_bytes free_all_blocks"),
    ]:
        pairs += [(getattr(ours, name), getattr(theirs, name)) for name in names.split()]
    for ours, theirs in pairs:
        expected = [
            name for name in cupy_double.real_signature(theirs).parameters if name != "self"
        ]
        own = [name for name in inspect.signature(ours).parameters if name != "self"]
        assert [name for name in expected if name in own] == own and expected[:1] == own[:1], theirs
    assert issubclass(real.cuda.memory.OutOfMemoryError, MemoryError)


@pytest.mark.skipif(HAS_GPU, reason="this machine has a driver")
def test_real_cupy_without_a_driver(tmp_path):
    need(REAL_CUPY, "needs CuPy: pip install cupy-cuda13x, which installs without a GPU")
    command = [
        sys.executable,
        "-m",
        "hsigpu",
        "detect",
        write_envi(tmp_path / "x.img", mixed_scene()[0]),
        "--method",
        "rx",
        "-o",
    ]
    automatic = subprocess.run([*command, tmp_path / "a.img"], capture_output=True, text=True)
    assert automatic.returncode == 0 and "on cpu" in automatic.stdout
    forced = subprocess.run(
        [*command, tmp_path / "b.img", "--device", "cuda"], capture_output=True, text=True
    )
    assert forced.returncode == 2 and "driver" in forced.stderr and "Traceback" not in forced.stderr
