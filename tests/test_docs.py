"""Every example in the README and the docs is run here."""

import json
import re
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import h5py
import matplotlib
import numpy as np
import pytest
from rasterio import Affine
from rasterio.features import shapes
from rasterio.warp import transform_geom

import hsigpu as hg
from ci import api_reference
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# What the shell examples hold besides hsigpu's own commands, and what runs or covers it.
ELSEWHERE = (
    "python3 -m venv",
    "pip install",
    "python3 ci/test.py",
    "python bench/",
    "dask cuda worker",
)
REAL_FILES = {
    "aircraft.md": ["san_diego/dsc/Sandiego.mat"],
    "examples.md": [
        "cuprite/R*.mat",
        "geotiff/images/enmap_potsdam*",
        "speclib_envi/USGS_Mineral*",
        "speclib_envi/library_berlin*",
    ],
}
TABLES_SHOWN = {"aircraft.md": 1, "examples.md": 2, "classification.md": 1}


def make_the_files_that_examples_name():
    centres = np.linspace(400, 2450, 42)
    library = hg.simulate.materials(centres)
    truth = hg.simulate.scene(library, shape=(40, 36), snr=40)
    place = {"crs": "EPSG:32611", "transform": (15, 0, 500_000, 0, -15, 4_000_000)}
    cube = hg.Cube.from_array(truth.cube.read(), wavelengths=centres, **place)
    for name in ("scene.hdr", "lines/a.hdr", "lines/b.hdr"):
        hg.save(name, cube)
    hg.simulate.materials().save("materials.sli")
    hg.save("classes.hdr", truth.fractions.argmax(axis=2) + 1, like=cube, names=library.names)
    hg.save("truth.hdr", truth.fractions[..., 4] > 0.5, like=cube)
    for name, level in (("white.hdr", 0.9), ("dark.hdr", 0.01)):
        hg.save(name, np.full((3, 36, 42), level))
    table = np.c_[
        np.arange(108), truth.fractions[:3, :, 1].ravel(), cube[:3].read().reshape(108, -1)
    ]
    np.savetxt(
        "soils.csv",
        table,
        delimiter=",",
        header=",".join(["name", "carbon", *map(str, centres)]),
        comments="",
    )
    methane = np.where(centres > 2100, -np.exp(-(((centres - 2330) / 90) ** 2)), 0)
    np.savetxt("ch4.txt", np.c_[1:43, centres, methane], "%.6g")
    purest = truth.fractions.argmax(axis=2).astype("i2")
    for name, rows in (("training", slice(18)), ("test", slice(22, 40))):
        chosen = np.zeros((40, 36), bool)
        chosen[rows] = truth.fractions[rows].max(axis=2) > 0.4
        areas = [
            {
                "type": "Feature",
                "geometry": transform_geom(place["crs"], "EPSG:4326", shape),
                "properties": {"cover": library.names[int(code)]},
            }
            for shape, code in shapes(purest, chosen, transform=Affine(*place["transform"]))
        ]
        text = json.dumps({"type": "FeatureCollection", "features": areas})
        Path(f"{name}.geojson").write_text(text)
    with h5py.File("emit.nc", "w") as file:
        file["reflectance"] = cube.read()
        file["location/glt_y"], file["location/glt_x"] = np.indices((9, 9)) + 1
        file.attrs["geotransform"] = [-116.5, 0.0005, 0, 32.8, 0, -0.0005]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, cli, request):
    matplotlib.use("agg")
    text = page.read_text(encoding="utf-8")
    for pattern in REAL_FILES.get(page.name, ()):
        for path in request.getfixturevalue("data").glob(pattern):
            shutil.copy(path, ".")
    make_the_files_that_examples_name()
    if page.name == "gpu.md":
        request.getfixturevalue("gpu")
        hg.save("scene.hdr", hg.open("lines/a.hdr")[:12, :10], overwrite=True)
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        text = text.replace("8786", str(spare.getsockname()[1]))
    names, printed = {}, []
    with ExitStack() as servers:
        for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S):
            assert language in ("python", "sh", "text")
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
            for line in code.replace("\\\n", "").splitlines() if language == "sh" else ():
                words = shlex.split(line, comments=True)
                if line.startswith(("dask scheduler", "dask worker")):
                    server = servers.enter_context(
                        subprocess.Popen(
                            [sys.executable, "-m", *words[:-1]], stderr=subprocess.DEVNULL
                        )
                    )
                    servers.callback(server.kill)
                elif not line.startswith(ELSEWHERE) and words[1] not in ("bench", "doctor"):
                    assert words[0] == "hsigpu"
                    words = [
                        [str(p)]
                        for word in words[1:]
                        for p in (sorted(Path().glob(word)) if "/*" in word else [word])
                    ]
                    printed.append(
                        cli(*words, *(["--draws", "2"] if line.startswith("hsigpu study") else []))
                    )
    for output in printed[: TABLES_SHOWN.get(page.name, 0)]:
        rows = [row for row in output.splitlines() if row.startswith("|")]
        assert rows and all(row in text for row in rows), output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_api_reference_is_complete_and_current():
    assert set(" ".join(api_reference.GROUPS.values()).split()) == set(hg.__all__) - {
        "plot",
        "simulate",
    }
    assert api_reference.PAGE.read_text(encoding="utf-8") == api_reference.reference(), (
        "run ci/api_reference.py"
    )
