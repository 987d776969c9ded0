"""Two inputs that meet are laid on each other by what they say of themselves, or refused."""

import dask.array
import numpy as np
import pytest
import rasterio.crs
import xarray

import hsigpu as hg
from tests.helpers import assert_close, flat, mixed_scene

X, SPECTRA = mixed_scene(12, 12)
KEEP = np.random.default_rng(0).random((12, 12)) > 0.4


def placed(values, east=0, north=0, size=30, crs="EPSG:32611", turn=0):
    return hg.Cube.from_array(
        values, crs=crs, transform=(size, turn, 5e5 + east, turn, -size, 4e6 + north)
    )


def kept(scene, mask):
    return np.isfinite(np.asarray(hg.sam(scene, SPECTRA[0], mask=mask)))


def test_a_shifted_mask_counts_where_it_lies():
    with pytest.warns(hg.Notice, match="covers only 50%"):
        found = kept(placed(X), placed(KEEP, east=90, north=-120))
    assert (found == np.pad(KEEP, ((4, 0), (3, 0)))[:12, :12]).all()


def test_a_coarser_or_half_shifted_mask_is_sampled_and_that_is_said():
    for mask, expected in [
        (placed(KEEP[::2, ::2], size=60), KEEP[::2, ::2].repeat(2, 0).repeat(2, 1)),
        (placed(KEEP, east=-15, north=15), KEEP),
    ]:
        with pytest.warns(hg.Notice, match="another grid"):
            assert (kept(placed(X), mask) == expected).all()


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ({"east": 9000}, "outside"),
        ({"crs": "EPSG:32612"}, "coordinate system"),
        ({"turn": 9}, "rotated"),
    ],
)
def test_what_cannot_be_laid_on_the_scene_is_refused(place, cause):
    other = placed(KEEP, **place)
    for call in (
        lambda: hg.statistics(placed(X), mask=other),
        lambda: hg.labelled_spectra(placed(X), other),
        lambda: hg.roc(placed(X[..., 0]), other),
        lambda: hg.confusion(placed(KEEP), other),
        lambda: hg.fuse([placed(KEEP), other], 1),
        lambda: hg.map_material(placed(X), SPECTRA[0], truth=other),
        lambda: hg.residual(placed(X), SPECTRA, placed(X[..., :3], **place)),
    ):
        with pytest.raises(hg.InputError, match=cause):
            call()


@pytest.mark.filterwarnings("error::hsigpu.Notice")
def test_one_system_in_two_spellings_and_one_rotation_agree():
    text = rasterio.crs.CRS.from_epsg(32611).to_wkt(version="WKT1_ESRI")
    assert (kept(placed(X), placed(KEEP, crs=text)) == KEEP).all()
    assert (kept(placed(X, turn=9)[3:, ::-1], placed(KEEP, turn=9)) == KEEP[3:, ::-1]).all()
    part = placed(X, turn=9).to_xarray()[3:, ::-1]
    assert (kept(part, placed(KEEP, turn=9)) == KEEP[3:, ::-1]).all()


def test_a_file_without_a_position_follows_the_window_of_the_scenes_file():
    scene, mask = hg.Cube.from_array(X), hg.Cube.from_array(KEEP)
    assert (kept(scene[2:9, ::2], mask) == KEEP[2:9, ::2]).all()
    with pytest.warns(hg.Notice, match="flipped"):
        assert (kept(scene[::-1], mask) == KEEP[::-1]).all()
    for own in (mask[::-1], KEEP[::-1]):
        assert (kept(scene[::-1], own) == KEEP[::-1]).all()


def test_xarray_is_matched_by_names_and_labels():
    coords = {"y": np.arange(12.0), "x": list("abcdefghijkl")}
    scene, mask = (
        xarray.DataArray(X, coords, ("y", "x", "band")),
        xarray.DataArray(KEEP, coords, ("y", "x")),
    )
    assert (kept(scene, mask.T[::-1, ::-1]) == KEEP).all()
    assert (kept(scene[3:7], mask) == KEEP[3:7]).all()
    assert (kept(scene, mask.drop_vars(["x", "y"]).rename(y="lat", x="lon").T) == KEEP).all()
    # Plain arrays go with it as the caller holds it.
    assert (kept(scene.transpose("x", "band", "y")[:9], KEEP.T[:9]) == KEEP.T[:9]).all()
    with pytest.raises(hg.InputError, match="same names"):
        kept(scene, mask.rename(y="x", x="time"))
    with pytest.raises(hg.InputError, match="outside"):
        kept(scene, mask.assign_coords(y=coords["y"] + 50))


