"""What the engine promises for every method."""

import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

import hsigpu as hg
from tests.helpers import (
    INTERLEAVES,
    METHOD_NAMES,
    assert_close,
    every_method,
    laid_out,
    listed,
    mixed_scene,
    write_envi,
)


@pytest.mark.parametrize("name", METHOD_NAMES)
@settings(max_examples=8)
@given(
    shape=st.tuples(st.integers(12, 110), st.integers(12, 60)),
    interleave=st.sampled_from(list(INTERLEAVES)),
    dtype=st.sampled_from(["<i2", ">i2", "<u2", ">u4", "<i8", "<f4", ">f4", ">f8"]),
    threads=st.integers(1, 4),
    memory=st.sampled_from(["1MB", "3MB", "1GB"]),
    backwards=st.booleans(),
)
def test_results_do_not_depend_on_layout_or_tiling(
    name, shape, interleave, dtype, threads, memory, backwards
):
    x, spectra = mixed_scene(*shape)
    method, stored = (
        every_method(spectra)[name],
        laid_out(x[::-1] if backwards else x, interleave, dtype),
    )
    stored = stored[::-1] if backwards else stored
    stored.flags.writeable = False
    with hg.options(threads=threads, memory=memory):
        result = method(stored)
    assert result.dtype == ("f8" if dtype == ">f8" else "f4") or result.dtype == "i4"
    assert_close(result, method(x), 3e-5)
    assert (stored == x).all()


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_invalid_pixels_and_bad_bands_enter_nothing(xp, name):
    x, spectra = mixed_scene(15, 17)
    spoiled = np.insert(x, [0, 5], np.nan, axis=2)
    spoiled[-1, ::2, 3], spoiled[-1, 1::4, 13], spoiled[-1, 3::4, 1] = np.nan, np.inf, -np.inf
    result = xp.host(every_method(np.insert(spectra, [0, 5], 7, axis=1))[name](xp(spoiled)))
    if name == "remove_continuum":
        expected = hg.remove_continuum(x[:-1], np.delete(np.arange(14), [0, 6]))
    else:
        expected = every_method(spectra)[name](x[:-1])
    if result.shape[2:] == (14,):
        expected = np.insert(expected, [0, 5], np.nan, axis=2)
    assert_close(result[:-1], expected, 1e-7)
    assert (result[-1] == 0).all() if result.dtype.kind == "i" else np.isnan(result[-1]).all()


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_a_cube_gives_what_its_values_give(tmp_path, name):
    x, spectra = mixed_scene(bands=40)
    x[2, 3, 4], x[..., 9], x[5, :3] = -7, -7, -9999
    flags, gains = np.arange(40) % 3 > 0, np.linspace(0.5, 2, 40)
    extra = (
        listed("bbl", flags * 1)
        + listed("data gain values", gains)
        + listed("data offset values", gains * 9)
    )
    cube = hg.open(
        write_envi(tmp_path / "x.img", x.astype("i2"), extra=extra + "data ignore value = -7")
    )
    method = every_method(spectra * gains)[name]
    assert_close(method(cube), method(np.where(flags, cube.read(), np.nan)), 1e-4)


def test_a_mask_is_the_same_as_nan(xp):
    x, spectra = mixed_scene()
    keep = x[..., 0] > np.quantile(x[..., 0], 0.2)
    expected = hg.ace(np.where(keep[..., None], x, np.nan), spectra)
    assert_close(xp.host(hg.ace(xp(x), spectra, mask=xp(keep))), expected, 1e-9)
    assert_close(hg.ace(np.ma.array(x, mask=~keep[..., None] | (x < 0)), spectra), expected, 1e-9)


def test_a_lone_valid_pixel_and_a_nearly_empty_band_are_found(xp):
    x = np.full((300, 40, 3), np.nan)
    x[..., 0], x[1, 1] = 1, (1, 2, 3)
    stats = hg.statistics(xp(x))
    assert stats.count == 1 and stats.mean.tolist() == [1, 2, 3]


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_empty_and_wholly_invalid_scenes_are_refused(name):
    x, spectra = mixed_scene()
    patchy = x.copy()
    patchy[::2, :, 0] = patchy[1::2, :, 1] = np.nan
    for scene, cause in (
        (x[:0], "not empty"),
        (x * np.nan, "no valid pixel"),
        (patchy, "no valid pixel"),
        (x + 0j, "real"),
    ):
        with pytest.raises(hg.InputError, match=cause):
            every_method(spectra)[name](scene)


@pytest.mark.parametrize("suffix", [".tif", ".hdr", ".bil", ".npy"])
def test_out_streams_the_same_result_to_a_file(xp, tmp_path, suffix):
    x, spectra = mixed_scene(70, 60)
    with hg.options(memory="1MB"):
        stored = hg.unmix(xp(x, "f4"), spectra, out=tmp_path / f"a{suffix}")
        labels = hg.classify(xp(x), spectra, out=tmp_path / f"b{suffix}")
    assert_close(stored.read(), hg.unmix(x, spectra), 1e-5)
    assert (labels[:, :, 0] == hg.classify(x, spectra)).all()


@pytest.mark.parametrize(
    "name", [name for name in METHOD_NAMES if name not in ("mnf", "remove_continuum")]
)
def test_no_whole_scene_float_copy(name):
    x, spectra = mixed_scene(40, 100, 100)
    x = np.tile(x.astype("i2"), (10, 1, 1))
    every_method(spectra)[name](x[:20])
    tracemalloc.start()
    with hg.options(memory="4MB"):
        every_method(spectra)[name](x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 2**20 + 2 * 40_000 * 3 * 4


def test_calls_from_several_threads_leave_blas_as_it_was():
    x, spectra = mixed_scene(90, 80)
    expected, start, during = hg.cem(x, spectra), threading.Barrier(4), []

    def blas_threads():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    def call(times):
        start.wait()
        with hg.options(
            threads=2, memory="1MB", progress=lambda *_: during.append(min(blas_threads()))
        ):
            return [hg.cem(x, spectra) for _ in range(times)].pop()

    before = blas_threads()
    if max(before, default=1) == 1:
        pytest.skip("BLAS has one thread here anyway")
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(call, range(1, 5)):
            assert_close(result, expected, 1e-9)
        with pytest.raises(hg.InputError):
            hg.cem(x, spectra[:, :3])
        assert blas_threads() == before and set(during) == {1}


@pytest.mark.parametrize(
    "bad", [{"device": "tpu"}, {"threads": 0}, {"memory": "lots"}, {"memory": 512}]
)
def test_bad_options_are_named(bad):
    with pytest.raises(hg.InputError, match=next(iter(bad))), hg.options(**bad):
        pass
