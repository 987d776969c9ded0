"""Field spectrometers, other people's tables, folders; and damage to any file that we parse."""

import csv
import struct
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hsigpu as hg
from tests.helpers import assert_close, listed, mixed_scene, write_envi

CENTRES = np.arange(400.0, 1000, 25)
SPECTRA = np.random.default_rng(0).uniform(0.1, 0.9, (3, 24)).round(4)
WHITE = np.linspace(900, 3000, 24)


def asd(spectrum, taken=True):
    head = bytearray(b"as7".ljust(484, b"\0"))
    head[186] = 1
    struct.pack_into("<ffB4xH", head, 191, 400, 25, 2, 24)
    between = struct.pack("<H16xH4s", 0xFFFF * taken, 4, b"note")
    return bytes(head) + (spectrum * WHITE).tobytes() + between + WHITE.tobytes()


def rows(*columns):
    return "".join("\t".join(f"{value:.4f}" for value in row) + "\n" for row in zip(*columns))


def sig(spectrum, centres=CENTRES):
    head = "/*** Spectra Vista SIG Data ***/\nname= x.sig\ndata= \n"
    return (head + rows(centres, WHITE, WHITE * spectrum, 100 * spectrum)).encode()


def sed(spectrum, heading="\tReflect. %", factor=100):
    head = f"Version: 2.2\nChannels: 24\nData:\nWvl\tRad. (Ref.)\tRad. (Target){heading}\n"
    return (
        head + rows(CENTRES, WHITE, WHITE * spectrum, *[factor * spectrum][: len(heading)])
    ).encode()


FIELD = {
    "leaf.asd": asd(SPECTRA[0]),
    "leaf.sig": sig(SPECTRA[0]),
    "comma.sig": sig(SPECTRA[0]).replace(b".", b","),
    "leaf.sed": sed(SPECTRA[0]),
    "fraction.sed": sed(SPECTRA[0], "\tReflect. [1.0]", 1),
    "bare.sed": sed(SPECTRA[0], ""),
}


@pytest.mark.parametrize("name", FIELD)
def test_a_field_file_is_one_reflectance_spectrum(cli, name):
    Path(name).write_bytes(FIELD[name])
    library = hg.read_library(name)
    assert library.names == [name[:-4]] and (library.wavelengths == CENTRES).all()
    assert_close(library.spectra, SPECTRA[:1], 1e-6)
    assert "1 of 24 bands" in cli("info", name)
    with pytest.raises(hg.InputError, match="read_library"):
        hg.open(name)


def test_overlapping_detectors(cli):
    Path("x.sig").write_bytes(sig(SPECTRA[0], np.r_[CENTRES[:12], CENTRES[12:] - 60]))
    with pytest.warns(hg.Notice, match="overlap"):
        assert_close(hg.read_library("x.sig").spectra[0], np.delete(SPECTRA[0], [11, 12]), 1e-9)


def test_a_folder_names_what_it_skips(cli):
    files = {"a/x.asd": asd(SPECTRA[0]), "b/x.sig": sig(SPECTRA[1]), "y.001": asd(SPECTRA[2])}
    files |= {"raw.asd": asd(SPECTRA[0], False), "notes.txt": b"sunny", "photo.jpg": b"."}
    for name, content in files.items():
        Path("day", name).parent.mkdir(parents=True, exist_ok=True)
        Path("day", name).write_bytes(content)
    with pytest.warns(hg.Notice, match="skipped: notes.txt, photo.jpg, raw.asd"):
        library = hg.read_library("day")
    assert library.names == ["a/x.asd", "b/x.sig", "y.001"]
    assert_close(library.spectra, SPECTRA, 1e-6)
    Path("day/cut.asd").write_bytes(asd(SPECTRA[0])[:700])
    with pytest.raises(hg.InputError, match="cut.asd is a damaged"):
        hg.read_library("day")


def test_real_field_files_and_exports(data):
    exported = np.loadtxt(data / "asd/ribb00001.asd.txt", delimiter=";", skiprows=1)
    library = hg.read_library(data / "asd/ribb00001.asd")
    assert_close([library.wavelengths, library.spectra[0]], exported.T, 1e-13)
    assert (
        len(hg.read_library(data / "asd")) == 5
        and len(hg.read_library(data / "ecostress_download")) == 2
    )
    for path in (*data.glob("sig/*"), *data.glob("sed/*")):
        lines = path.read_text("latin-1").splitlines()
        table = np.loadtxt([line for line in lines if line.strip()[:1].isdigit()])
        library = hg.read_library(path)
        found = set(zip(library.wavelengths, library.spectra[0]))
        assert found <= set(zip(table[:, 0], table[:, 3] / 100)) and len(found) > 0.95 * len(table)
        assert (np.diff(library.wavelengths) > 0).all() and library.names == [path.stem]
    for path, name in zip(sorted(data.glob("csv/[es]*")), ("sample name", "Position")):
        frame, library = pd.read_csv(path), hg.read_library(path)
        bands = [column for column in frame if column.isdigit()]
        assert_close(library.spectra, frame[bands], 1e-12)
        assert library.wavelengths.tolist() == list(map(float, bands)) and library.names == list(
            frame[name].str.strip()
        )
    specchio = list(csv.reader((data / "csv/Spectral_Space_3.csv").read_text().splitlines()))
    library = hg.read_library(data / "csv/Spectral_Space_3.csv")
    assert_close([library.wavelengths, library.spectra[0]], np.array(specchio[15:], float).T, 0)
    assert library.names == ["bog_pine.000"] and library.attributes["Altitude"] == [1266.1]