@pytest.mark.parametrize(("fill", "declared"), [(255, 255), (2**62 + 1, float(2**62 + 1))])
def test_fill_in_a_labelled_map_is_no_label(fill, declared):
    labels = xarray.DataArray(
        np.where(KEEP, 3, fill)[None], dims=("band", "y", "x"), attrs={"_FillValue": declared}
    )
    assert (kept(X, labels) == KEEP).all()
    assert len(hg.labelled_spectra(X, labels)) == KEEP.sum()


def test_masked_chunks_are_masked_arrays():
    masked = np.ma.masked_equal(np.where(np.arange(12) == 7, -9999, X).astype("i2"), -9999)
    chunks = dask.array.from_array(masked, (5, 12, 12), asarray=False)
    assert_close(
        hg.sam(chunks, SPECTRA).compute(),
        hg.sam(np.delete(X, 7, 2), np.delete(SPECTRA, 7, 1)),
        1e-4,
    )
    assert hg.statistics(chunks).count == 144


def test_bands_first_is_named_as_the_cause():
    with pytest.raises(hg.InputError, match="axis 0 has that length"):
        hg.sam(X[:9, :7].transpose(2, 0, 1), SPECTRA)


def test_fill_in_an_array_and_pixels_lost_to_one_band_are_said():
    with pytest.warns(hg.Notice, match="-9999 in every band"):
        hg.statistics(np.where(KEEP[..., None], X, -9999))
    holes = X.copy()
    holes[KEEP, 4] = np.nan
    with pytest.warns(hg.Notice, match=f"about {100 * KEEP.mean():.0f}% .* band 5 "):
        hg.sam(holes, SPECTRA)


def test_jax_without_float64_is_as_exact_as_numpy():
    jnp = pytest.importorskip("jax.numpy")
    x = mixed_scene(40, 40, 60, noise=1)[0].astype("f4")
    centred = flat(x) - flat(x).mean(axis=0)
    found = hg.rx(jnp.asarray(x), mask=jnp.ones((40, 40), bool))
    assert isinstance(found, jnp.ndarray)
    np.testing.assert_allclose(
        np.ravel(found), (np.linalg.qr(centred)[0] ** 2).sum(axis=1) * 1599, rtol=1e-4
    )
    assert (np.asarray(hg.ppi(jnp.asarray(x), skewers=9)) == hg.ppi(x, skewers=9)).all()
    assert_close(
        np.asarray(hg.wavelet_denoise(jnp.asarray(x[..., 0]))), hg.wavelet_denoise(x[..., 0]), 0
    )
    rough = jnp.asarray(X, "bfloat16")
    assert_close(np.asarray(hg.sam(rough, SPECTRA)), hg.sam(np.asarray(rough, "f4"), SPECTRA), 0)


def test_tensors_from_a_model():
    torch = pytest.importorskip("torch", reason="PyTorch is too large for the test extra")
    for tensor in (torch.tensor(X, requires_grad=True), torch.tensor(X).bfloat16()):
        found = hg.sam(tensor, torch.tensor(SPECTRA, requires_grad=True))
        assert_close(found.numpy(), hg.sam(tensor.detach().double().numpy(), SPECTRA), 1e-4)


def test_coordinates_without_a_system_are_map_coordinates_unless_they_can_be_pixel_numbers():
    scene = placed(X).to_xarray().drop_attrs()
    assert (kept(scene, placed(KEEP)[::-1]) == KEEP).all()
    with pytest.raises(hg.InputError, match="outside the scene"):
        kept(scene, placed(KEEP, east=5e4))
    with pytest.raises(hg.InputError, match="rotated"):
        kept(scene, placed(KEEP, turn=15))
    numbered = scene.assign_coords(y=np.arange(12) + 0.5, x=np.arange(12))
    assert (kept(numbered, placed(KEEP, turn=15)) == KEEP).all()


@pytest.mark.parametrize("turn", [0, 15])
@pytest.mark.parametrize("view", [np.s_[::-1, :], np.s_[2:9, 10:1:-3]])
def test_a_file_without_a_position_follows_a_view_of_the_scenes_xarray(tmp_path, view, turn):
    hg.save(mask := tmp_path / "mask.img", KEEP)
    assert (kept(placed(X, turn=turn).to_xarray()[view], mask) == KEEP[view]).all()
