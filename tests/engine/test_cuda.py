"""The CUDA engine. Tests with `gpu` use a real GPU if there is one; the others count and break."""

import importlib
import warnings

import dask.array
import numpy as np
import pytest

import hsigpu as hg
from hsigpu._arrays import to_host
from hsigpu.engine.executors import cuda
from hsigpu.kernels.cuda import twins
from hsigpu.kernels.cuda.variants import source
from tests.gpu_stand_ins import streams
from tests.helpers import METHOD_NAMES, assert_close, every_method, mixed_scene, write_envi
from tests.inputs.test_forms import CALLS, Arrays, Given, contents

pytestmark = pytest.mark.filterwarnings("error:the fused CUDA kernel")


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


def test_methods_on_a_stream_of_the_users(gpu, tiled):
    x, spectra = tiled
    for name in ("sam", "rx", "fcls"):
        method = every_method(spectra)[name]
        with gpu.cuda.Stream(non_blocking=True):
            found = method(hg.Cube.from_array(x)), method(gpu.asarray(x)).get()
        assert_close(found, 2 * [method(x)], 1e-4)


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


class OnSecondGpu(Arrays):
    def image(self, values, centres=None):
        import cupy

        with cupy.cuda.Device(1):
            return cupy.asarray(values)


class Plain(Arrays):
    def image(self, values, centres=None):
        return values


class Cubes(Arrays):
    def image(self, values, centres=None):
        return values if centres is None else hg.Cube.from_array(values, wavelengths=centres)


class Chunked(Arrays):
    """Equal chunks, which could be taken for each other, and a shorter one."""

    def image(self, values, centres=None):
        return values if centres is None else dask.array.from_array(values, (5, -1, -1))


@pytest.mark.parametrize(
    ("form", "fused"), [(OnSecondGpu, True), (OnSecondGpu, False), (Cubes, True), (Chunked, True)]
)
@pytest.mark.parametrize("name", CALLS)
def test_every_public_function_on_the_second_gpu(pretended_gpu, tmp_path, name, form, fused):
    """While the first is the current one, and cannot be used."""
    cupy = importlib.import_module("cupy")

    def results(form):
        with hg.options(device="cpu"):
            inputs = Given(1, (12, 15), form(np.random.default_rng(0), tmp_path))
        return CALLS[name](inputs)

    with hg.options(overwrite=True, device="cpu"):
        expected = contents(results(Cubes if form is Cubes else Plain), False)
    pretended_gpu.full = (0,)
    with hg.options(overwrite=True, fused=fused, device="cpu" if form is OnSecondGpu else "cuda:1"):
        found = results(form)
    assert cupy.cuda.runtime.getDevice() == 0 and not pretended_gpu.counts["out of memory"]
    found = contents(found, False)
    assert all(part.device.id == 1 for part in found if isinstance(part, cupy.ndarray))
    found = list(map(to_host, found))
    assert len(found) == len(expected) > 0
    for got, wanted in zip(found, expected):
        assert_close(got.astype(float), wanted, 0 if wanted.dtype.kind in "biu" else 1e-4)


@pytest.mark.parametrize("scale", [1e-30, 1e-19, 1e16, 1e24])
@pytest.mark.parametrize("name", ["sam", "scs", "sds", "fcls", "rx", "ppi", "classify"])
def test_values_too_large_or_small_to_square(gpu, name, scale):
    x, spectra = mixed_scene(6, 9)
    x[0, 0] = spectra[0]
    scaled = (x * scale).astype("f4")
    expected = every_method(spectra)[name](scaled.astype(float) / scale)
    assert_close(every_method(spectra * scale)[name](gpu.asarray(scaled)).get(), expected, 1e-4)


def test_a_strided_stack_stays_on_its_gpu(pretended_gpu):
    x, spectra = mixed_scene(12, 10)
    stack = OnSecondGpu.image(None, x.reshape(2, 6, 10, -1))[:, ::2]
    angles = hg.sam(stack, spectra)
    assert angles.device.id == 1
    assert_close(angles.get(), hg.sam(stack.get(), spectra), 1e-6)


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