@pytest.mark.parametrize(
    ("text", "names", "centres", "attributes"),
    [
        (
            "name,SiO2,400,410,420,Rep1|a,55,.1,.2,.3,1|b,61,.4,.5,.6,2",
            "ab",
            [400, 410, 420],
            ["SiO2", "Rep1"],
        ),
        (
            "pH,CO2,X400,X410,X420,site|7.1,5,.1,.2,.3,a|6.5,6,.4,.5,.6,b",
            "ab",
            [400, 410, 420],
            ["pH", "CO2"],
        ),
        ("id,depth,b1,b2,b3|1,3,.1,.2,.3|2,4,.4,.5,.6", "12", None, ["depth"]),
        ("name,B8,B9,B11|a,.1,.2,.3|b,.4,.5,.6", "ab", None, []),
        (
            "id,wavelength,r|a,400,.1|a,410,.2|a,420,.3|b,400,.4|b,420,.6|b,410,.5",
            "ab",
            [400, 410, 420],
            [],
        ),
        (
            "wavelength,a,Wavenumber,b|400,.1,25000,.4|500,.2,20000,.5|625,.3,16000,.6",
            "ab",
            [400, 500, 625],
            [],
        ),
        ("# wl a b|400 .1 .4|410 .2 .5|420 .3 .6", "ab", [400, 410, 420], []),
        ("X400 X410 X420|a .1 .2 .3|b .4 .5 .6", "ab", [400, 410, 420], []),
        ("name,B1_400nm,B2_410nm,B3_420nm|a,.1,.2,.3|b,.4,.5,.6", "ab", [400, 410, 420], []),
        ("name,8,9,10|a,.1,.2,.3|b,.4,.5,.6", "ab", None, []),
        ("name,8um,9um,10um|a,.1,.2,.3|b,.4,.5,.6", "ab", [8e3, 9e3, 1e4], []),
        ("band,a,b|B8,.1,.4|B9,.2,.5|B10,.3,.6", "ab", None, []),
        (",a,b|400 nm,.1,.4|410 nm,.2,.5|420 nm,.3,.6", "ab", [400, 410, 420], []),
        ("sample,400,410,420|B1,.1,.2,.3|B2,.4,.5,.6", ["B1", "B2"], [400, 410, 420], []),
        ("1/cm,a,b|1000,.1,.4|1250,.2,.5|2000,.3,.6", "ab", [1e4, 8e3, 5e3], []),
        (
            "File Name,a,b|Gain,5,6|Note,,x|400,.1,.4|410,.2,.5|420,.3,.6",
            "ab",
            [400, 410, 420],
            ["Gain", "Note"],
        ),
        (
            "ENVI ASCII Plot File|Column 1: Wavenumber|Column 2: a|Column 3: b|"
            "1000 .1 .4|1250 .2 .5|2000 .3 .6",
            "ab",
            [1e4, 8e3, 5e3],
            [],
        ),
    ],
)
def test_what_headings_mean(cli, text, names, centres, attributes):
    Path("x.csv").write_text(text.replace("|", "\n"))
    library = hg.read_library("x.csv")
    assert library.spectra.tolist() == [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]
    assert library.names == list(names) and list(library.attributes) == attributes
    assert np.array_equal(library.wavelengths, centres)


@pytest.mark.parametrize("engine", ["scipy", "netcdf4"])
def test_a_packed_square_library_in_netcdf(cli, engine):
    values = np.array([[0.1, 0.2, 0.3], [0.4, np.nan, 0.6], [0.7, 0.8, 0.9]])
    data = xr.DataArray(
        values.T, {"wavelength": [400, 410, 420], "sample": ["a", "bb", "c"]}, name="r"
    )
    data.encoding = {"dtype": "i2", "scale_factor": 1e-4, "_FillValue": -1}
    data.to_netcdf("x.nc", engine=engine)
    library = hg.read_library("x.nc")
    assert_close(library.spectra, values, 1e-9)
    assert library.names == ["a", "bb", "c"]


