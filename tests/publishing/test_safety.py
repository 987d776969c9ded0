"""No lost work: kills, full disks, Ctrl-C, and what may be overwritten."""

import os
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import psutil
import pytest

import hsigpu as hg
from tests.helpers import mixed_scene, write_envi

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and resource limits")
KILLED_WRITER = """
import os, sys, hsigpu as hg
def die(step, done, total):
    if total / 2 < done < total:
        os.kill(os.getpid(), 9)
with hg.options(memory="1MB", overwrite=True, progress=die):
    hg.remove_continuum(hg.open("x.img"), out=sys.argv[1])
"""


@pytest.fixture
def folder(tmp_path):
    write_envi(tmp_path / "x.img", mixed_scene(120, 90)[0].astype("i2"))
    return tmp_path


def visible(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if ".hsigpu-partial" not in str(path)}


@posix
@pytest.mark.parametrize("name", ["old.img", "old.tif", "new.img"])
def test_a_killed_writer_leaves_nothing_that_looks_complete(folder, name):
    for earlier in ("old.img", "old.tif"):
        hg.save(folder / earlier, np.ones((2, 2)))
    before = visible(folder)
    assert subprocess.run([sys.executable, "-c", KILLED_WRITER, name], cwd=folder).returncode == -9
    assert visible(folder) == before and list(folder.glob(".hsigpu-partial*"))
    hg.save(folder / "next.img", np.ones((2, 2)))
    assert not list(folder.glob(".*"))


@posix
@pytest.mark.parametrize(
    "command",
    [
        "mnf x.img -o y.img",
        "mnf x.img -o y.tif",
        "mnf x.img -o y.npy",
        "analyze x.img -n 3 --skewers 50 -o y",
    ],
)
def test_running_out_of_space_keeps_earlier_results(folder, cli, command):
    import resource

    cli(command)
    before = visible(folder)
    largest = max(
        len(content) for path, content in before.items() if "y" in path.relative_to(folder).parts[0]
    )
    for room in (largest // 2, largest - 300):  # within a write, and while the file is closed
        done = subprocess.run(
            [sys.executable, "-m", "hsigpu", *command.split(), "--overwrite"],
            preexec_fn=lambda room=room: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
            capture_output=True,
            text=True,
        )
        assert (
            done.returncode == 1
            and "earlier results are intact" in done.stderr
            and "Traceback" not in done.stderr
        )
        assert visible(folder) == before and not list(folder.rglob(".*"))


@posix
def test_ctrl_c_stops_a_long_run_and_cleans_up(tmp_path):
    write_envi(tmp_path / "x.img", np.random.default_rng(0).integers(1, 999, (1500, 600, 24), "i2"))
    command = [
        sys.executable,
        "-m",
        "hsigpu",
        "analyze",
        "x.img",
        "-n",
        "3",
        "--skewers",
        "50000",
        "--device",
        "cpu",  # a GPU might be done before the signal
        "-o",
        "out",
    ]
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job ignores it
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=listen
    ) as process:
        next(line for line in process.stderr if line == "PPI ...\n")
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        # The pass itself would take a minute or more.
        assert process.wait(10) == 130 and "Traceback" not in process.stderr.read()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["x.hdr", "x.img"]


def test_an_interrupted_replacement_is_rolled_back(folder, monkeypatch):
    hg.save(folder / "y.img", np.ones((2, 2)))
    before, calls, replace = visible(folder), [], os.replace

    def failing(source, target):
        calls.append(source)
        if len(calls) == 4:
            raise KeyboardInterrupt
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(KeyboardInterrupt):
        hg.save(folder / "y.img", np.zeros((3, 3)), overwrite=True)
    assert visible(folder) == before


def test_results_are_replaced_only_on_request_and_inputs_never(folder, cli):
    cube = hg.open(folder / "x.img")
    hg.rx(cube, out=folder / "y.img")
    (folder / "link.img").symlink_to("x.img")
    before = visible(folder)
    with pytest.raises(hg.InputError, match="exists already"):
        hg.rx(cube, out=folder / "y.hdr")
    assert "--overwrite" in cli("mnf x.img -o y.img", code=2)
    for name in ("x.img", "x.hdr", "link.img"):
        with pytest.raises(hg.InputError, match="is an input"), hg.options(overwrite=True):
            hg.rx(cube, out=folder / name)
        with pytest.raises(hg.InputError, match="is an input"):
            hg.save(folder / name, cube.read(), like=cube, overwrite=True)
        assert "is an input" in cli("mnf x.img --overwrite -o", name, code=2)
    assert "is an input" in cli("mnf x.img --mask y.img --overwrite -o y.img", code=2)
    assert visible(folder) == before
    cli("mnf x.img -n 2 -o y.img --overwrite")
    cli("mnf x.img -n 3 -o x.dat")
    cli("endmembers x.img -n 3 -o x.sli")
    assert [hg.open(folder / name).shape[2] for name in ("y.img", "x.dat", "x.img", "x.hdr")] == [
        2,
        3,
        12,
        12,
    ]
    assert len(hg.read_library(folder / "x.sli")) == 3


def test_a_cube_does_not_read_the_file_that_replaced_its_own(folder):
    cube = hg.open(hg.save(folder / "y.img", np.ones((2, 2))))
    hg.save(folder / "y.img", np.zeros((3, 3), "i8"), overwrite=True)
    with pytest.raises(hg.InputError, match="replaced"):
        cube.read()


@pytest.mark.parametrize("kind", ["envi", "tif"])
def test_no_result_is_open_while_it_is_moved(folder, monkeypatch, kind):
    """Windows would refuse the move."""
    replace, held = os.replace, []

    def watching(source, target):
        held.extend(file.path for file in psutil.Process().open_files() if file.path == str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", watching)
    hg.analyze(folder / "x.img", n=3, skewers=20, out=folder / "out", format=kind, report=False)
    assert not held


@posix
def test_links_that_lead_nowhere(tmp_path):
    (tmp_path / "unmounted").symlink_to("absent")
    with pytest.raises(hg.InputError, match=r"the link .*unmounted leads nowhere"):
        hg.save(tmp_path / "unmounted" / "maps" / "x.npy", np.ones((2, 2)))
    (tmp_path / "x.npy.aux.xml").symlink_to("x.npy.aux.xml")
    assert (np.load(hg.save(tmp_path / "x.npy", np.ones((2, 2)))) == 1).all()