def test_auto_takes_cubes_to_the_gpu_and_leaves_arrays(pretended_gpu, tiled, monkeypatch):
    x, spectra = tiled
    hg.sam(x, spectra)
    on_cpu(hg.sam, hg.Cube.from_array(x), spectra)
    assert not pretended_gpu.counts["launch"]
    hg.sam(hg.Cube.from_array(x), spectra)
    assert pretended_gpu.counts["pixel bytes up"] == x.nbytes
    monkeypatch.setenv("HSIGPU_DEVICE", "cuda:2")
    with pytest.raises(hg.InputError, match="no cuda:2"):
        hg.sam(x, spectra)


@pytest.mark.parametrize("fused", [True, False])
def test_streaming_moves_raw_bytes_once_and_never_syncs(pretended_gpu, tiled, fused):
    x, spectra = tiled
    with hg.options(device="cuda", fused=fused):
        hg.sam(x, spectra)
        pretended_gpu.reset_counts()
        result = hg.sam(x, spectra)
    assert_close(result, hg.sam(x, spectra), 1e-5)
    counts = pretended_gpu.counts
    assert (counts["pixel bytes up"], counts["bytes down"]) == (x.nbytes, result.nbytes)
    assert (counts["fused launch"], counts["sync"]) == (6 * fused, 0)
    assert counts["event wait"] <= 2 * 6 and counts["other bytes up"] < 1000
    # The second tile is on its way before the host first waits.
    assert pretended_gpu.log[: pretended_gpu.log.index("event wait")].count("pixel bytes up") == 2


@pytest.mark.parametrize("name", [name for name in METHOD_NAMES if name != "remove_continuum"])
def test_syncs_do_not_grow_with_the_number_of_tiles(pretended_gpu, tiled, name):
    x, spectra = tiled
    syncs = []
    with hg.options(device="cuda"):
        for rows in (6, 6, 12):
            pretended_gpu.reset_counts()
            every_method(spectra)[name](x[:rows])
            syncs.append(pretended_gpu.counts["sync"])
    assert syncs[1] == syncs[2]


def test_a_workflow_uploads_a_scene_that_fits_once(pretended_gpu, tiled):
    x, _ = tiled
    cube = hg.Cube.from_array(x)
    kept = hg.analyze(cube, n=3, skewers=32)
    outermost = 4 * x.size  # the components from which PPI takes its floors: here, all
    assert pretended_gpu.counts["pixel bytes up"] == x.nbytes + outermost
    pretended_gpu.reset_counts()
    importlib.import_module("cupy").get_default_memory_pool().free_all_blocks()
    pretended_gpu.free_bytes = x.nbytes
    streamed = hg.analyze(cube, n=3, skewers=32)
    assert pretended_gpu.counts["pixel bytes up"] > 4 * x.nbytes + outermost
    assert_close(streamed.fractions, kept.fractions, 1e-5)


@pytest.mark.parametrize("method", ["sam", "rx", "mnf"])
def test_tiles_halve_when_device_memory_runs_out(pretended_gpu, method):
    x, spectra = mixed_scene(64, 8)
    run, cube = every_method(spectra)[method], hg.Cube.from_array(x.astype("f4"))
    expected, pool = run(cube), importlib.import_module("cupy").get_default_memory_pool()
    pool.free_all_blocks()
    pretended_gpu.largest_allocation = 5000
    assert_close(run(cube), expected, 1e-5)
    assert pretended_gpu.counts["out of memory"] >= 2
    pool.free_all_blocks()
    pretended_gpu.largest_allocation = 100
    with hg.options(device="cuda"), pytest.raises(MemoryError, match="even one row"):
        run(cube)
    with pytest.warns(hg.Notice, match="the CPU takes over"):
        assert_close(run(cube), expected, 1e-5)


@pytest.mark.parametrize("call", ["launch", "pinned", "cublas"])
def test_the_cpu_finishes_a_workflow_whose_gpu_fills_up(pretended_gpu, tiled, call):
    cube = hg.Cube.from_array(tiled[0])
    expected = hg.analyze(cube, n=3, skewers=32)
    for first in (1, 4, 9, 30):
        importlib.import_module("cupy").get_default_pinned_memory_pool().free_all_blocks()
        pretended_gpu.reset_counts()
        pretended_gpu.failures = {call: range(first, 10**9)}
        found = hg.analyze(cube, n=3, skewers=32)
        assert first > 1 or "the CPU takes over" in " ".join(found.notices)
        assert_close(found.fractions, expected.fractions, 1e-4)
        assert (found.ppi == expected.ppi).all()


