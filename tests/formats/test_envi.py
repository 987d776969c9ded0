"""ENVI files as people have them: one test for each kind of fault."""

import gzip
import warnings

import numpy as np
import pytest
import rasterio
import spectral
from hypothesis import given, settings
from hypothesis import strategies as st

import hsigpu as hg
from tests.helpers import ENVI_TYPES, INTERLEAVES, assert_close, listed, mixed_scene, write_envi

VALUES = np.arange(1, 25).reshape(2, 3, 4).astype("<i2")
CLEAN = (
    "ENVI\ndescription = {a scene}\nsamples = 3\nlines = 2\nbands = 4\nheader offset = 0\ndata "
    "type = 2\n"
    "interleave = bil\nbyte order = 0\nwavelength units = Micrometers\nwavelength = {0.4, 0.5, "
    "0.6, 0.7}\n"
    "bbl = {1, 1, 0, 1}\nmap info = {UTM, 1, 1, 500000, 4000000, 30, 30, 11, North, WGS-84}\n"
)
MAP_INFOS = [
    "UTM, 1, 1, 500000, 4000000, 30, 20, 11, North, WGS-84",
    "UTM, 2.5, 3.5, 500000, 4000000, 2.7, 2.7, 33, South, WGS-84, units=Meters, rotation=-66.0",
    "UTM, 1, 1, 500000, 4000000, 5, 3, 12, North, North America 1983, rotation=53, units=Meters",
    "UTM, 1, 1, 500000, 4000000, 5, 5, 12, North, WGS-84, rotation=180",
    "UTM, 1, 1, 500000, 4000000, 5, 5, 12, North, North America 1927, units=Feet",
    "Geographic Lat/Lon, 1.5, 1.5, -44.8, -22.9, 0.003, 0.004, WGS-84, units=Degrees",
]


def with_header(folder, header):
    write_envi(folder / "x.img", VALUES)
    (folder / "x.hdr").write_bytes(header if isinstance(header, bytes) else header.encode())
    return folder / "x.hdr"


@pytest.mark.parametrize("interleave", INTERLEAVES)
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", ENVI_TYPES)
def test_every_dtype_order_and_interleave(tmp_path, interleave, order, code):
    cube = hg.open(
        write_envi(tmp_path / "x.img", VALUES.astype(order + code), interleave, offset=3)
    )
    assert (cube.read() == VALUES).all() and cube.read().dtype == ("f8" if code == "f8" else "f4")
    assert_close(hg.statistics(cube).mean, VALUES.mean(axis=(0, 1)), 1e-14)


@pytest.mark.parametrize(
    "header",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.upper().replace("BIL", "Bil"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("Micrometers", "\u00b5m").encode("latin-1"),
        CLEAN.replace("Micrometers", "Unknown"),
        CLEAN.replace("Micrometers", "Nanometers"),
        CLEAN.replace("wavelength units = Micrometers\n", "")
        .replace("byte order = 0\n", "")
        .replace("header offset = 0\n", ""),
        CLEAN.replace("lines", "; lines = 9\nlines")
        .replace("0.5,", "0.5,\n; remark\n")
        .replace("= 3", "= 3 ; wide"),
        CLEAN + "fwhm = {}\nsensor type =\nband names = { }\ndata ignore value = \n",
        CLEAN.replace("{a scene}", "plain text, unbraced"),
        CLEAN.replace("{a scene}", "{one {nested}\nlines = 7\n}"),
        CLEAN.replace("{0.4,", "\n{\n,0.4\n,").replace("0.7}", "0.7,\n}"),
        CLEAN.replace("{1, 1, 0, 1}", "{1.0 , 1.000e+00 , 0.0 , 1.0}"),
        CLEAN.replace(
            "wavelength = {0.4, 0.5, 0.6, 0.7}",
            "band names = {400 nm, 500 nm, 600 nm, 700.0 Nanometers}",
        ),
    ],
)
def test_untidy_headers_read_as_the_clean_one(tmp_path, header):
    cube = hg.open(with_header(tmp_path, header))
    assert (cube.read() == VALUES).all() and cube.wavelengths.tolist() == [400, 500, 600, 700]
    assert cube.good_bands.tolist() == [True, True, False, True] and cube.crs == "EPSG:32611"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("lines = 2", "lines = 3", "48 bytes.*describes 72"),
        ("lines = 2", "lines = 2000000000", "truncated"),
        (
            "lines = 2\nbands = 4",
            "lines = 2000000000\nbands = 99999\nfile compression = 1",
            "truncated",
        ),
        ("bands = 4", "bands = 1e15", "limits"),
        ("lines = 2", "lines = 0", "empty"),
        ("lines = 2\n", "", "no 'lines'"),
        ("lines = 2", "lines = 2\nlines = 1", "twice"),
        ("data type = 2", "data type = 6", "real type"),
        ("= bil", "= bim", "interleave"),
        ("WGS-84}", "WGS-84", "never closed"),
        ("ENVI", "EVNI", "not an ENVI header"),
        ("bbl = {1, 1, 0, 1}", "data gain values = {1, 2}", "gain"),
    ],
)
def test_bad_headers_are_refused_with_the_cause(tmp_path, old, new, cause):
    with pytest.raises(hg.InputError, match=cause):
        hg.open(with_header(tmp_path, CLEAN.replace(old, new)))