def test_a_librarys_fill_may_be_wider_than_float64(cli):
    values = np.array([[1, 2, 3], [4, 2**62 + 1, 6]])
    data = xr.DataArray(values, {"sample": ["a", "b"], "wavelength": [400, 410, 420]}, name="r")
    data.assign_attrs(_FillValue=2**62 + 1).to_netcdf("x.nc", engine="netcdf4")
    assert_close(hg.read_library("x.nc").spectra, [[1, 2, 3], [4, np.nan, 6]], 0)


def test_frames_workbooks_and_images_of_one_line(cli):
    frame = pd.DataFrame(SPECTRA, list("abc"), CENTRES)
    frame.T.rename_axis("wavelength").to_excel("columns.xlsx")
    with pd.ExcelWriter("two.xlsx") as book:
        frame.to_excel(book, sheet_name="wet")
        (frame / 2).to_excel(book, sheet_name="dry")
    line = hg.Cube.from_array(SPECTRA[None], wavelengths=CENTRES)
    sources = [frame, frame.T, frame.reset_index(names="name").assign(SiO2=5), "columns.xlsx"]
    libraries = [*map(hg.read_library, sources), hg.read_library("two.xlsx", variable="wet")]
    assert all(library.names == list("abc") for library in libraries)
    for library in (
        *libraries,
        *(hg.read_library(hg.save(name, line)) for name in ("x.tif", "x.img")),
    ):
        assert (library.spectra == SPECTRA).all() and (library.wavelengths == CENTRES).all()
    assert "dry: 4 x 25" in cli("info two.xlsx")
    for spectra in (frame, frame.T, pd.DataFrame(SPECTRA)):
        assert (hg.classify(line, spectra) == [[1, 2, 3]]).all()
    with pytest.raises(hg.InputError, match="is a scene"):
        hg.read_library(hg.save("scene.tif", mixed_scene()[0]))


@pytest.fixture(scope="module")
def parsed(tmp_path_factory):
    """For each parser of our own: the file to damage, and what reads it."""
    folder = tmp_path_factory.mktemp("damaged")
    scene = np.ones((2, 3, 24), "i2")
    tables = {
        "specchio.csv": b"File Name,a\nGain,5\n"
        + rows(CENTRES, SPECTRA[0]).replace("\t", ",").encode(),
        "rows.csv": b"id,SiO2,B1,B2,B3\n1,5,.1,.2,.3\n2,6,.2,.3,.4\n",
        "plot.txt": b"ENVI ASCII Plot File\nColumn 1: Wavelength\nColumn 2: a\n"
        + rows(CENTRES, WHITE).encode(),
        "ecostress.txt": b"Name: a\nX Units: um\nY Units: %\nNumber of X Values: 1\n\n0.4 10\n",
    }
    cases = {name: (content, hg.read_library) for name, content in (FIELD | tables).items()}
    images = {
        stem: write_envi(folder / f"{stem}.img", scene) for stem in ("a", "P-SPECTRAL_IMAGE", "h")
    }
    band = '<PAMRasterBand band="1"><Scale>2</Scale><NoDataValue>0</NoDataValue></PAMRasterBand>'
    notes = "<GeoTransform>0,1,0,0,0,-1</GeoTransform>" + band * 24
    entry = "<wavelengthCenterOfBand>500</wavelengthCenterOfBand><GainOfBand>2</GainOfBand>"
    header = (folder / "h.hdr").read_text() + listed("smoothing factors", SPECTRA[0])
    header += "map info = {UTM, 1, 1, 4e5, 38e5, 3, 3, 11, North, WGS-84}"
    sidecars = {
        "a.img.aux.xml": f"<PAMDataset>{notes}</PAMDataset>",
        "P-METADATA.XML": f"<a>{entry * 24}</a>",
        "h.hdr": header,
    }
    for (name, text), image in zip(sidecars.items(), images.values()):
        cases[name] = text.encode(), lambda _, image=image: hg.open(image).read()
    cases["bands.txt"] = (
        rows(CENTRES, WHITE / 99).encode(),
        lambda path: hg.open(images["a"], wavelengths=path),
    )
    return folder, cases


@settings(max_examples=400)
@given(st.integers(0, 2**32))
def test_damaged_files_give_values_or_an_input_error(parsed, seed):
    (folder, cases), random = parsed, np.random.default_rng(seed)
    name = list(cases)[random.integers(len(cases))]
    content, read = bytearray(cases[name][0]), cases[name][1]
    for _ in range(random.integers(4)):
        at = (
            random.integers(180, 210)
            if name.endswith("asd") and seed % 2
            else random.integers(len(content))
        )
        choices = (
            random.bytes(1),
            b"",
            b"\n",
            b",",
            b"-",
            b"9" * 30,
            b"e999",
            b"nan",
            b"\xff\xff",
            b'"',
        )
        content[at : at + random.integers(3)] = choices[random.integers(len(choices))]
    (folder / name).write_bytes(content[: random.integers(len(content)) if seed % 3 == 0 else None])
    tracemalloc.start()
    try:
        with suppress(hg.InputError):
            read(folder / name)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
        (folder / name).write_bytes(cases[name][0])
