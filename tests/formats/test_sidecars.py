"""Files beside an image: what they describe, and what they do not."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
from affine import Affine
from PIL import Image

import hsigpu as hg
from tests.helpers import assert_close, listed, mixed_scene, write_envi

X = mixed_scene(6, 7, 12)[0].astype("i2")
CENTRES = np.linspace(400, 950, 12)
GRID = Affine(30, 0, 500_000, 0, -30, 4_000_000)
HEADER = "ENVI\nsamples = 7\nlines = 6\nbands = 12\ndata type = 2\n" + listed("wavelength", CENTRES)
pytestmark = pytest.mark.usefixtures("cli")


def raster(name, values=X, driver="GTiff", **settings):
    rows, cols, bands = values.shape
    with rasterio.open(
        name, "w", driver, cols, rows, bands, "EPSG:32633", GRID, values.dtype
    ) as out:
        out.write(values.transpose(2, 0, 1))
        for key, value in settings.items():
            setattr(out, key, value)


@pytest.mark.parametrize(
    ("name", "driver"), [("x.tif", "GTiff"), ("x.img", "HFA"), ("x.dat", "GTiff")]
)
@pytest.mark.parametrize("own_gain", [False, True])
def test_a_header_describes_a_container_and_scaling_is_applied_once(name, driver, own_gain):
    raster(name, driver=driver, **({"scales": [1e-4] * 12} if own_gain else {}))
    Path("x.hdr").write_text(
        HEADER + "reflectance scale factor = 10000\n" + listed("bbl", [0] + [1] * 11)
    )
    for opened in (name, "x.hdr"):
        cube = hg.open(opened)
        assert_close(cube.read(), X / 1e4, 1e-7)
        assert (cube.wavelengths == CENTRES).all() and not cube.good_bands[0]


def test_another_files_header_is_not_used():
    write_envi(Path("x.img"), X[::-1], extra="reflectance scale factor = 100")
    raster("x.tif")
    raster("x.png", np.ones((6, 7, 1), "u1"), "PNG")
    assert (hg.open("x.tif").read() == X).all() and hg.open("x.png").shape == (6, 7, 1)
    assert_close(hg.open("x.hdr").read(), X[::-1] / 100, 1e-7)
    raster("y.tif", X[:4])
    Path("y.hdr").write_text(HEADER)
    with pytest.warns(hg.Notice, match="describes another image"):
        assert hg.open("y.tif").wavelengths is None


def test_gdals_notes_beside_an_envi_file():
    raster("x.img", driver="ENVI")
    with rasterio.open("x.img", "r+") as out:
        for band, centre in zip(out.indexes, CENTRES):
            out.update_tags(band, wavelength=centre / 1000, wavelength_units="um", fwhm=0.01)
        out.scales = [0.5] * 12
    cube = hg.open("x.img")
    assert (
        (cube.read() == X / 2).all() and (cube.wavelengths == CENTRES).all() and cube.fwhm[0] == 10
    )
    hg.save("x.img", hg.sam(cube.read(), X[0, :3]), overwrite=True)
    assert hg.open("x.img").wavelengths is None


def test_seconds_of_arc_and_a_coordinate_system_that_is_none():
    for fields in (
        "map info = {Geographic Lat/Lon,1,1,-421200,126000,1,1,WGS-84,units=Seconds}",
        "map info = {UTM,1,1,4e5,38e5,3,3,11,North,WGS-84}\ncoordinate system string = {None}",
    ):
        hg.save("out.tif", hg.open(write_envi(Path("x.img"), X, extra=fields)), overwrite=True)
        with rasterio.open("x.img") as right, rasterio.open("out.tif") as got:
            assert got.transform.almost_equals(right.transform, 1e-9) and got.crs


@pytest.mark.parametrize(
    "tags", [("FWHMOfBand", "GainOfBand"), ("wavelengthWidthOfBand", "gainOfBand")]
)
@pytest.mark.parametrize("suffix", ["TIF", "BSQ"])
def test_enmap_and_desis_by_image_xml_or_folder(tags, suffix):
    Path("product").mkdir()
    image, xml = Path(f"product/P-SPECTRAL_IMAGE.{suffix}"), Path("product/P-METADATA.xml")
    raster(image) if suffix == "TIF" else write_envi(image, X, "bsq")
    entries = [zip(("wavelengthCenterOfBand", *tags), (c, 7, c / 1e6)) for c in CENTRES]
    xml.write_text("<a>" + "".join(f"<{t}>{v}</{t}>" for band in entries for t, v in band) + "</a>")
    for opened in (image, xml, "product"):
        cube = hg.open(opened)
        assert_close(cube.read(), X * CENTRES / 1e6, 1e-7)
        assert (cube.wavelengths == CENTRES).all() and cube.fwhm[0] == 7
    assert_close(
        hg.open(hg.save("product/P-SPECTRAL_IMAGE_part.tif", cube[:2])).read(), cube[:2].read(), 0
    )


def test_dlrs_own_metadata(data):
    for archive in (data / "enmap").glob("*.zip"):
        zipfile.ZipFile(archive).extractall()
        text = next(Path(archive.stem).glob("*METADATA.XML")).read_text()
        centres, gains, offsets = (
            np.array([float(part.partition("<")[0]) for part in text.split(f"<{tag}OfBand>")[1:]])
            for tag in ("wavelengthCenter", "Gain", "Offset")
        )
        for image in Path(archive.stem).glob("*SPECTRAL_IMAGE*"):
            part = {"VNIR": slice(88), "SWIR": slice(88, None)}.get(image.stem[-4:], slice(None))
            image.unlink()
            raster(image, np.full((2, 3, len(centres[part])), 900, "u2"))
            cube = hg.open(image)
            assert_close(cube[0, 0], 900 * gains[part] + offsets[part], 1e-6)
            assert (cube.wavelengths == centres[part]).all()


def test_hyperion(cli):
    Path("EO1H").mkdir()
    counts = np.random.default_rng(0).integers(1, 9000, (6, 7, 242), "i2")
    counts[0] = 0
    for band in range(242):
        raster(f"EO1H/EO1H01_B{band + 1:03}_L1T.TIF", counts[..., [band]])
    Path("EO1H/EO1H01_MTL_L1T.TXT").write_text(
        "SCALING_FACTOR_VNIR = 40\nSCALING_FACTOR_SWIR = 50\n"
    )
    expected = np.where(counts > 0, counts / np.repeat([40, 50], [70, 172]), np.nan)
    for opened in ("EO1H", "EO1H/EO1H01_MTL_L1T.TXT"):
        cube = hg.open(opened)
        assert_close(cube.read(), expected, 1e-7)
        assert cube.good_bands.sum() == 198 and cube.transform == GRID
        assert "242 bands" in cli("info", opened)
    assert cube.wavelengths[[7, 56, 76, 223]] == pytest.approx(
        [426.82, 925.41, 912.45, 2395.5], abs=0.06
    )


def test_pages_of_a_tiff():
    pages = [Image.fromarray(X[..., band].astype("u2")) for band in range(12)]
    pages[0].save("x.tif", save_all=True, append_images=[*pages[1:], pages[0].resize((3, 3))])
    with pytest.warns(hg.Notice, match="1 of its pages have another size"):
        assert (hg.open("x.tif").read() == X).all()
    raster("tagged.tif", scales=[0.5] * 12)
    for name in ("x.tif", "tagged.tif"):
        Path("cut.tif").write_bytes(Path(name).read_bytes()[:-200])
        with pytest.raises(hg.InputError, match="truncated TIFF"):
            hg.open("cut.tif")
    rows = [Image.fromarray(row.astype("u2")) for row in X]
    rows[0].save(
        "y.tif", save_all=True, append_images=rows[1:], description='{"shape": [6, 7, 12]}'
    )
    with pytest.warns(hg.Notice, match="axes="):
        hg.open("y.tif")
    assert (hg.open("y.tif", axes="rows,cols,bands").read() == X).all()


def test_crism_and_lan(data):
    for source in (data / "pds").iterdir():
        Path(source.name).write_bytes(source.read_bytes())
    (image,) = Path().glob("*.img")
    stored = np.fromfile(image, "<f4").reshape(2, 107, 64).transpose(0, 2, 1)
    table = np.tile(np.linspace(360, 1050, 107, dtype="<f4")[:, None], 64)
    table[0], table[:, :3] = 65535, 65535
    table.tofile("cdr450924300802_wa0300020s_2.img")
    for opened in (image, image.with_suffix(".lbl")):
        cube = hg.open(opened)
        assert_close(cube.read(), np.where(stored == 65535, np.nan, stored), 0)
        assert (cube.wavelengths[1:] == table[1:, 9]).all() and not cube.good_bands[0]
    truth = hg.open(data / "lan/92AV3GT.GIS")
    assert (
        truth.crs is None
        and truth.read().astype("u1").tobytes() == (data / "lan/92AV3GT.GIS").read_bytes()[128:]
    )


@pytest.mark.parametrize(("dtype", "fill"), [("f4", -0.9999), ("i2", -9999)])
def test_avirises_smoothed_fill(dtype, fill):
    factors, values = np.linspace(0.97, 1.03, 12), X.astype(dtype)
    values[:, :2] = fill * factors
    cube = hg.open(write_envi(Path("x.img"), values, extra=listed("smoothing factors", factors)))
    assert hg.statistics(cube).count == 30 and np.isnan(cube[:, :2].read()).all()


@pytest.mark.parametrize(
    ("names", "centres"),
    [
        ("Band_503 Band_549 Band_600", [503, 549, 600]),
        ("B8 B9 B10", None),
        ("b451 b452 b453", None),
    ],
)
def test_wavelengths_in_band_names(names, centres):
    raster("x.tif", X[..., :3], descriptions=names.split())
    assert np.array_equal(hg.open("x.tif").wavelengths, centres)


def test_wavelengths_from_the_user(cli):
    np.save("x.npy", X)
    np.save("list.npy", CENTRES)
    files = {
        "column.txt": "\n".join(map(str, CENTRES / 1000)),
        "row.csv": ",".join(map(str, CENTRES)),
        "braces.txt": listed("wavelength", CENTRES),
        "numbered.txt": "".join(f"{i} {c} 9\n" for i, c in list(enumerate(CENTRES, 1))[::-1]),
        "named.csv": "band;FWHM (nm);centre (nm)\n"
        + "".join(f"B{i};9;{c:g},0\n" for i, c in enumerate(CENTRES)),
        "other.hdr": HEADER + listed("fwhm", [9] * 12),
    }
    for name, text in files.items():
        Path(name).write_text(text)
    for index, name in enumerate(["list.npy", *files]):
        cube = hg.open("x.npy", wavelengths=name)
        assert (cube.wavelengths == CENTRES).all(), name
        assert np.array_equal(cube.fwhm, [9] * 12 if index > 3 else None), name
    assert "400 to 500 nm" in cli("info x.npy --wavelengths row.csv --bands 400-500")
    with pytest.raises(hg.InputError, match="each of the 12 bands.*there are 11"):
        hg.open("x.npy", wavelengths=CENTRES[1:])


def test_the_panels_own_reflectance_and_references_in_any_file(cli):
    cube = hg.open(write_envi(Path("x.img"), X, extra=listed("wavelength", CENTRES)))
    white = np.random.default_rng(0).uniform(7000, 9000, (7, 12))
    np.save("white.npy", white)
    np.save("spectrum.npy", white[0])
    Path("panel.txt").write_text("".join(f"{nm}\t{40 + nm / 100}\n" for nm in range(300, 1100)))
    expected = X / white * (0.4 + CENTRES / 1e4)
    assert_close(cube.calibrate("white.npy", panel="panel.txt").read(), expected, 1e-6)
    assert_close(cube.calibrate("spectrum.npy", panel=0.5).read(), X / white[0] / 2, 1e-6)
    cli("mnf x.img --white white.npy --panel panel.txt --denoise -n 12 -o out.img")
    assert_close(hg.open("out.img").read(), expected, 1e-4)
    with pytest.raises(hg.InputError, match="above 0"):
        cube.calibrate(white, panel=0)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"%PDF-1.4 \xff\xfe", "PDF"),
        (b"\xd0\xcf\x11\xe0\xa1", "Save the sheet"),
        (b"\x1f\x8b\x08\0\0", "Unpack"),
        (b"PK\x03\x04\0\0", "Unpack"),
        (b"\x0e\x03\x13\x01\0", "HDF4"),
        (b"a\0\x00\xd8b\0c\0d", "no known format"),
    ],
)
def test_what_cannot_be_read_is_named(content, cause):
    Path("file.bin").write_bytes(content)
    for read in (hg.open, hg.read_library):
        with pytest.raises(hg.InputError, match=cause):
            read("file.bin")