def test_a_longer_file_is_fine_and_one_cut_short_after_opening_is_not(tmp_path):
    cube = hg.open(with_header(tmp_path, CLEAN.replace("lines = 2", "lines = 1")))
    assert (cube.read() == VALUES[:1]).all()
    cube.path.write_bytes(b"12")
    with pytest.raises(hg.InputError, match="truncated"):
        cube.read()


def test_a_wavelength_list_of_the_wrong_length(tmp_path):
    with pytest.warns(hg.Notice, match="3 usable values for 4 bands"):
        assert hg.open(with_header(tmp_path, CLEAN.replace("0.4, ", ""))).wavelengths is None


@pytest.mark.parametrize(
    "data", ["x", "x.img", "x.dat", "x.raw", "x.bsq", "x.cue", "x.IMG", "x.v2"]
)
@pytest.mark.parametrize("header", ["x.hdr", "x.HDR", "{}.hdr"])
def test_the_pair_is_found_from_either_file(tmp_path, data, header):
    with_header(tmp_path, CLEAN).rename(tmp_path / header.format(data))
    (tmp_path / "x.img").rename(tmp_path / data)
    for given_name in (data, header.format(data)):
        assert (hg.open(tmp_path / given_name).read() == VALUES).all()


def test_two_candidates_are_both_named(tmp_path):
    with_header(tmp_path, CLEAN)
    (tmp_path / "x.img.hdr").write_text(CLEAN.replace("bil", "bsq"))
    with pytest.raises(hg.InputError, match="x.img.hdr and x.hdr"):
        hg.open(tmp_path / "x.img")
    (tmp_path / "x.img.hdr").rename(tmp_path / "x.dat")
    with pytest.raises(hg.InputError, match="x.dat and x.img"):
        hg.open(tmp_path / "x.hdr")


def test_gzip_and_aviris_tables(tmp_path):
    file = write_envi(
        tmp_path / "f080702t01p00r08rdn_c_sc01_ort_img",
        VALUES.astype(">i2"),
        extra="file compression = 1",
    )
    file.write_bytes(gzip.compress(file.read_bytes()))
    (tmp_path / "f080702t01p00r08rdn_c_gain").write_text("300 1\n300 2\n600 3\n1200 4\n")
    (tmp_path / "f080702t01p00r08rdn_c.spc").write_text(
        "FILE x\n----\n" + "".join(f"{400 + 9 * i} 9.5 0.9 0.5 {i}\n" for i in range(4))
    )
    cube = hg.open(file)
    assert_close(cube.read(), VALUES / [300, 300, 600, 1200], 1e-7)
    assert (cube.wavelengths.tolist(), cube.fwhm[0]) == ([400, 409, 418, 427], 9.5)
    file.write_bytes(file.read_bytes()[:-12])
    with pytest.raises(hg.InputError, match="decompressed"):
        hg.open(file).read()


