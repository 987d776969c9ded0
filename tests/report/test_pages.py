"""The report, the visualizer and the plots."""

import base64
import io
import json
import re
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import hsigpu as hg
from tests.conftest import need
from tests.helpers import assert_close

MARKUP = "</script><img src=x onerror=alert(1)> $_{$"
FILE = "<b>bold&.img"


@pytest.fixture
def page():
    """A browser tab. The test fails if it logs an error or asks for anything but its own file."""
    browser_path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    need(browser_path, "needs Chromium or Chrome")
    problems = []
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=browser_path) as browser,
    ):
        tab = browser.new_page(viewport={"width": 1300, "height": 800}, offline=True)
        tab.on(
            "console",
            lambda message: message.type in ("error", "warning") and problems.append(message.text),
        )
        tab.on("pageerror", lambda error: problems.append(error))
        tab.on("dialog", lambda dialog: problems.append(dialog.message))
        tab.on(
            "request",
            lambda request: request.is_navigation_request() or problems.append(request.url),
        )
        yield tab
    assert not problems


@pytest.fixture
def truth(cli):
    made = hg.simulate.scene(hg.simulate.materials(np.linspace(400, 2450, 42))[:4], shape=(60, 50))
    values = made.cube.read()
    values[:6, :6], values[..., 20] = np.nan, np.nan
    hg.save(FILE, values, like=made.cube)
    hg.Library([MARKUP, "b", "c", "d"], made.endmembers.spectra, made.cube.wavelengths).save(
        "library.csv"
    )
    return made


@pytest.mark.parametrize(
    "command", ["analyze --skewers 200", "map --truth truth.npy --select *script*"]
)
def test_reports_open_cleanly_and_show_names_as_text(page, cli, truth, command):
    np.save("truth.npy", truth.fractions[..., 0] > 0.8)
    cli(command, FILE, "--library library.csv -o out")
    page.goto(Path("out/report.html").resolve().as_uri())
    text = page.inner_text("body")
    assert MARKUP in text and FILE in text and f"hsigpu {command.split()[0]} " in text
    assert (
        page.evaluate("[...document.images].filter(image => image.naturalWidth).length")
        == page.locator("img").count()
        > 10
    )
    assert page.locator("svg.chart").count() == 3 and page.locator("svg.chart path").count() > 30
    assert not page.locator("b, script").count()


def test_rotating_lassoing_exporting_and_unmixing(page, cli, truth):
    cli("explore", FILE, "-n 4 --skewers 500 -o page.html")
    page.goto(Path("page.html").resolve().as_uri())
    assert FILE in page.inner_text("h1")
    page.wait_for_function("() => Math.abs(view.frame[0][0]) < 0.995")
    page.click("#play")
    paused = page.evaluate("view.frame")
    page.wait_for_timeout(150)
    assert page.evaluate("view.frame") == paused
    box = page.locator("#cloud").bounding_box()

    def drag(points):
        page.mouse.move(box["x"] + points[0][0], box["y"] + points[0][1])
        page.mouse.down()
        for x, y in points[1:]:
            page.mouse.move(box["x"] + x, box["y"] + y)
        page.mouse.up()
        page.wait_for_function("() => !view.stale")

    drag([(300, 300), (330, 320)])
    assert page.evaluate("view.frame") != paused
    page.click("#lasso")
    places = np.array(page.evaluate("[...screen]")).reshape(-1, 2)
    corner = places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmax()]
    before = [page.locator(f"#{name}").screenshot() for name in ("spectra", "image")]
    drag((corner + np.array([(-12, -12), (12, -12), (12, 12), (-12, 12)])).tolist())
    chosen = np.array(page.evaluate("selection.map(i => [...positions[i]])"), int)
    assert (
        len(chosen)
        == (np.abs(places - corner).max(axis=1) < 12)[: page.evaluate("shown")].sum()
        > 0
    )
    assert all(
        page.locator(f"#{name}").screenshot() != old
        for name, old in zip(("spectra", "image"), before)
    )
    page.fill("#name", '="a", <i>b')
    page.click("#add")
    page.click("#adopt")
    page.locator("#classes button").nth(
        1
        + int(
            hg.sam(
                truth.cube[tuple(chosen[0])],
                hg.extract_endmembers(FILE, 4, skewers=500),
            ).argmin()
        )
    ).click()
    with page.expect_download() as download:
        page.click("#export")
    download.value.save_as("picked.csv")
    picked = hg.read_library("picked.csv")
    assert picked.names[0] == '="a", <i>b' and len(picked) == 4
    assert_close(picked.spectra[0], hg.open(FILE).read()[tuple(chosen.T)].mean(axis=0), 1e-6)
    cli("unmix", FILE, "--library picked.csv -o fractions.tif")
    assert hg.open("fractions.tif").read()[tuple(chosen.T)][:, 0].mean() > 0.9