@pytest.mark.parametrize("in_self_check", [True, False])
@pytest.mark.parametrize("call", ["launch", "pinned", "cublas"])
def test_other_memory_shrinks_the_tile_and_disables_nothing(pretended_gpu, call, in_self_check):
    cube = hg.Cube.from_array(mixed_scene(64, 64)[0].astype("f4"))
    expected, cupy = hg.rx(cube), importlib.import_module("cupy")
    if in_self_check:
        cuda.twins_of.cache_clear()
    cupy.cuda.Device().synchronize()
    cupy.get_default_pinned_memory_pool().free_all_blocks()
    pretended_gpu.reset_counts()
    pretended_gpu.failures = {call: (1, 2)}  # CuPy itself tries once more for pinned memory
    heights = []
    with hg.options(progress=lambda step, done, total: heights.append(done)):
        assert_close(hg.rx(cube), expected, 1e-5)
    assert pretended_gpu.counts["out of memory"] == 2 and 0 < min(filter(None, heights)) <= 32
    assert not cuda.twins_of(0).failures and pretended_gpu.counts["fused launch"] > 2


def test_a_first_run_compiles_little_and_moves_little(pretended_gpu, pines, monkeypatch, tmp_path):
    """In several tiles, and large enough for float32 statistics."""
    x = np.tile(pines[0][..., ::2], (2, 1, 1))[:228].astype("i2")
    x += np.random.default_rng(0).integers(0, 9, x.shape, "i2")
    monkeypatch.setattr(cuda, "_STREAMED_TILE_BYTES", x.nbytes // 2)
    monkeypatch.setattr(cuda, "_RESIDENT_TILE_PIXELS", 20_000)
    monkeypatch.setattr(cuda, "_STAGED_BYTES", 2**18)
    cube, steps = hg.Cube.from_array(x), []
    with hg.options(progress=lambda step, *_: steps.append(step)):
        hg.sam(cube, x[0, :5])
    assert len(pretended_gpu.modules) <= 5 and steps[0].startswith("Compiling the CUDA kernel")

    cuda.twins_of.cache_clear()
    pretended_gpu.reset_counts()
    found = hg.analyze(cube, n=5, skewers=200, out=tmp_path)
    assert len(pretended_gpu.modules) <= 40
    assert pretended_gpu.counts["unfused bytes"] <= 5 * x.nbytes
    assert {dtype for dtype, *_ in pretended_gpu.products} == {"f4"}
    launched = pretended_gpu.log.count
    assert launched("project<short, float, 32>") == 4 + 2  # the self-check, and MNF in two tiles
    assert_close(found.fractions.read(), on_cpu(hg.analyze, cube, n=5, skewers=200).fractions, 1e-4)


def test_pocs_makes_few_launches(pretended_gpu):
    x, spectra = mixed_scene(18, 11)
    method, cube = every_method(spectra)["pocs-tls"], hg.Cube.from_array(x)
    method(cube)
    pretended_gpu.reset_counts()
    method(cube)
    assert pretended_gpu.log.count("cycles<4>") == 1
    assert pretended_gpu.counts["launch"] + pretended_gpu.counts["cublas"] <= 200


@pytest.mark.parametrize(
    ("right", "wrong"), [("running[p][k] +=", "running[p][k] -="), ("enum Final", "oops")]
)
def test_a_wrong_or_broken_kernel_gives_one_warning_and_right_results(
    pretended_gpu, tiled, monkeypatch, right, wrong
):
    x, spectra = tiled
    monkeypatch.setattr(twins, "source", lambda *names: source(*names).replace(right, wrong))
    with warnings.catch_warnings(record=True) as caught, hg.options(device="cuda"):
        warnings.simplefilter("always")
        results = [hg.sam(x, spectra), hg.sam(x.astype("f4"), spectra)]
    assert len(caught) == 1 and "array-API path" in str(caught[0].message)
    assert_close(results, 2 * [hg.sam(x, spectra)], 1e-5)


@pytest.mark.parametrize("forgotten", ["wait_in_stream", "wait_on_host"])
def test_the_pretended_driver_exposes_a_forgotten_wait(
    pretended_gpu, tiled, monkeypatch, forgotten
):
    x, spectra = tiled
    expected = hg.sam(x, spectra)
    with hg.options(device="cuda"):
        hg.sam(x[::-1], spectra)
        monkeypatch.setattr(streams, forgotten, lambda *_: None)
        with pytest.raises(AssertionError):
            assert_close(hg.sam(x, spectra), expected, 1e-5)