@pytest.mark.parametrize(
    ("dtype", "fill"),
    [
        ("i2", -9999), ("f4", -1.23e34), ("f4", -3.40282347e38), ("u2", 65535),
        ("i8", 2**63 - 1), ("i8", 2 - 2**63), ("i8", 2**53 + 1), ("u8", 2**64 - 1),
    ],
)  # fmt: skip
def test_no_data_is_masked_in_the_files_dtype_before_scaling(tmp_path, dtype, fill):
    values = VALUES.astype(dtype)
    values[0, 0, 1] = fill
    cube = hg.open(
        write_envi(
            tmp_path / "x.img",
            values,
            extra=f"data ignore value = {fill}\nreflectance scale factor = 100",
        )
    )
    assert_close(cube.read(), np.where(values == values[0, 0, 1], np.nan, VALUES / 100), 1e-7)
    for fused in (True, False):
        with hg.options(fused=fused):
            mean = hg.statistics(cube).mean
        assert_close(mean, VALUES.reshape(6, 4)[1:].mean(axis=0) / 100, 1e-12)


@pytest.mark.parametrize(("dtype", "fill"), [("i2", -9999), ("i2", -50), ("f4", -0.005), ("u2", 0)])
def test_undeclared_fill_with_one_notice(tmp_path, dtype, fill):
    values = mixed_scene(90, 50)[0].astype(dtype)
    values[:, 0], values[1, 1, :11] = fill, fill
    file = write_envi(tmp_path / "x.img", values)
    with warnings.catch_warnings(record=True) as caught, hg.options(memory="1MB"):
        warnings.simplefilter("always")
        cube = hg.open(file)
        assert hg.statistics(cube).count == 90 * 49 == np.isfinite(cube.read()[..., 0]).sum()
    assert len(caught) == 1 and f"{fill:g} in every band" in str(caught[0].message)
    assert hg.statistics(hg.open(file, nodata=np.nan)).count == 90 * 50
    assert hg.statistics(hg.open(write_envi(tmp_path / "y.img", values[..., :10]))).count == 90 * 50


@pytest.mark.parametrize("info", MAP_INFOS)
@pytest.mark.parametrize("suffix", [".img", ".tif"])
def test_outputs_land_where_gdal_puts_the_input(tmp_path, info, suffix):
    x, spectra = mixed_scene()
    file = write_envi(tmp_path / "x.img", x, extra=f"map info = {{{info}}}")
    window = hg.open(file)[3:, 2:9]
    hg.sam(window, spectra, out=tmp_path / f"a{suffix}")
    hg.save(tmp_path / "b.img", hg.open(tmp_path / f"a{suffix}"))
    with rasterio.open(file) as source:
        for name in (f"a{suffix}", "b.img"):
            with rasterio.open(tmp_path / name) as result:
                np.testing.assert_allclose(
                    result.xy([0, 9], [0, 6]), source.xy([3, 12], [2, 8]), rtol=1e-12
                )
                assert result.crs.to_dict() == source.crs.to_dict()


def test_slicing_is_lazy_and_follows_numpy(tmp_path):
    x, _ = mixed_scene()
    cube = hg.open(
        write_envi(tmp_path / "x.img", x, "bsq", listed("wavelength", range(400, 1000, 50)))
    )
    for key in (
        np.s_[2:9, ::3],
        np.s_[..., [7, 1]],
        np.s_[::-2, 5:2:-1, 3:],
        np.s_[4],
        np.s_[-1, 2],
        np.s_[:, :, 5],
    ):
        assert (np.asarray(cube[key]) == x[key]).all()
    assert cube[2:9][1:3, :, 1:3].wavelengths.tolist() == [450, 500]
    assert cube.select_wavelengths((420, 510), (900, 2000)).wavelengths.tolist() == [
        450,
        500,
        900,
        950,
    ]
    assert_close(hg.rx(cube[::-2, 1::2, [7, 1, 3]]), hg.rx(x[::-2, 1::2, [7, 1, 3]]), 1e-9)