def test_purity_pixels_and_regions_in_a_narrow_window(page, cli, truth):
    values = np.rint(truth.cube.read() * 10_000).astype("i2")
    hg.save("counts.img", values, like=truth.cube)
    cli("explore counts.img -n 4 --skewers 500 --components 5 -o page.html")
    cli("analyze counts.img -n 4 --skewers 500 -o result")
    page.set_viewport_size({"width": 420, "height": 800})
    page.goto(Path("page.html").absolute().as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 420
    rows = json.loads(Path("result/run.json").read_text())["endmembers"]
    assert page.evaluate("data.endmemberPositions") == [[r["row"], r["column"]] for r in rows]

    page.click("#play")
    assert page.inner_text("#share") == "10%"
    before = page.locator("#cloud").screenshot()
    page.locator("#purity").fill("30")
    page.wait_for_function("() => !view.stale")
    assert page.inner_text("#share") == "1%" and page.locator("#cloud").screenshot() != before

    page.locator("#image").scroll_into_view_if_needed()
    box, scale = page.locator("#image").bounding_box(), page.evaluate("imageScale")

    def move(row, col):
        page.mouse.move(box["x"] + col * scale, box["y"] + row * scale)

    move(33.5, 7.5)
    page.mouse.down()
    page.mouse.up()
    assert "row 33, column 7 selected" in page.inner_text("#status")
    good = truth.cube.good_bands
    assert (
        np.array(page.evaluate("[...spectra[selection[0]]]"))[good] == values[33, 7, good]
    ).all()

    move(10, 20)
    page.mouse.down()
    for corner in ((10, 31), (16, 31), (16, 20)):
        move(*corner)
    page.mouse.up()
    page.click("#add")
    with page.expect_download() as download:
        page.click("#export")
    download.value.save_as("region.csv")
    mean = values[10:16, 20:31].mean(axis=(0, 1))
    assert_close(hg.read_library("region.csv").spectra[0, good], mean[good], 1e-9)


def test_the_report_marks_endmembers_and_shows_what_the_count_rests_on(page, cli, truth):
    cli("analyze", [FILE], "--skewers 200 --unmixing scaled -o result")
    page.goto(Path("result/report.html").absolute().as_uri())
    image = page.locator("img").first.bounding_box()
    rows = json.loads(Path("result/run.json").read_text())["endmembers"]
    rings = [ring.bounding_box() for ring in page.locator(".mark").all()]
    places = [
        [
            (r["y"] + 8 - image["y"]) / image["height"] * 60,
            (r["x"] + 8 - image["x"]) / image["width"] * 50,
        ]
        for r in rings
    ]
    assert np.floor(places).tolist() == [[row["row"], row["column"]] for row in rows]
    assert page.locator('svg[aria-label="Misfit against n"]').count() == 1
    assert page.locator('img[alt="Brightness"]').count() == 1


def test_no_data_is_transparent_and_in_no_stretch(cli, truth):
    values = truth.cube.read()
    values[:30] = -9999
    hg.save("holes.img", values, like=truth.cube)
    hg.analyze(hg.open("holes.img", nodata=-9999), n=3, skewers=50, out="out")
    maps = re.findall(r'class="map[^>]*base64,([^"]*)', Path("out/report.html").read_text())
    pictures = [
        np.asarray(Image.open(io.BytesIO(base64.b64decode(text))).convert("RGBA")) for text in maps
    ]
    assert len(pictures) == 15 and all(
        not p[:30, :, 3].any() and p[30:, :, 3].all() for p in pictures
    )
    assert np.ptp(pictures[0][30:, :, 0]) == 255


@pytest.mark.parametrize("shape", [(512, 614), (9000, 150)])
def test_the_report_stays_small_even_for_pure_noise(tmp_path, shape):
    x = np.random.default_rng(0).integers(1, 999, (*shape, 12), "i2")
    hg.analyze(x, n=10, skewers=30, unmixing="scls", out=tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 5e6


def test_plots_draw_on_the_given_axes_with_gaps_and_fixed_colours(truth):
    result = hg.analyze(hg.open(FILE), n=4, skewers=50)
    curve = hg.roc(result.fractions[..., 0], result.classes == 1)
    subjects = {
        "rgb": truth.cube,
        "image": result.residual,
        "classes": result.classes,
        "spectra": result.endmembers,
    }
    subjects |= {
        "eigenvalues": result.transform,
        "convergence": result,
        "roc": curve,
        "detection_rate": {"a": curve},
    }
    subjects["weights"] = hg.HFBAClassifier().fit(truth.endmembers)
    assert set(subjects) == set(hg.plot.__all__)
    drawn = {
        name: getattr(hg.plot, name)(subject, ax=Figure().add_subplot())
        for name, subject in subjects.items()
    }
    line = drawn["spectra"].lines[1]
    assert (
        np.isnan(line.get_ydata()[20])
        and drawn["rgb"].get_title() == "True colour: 650, 550, 450 nm"
    )
    assert (
        matplotlib.colors.to_hex(
            drawn["classes"].images[0].get_array()[result.classes == 2][0] / 255
        )
        == line.get_color()
    )
    assert drawn["convergence"].lines[0].get_ydata()[-1] == (result.ppi > 0).sum()
    backwards = hg.plot.spectra(
        hg.Library(None, [3, 1, 2], [700, 500, 600]), ax=Figure().add_subplot()
    )
    assert backwards.lines[0].get_xydata().tolist() == [[500, 1], [600, 2], [700, 3]]
    assert (
        "4 endmembers" in repr(result)
        and "60 x 50 x 42" in repr(truth.cube)
        and "400-2450 nm" in repr(truth.endmembers)
    )