def test_calibration_is_by_column(tmp_path):
    random = np.random.default_rng(0)
    dark, white, raw = (
        random.integers(low, low + 90, (rows, 5, 4)).astype("u2")
        for low, rows in ((0, 3), (900, 2), (300, 6))
    )
    white[..., 3] = 0
    files = [
        write_envi(tmp_path / f"{i}.raw", values) for i, values in enumerate((raw, white, dark))
    ]
    cube = hg.open(files[0])[:, 1:].calibrate(*files[1:])
    expected = (raw - dark.mean(axis=0)) / (white.mean(axis=0) - dark.mean(axis=0))
    assert_close(cube.read()[..., :3], expected[:, 1:, :3], 1e-6)
    assert cube.good_bands.tolist() == [True, True, True, False]
    with pytest.raises(hg.InputError, match="3 columns"):
        hg.open(files[0]).calibrate(white[:, :3])


NAMES = st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1, max_size=12)


@given(
    shape=st.tuples(*[st.integers(1, 5)] * 3),
    dtype=st.sampled_from(list(ENVI_TYPES)),
    suffix=st.sampled_from([".hdr", ".bil", ".bip", ".bsq", "", ".tif"]),
    more=st.data(),
)
def test_cubes_round_trip_and_open_in_gdal_and_spy(tmp_path_factory, shape, dtype, suffix, more):
    values = np.random.default_rng(0).uniform(1, 200, shape).astype(dtype)
    names = more.draw(
        st.lists(
            NAMES if suffix != ".tif" else st.sampled_from(["a, {b}", "=1+1", "\u00e9\nx"]),
            min_size=shape[2],
            max_size=shape[2],
        )
    )
    centres = 400.123456789 + np.arange(shape[2]) * 9.7
    source = hg.Cube.from_array(
        values, wavelengths=centres, crs="EPSG:3035", transform=(30, 0, 4e6, 0, -30, 3e6)
    )
    path = hg.save(tmp_path_factory.mktemp("cube") / f"x{suffix}", source, names=names)
    cube = hg.open(path)
    assert (cube.read() == source.read()).all() and cube.dtype == dtype
    assert (
        cube.band_names == names
        and (cube.wavelengths == centres).all()
        and cube.transform == source.transform
    )
    if values.nbytes > 1:  # GDAL takes no file of one byte
        with rasterio.open(path) as dataset:
            assert (dataset.read() == values.transpose(2, 0, 1)).all()
            assert dataset.transform == source.transform and dataset.crs.to_epsg() == 3035
    if suffix != ".tif":
        image = spectral.envi.open(str(path.with_suffix(".hdr")), str(path))
        assert (image[:, :, :] == values).all() and len(image.metadata["band names"]) == shape[2]


@pytest.mark.parametrize("suffix", [".img", ".tif"])
def test_class_maps_have_names_and_colours(tmp_path, suffix):
    path = hg.save(tmp_path / f"c{suffix}", np.array([[0, 1], [2, 2]]), names=["oak, old", "pine"])
    assert hg.open(path).class_names == ["Unclassified", "oak, old", "pine"]
    with rasterio.open(path) as dataset:
        assert dataset.read(1).tolist() == [[0, 1], [2, 2]] and dataset.colormap(1)[2][:3] == (
            230,
            159,
            0,
        )
        assert suffix == ".img" or (
            dataset.profile["tiled"] and dataset.profile["compress"] == "deflate"
        )


def mutations(text):
    junk = st.sampled_from(
        [
            "",
            "{",
            "}",
            "=",
            ",",
            ";",
            "\n",
            "\t",
            '"',
            "-1",
            "0",
            "1e999",
            "nan",
            "9" * 30,
            "\0",
            "\u0663",
            " ",
            ".",
        ]
    )
    edits = st.lists(
        st.tuples(st.integers(0, len(text)), st.integers(0, 9), junk), min_size=1, max_size=4
    )

    def apply(changes):
        changed = text
        for position, length, piece in changes:
            changed = changed[:position] + piece + changed[position + length :]
        return changed

    return edits.map(apply)


@settings(max_examples=600)
@given(
    mutations(
        CLEAN
        + "data ignore value = 3\nreflectance scale factor = 2\n"
        + "fwhm = {1,1,1,1}\nclass lookup = {1,2,3}\n"
    )
)
def test_a_mutated_header_gives_a_result_or_an_input_error(tmp_path_factory, header):
    try:
        cube = hg.open(with_header(tmp_path_factory.getbasetemp(), header))
        assert cube.read().shape == cube.shape and repr(cube)
    except hg.InputError as error:
        assert "x." in str(error)
