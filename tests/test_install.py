"""Building and installing the package as users do."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest

import hsigpu as hg
from tests.conftest import ROOT, need


@pytest.mark.parametrize("compiled", [True, False])
def test_the_demo_runs_when_installed_outside_the_checkout(tmp_path, compiled):
    """As a wheel that is built from a git URL; and from that URL itself, without a compiler."""

    def run(*command, cwd=tmp_path):
        done = subprocess.run(command, cwd=cwd, env=settings, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    settings = {k: v for k, v in os.environ.items() if not k.startswith(("HSIGPU", "PYTHONPATH"))}
    settings |= {"HSIGPU_DEVICE": "cpu", "CXX": str(wrapper := tmp_path / "compiler")}
    if compiled:
        need(compiler := shutil.which("g++") or shutil.which("clang++"), "needs a C++ compiler")
        # Optimising takes minutes, and all the other tests run on an optimised build.
        wrapper.write_text(f'#!/bin/sh\nexec {compiler} "$@" -O0\n')
        wrapper.chmod(0o755)

    project = tmp_path / "project"
    shutil.copytree(
        ROOT / "hsigpu", project / "hsigpu", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "CMakeLists.txt", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, project)
    need(shutil.which("git"), "needs git")
    for step in (
        "init",
        "add .",
        "-c user.name=test -c user.email=test@example.invalid commit -m test",
    ):
        run("git", *step.split(), cwd=project)
    wanted = f"git+{project.as_uri()}"
    if compiled:
        run(
            sys.executable,
            "-m",
            "pip",
            "wheel",
            "--no-deps",
            "--no-index",
            "--no-build-isolation",
            wanted,
        )
        (wanted,) = tmp_path.glob("*.whl")
    # A bare environment that sees this one's packages, but not its link to the checkout.
    home = tmp_path / "environment"
    venv.create(home)
    paths = sysconfig.get_paths("venv", {"base": home, "platbase": home})
    (others := tmp_path / "others").mkdir()
    for package in Path(sysconfig.get_path("purelib")).iterdir():
        if "hsigpu" not in package.name:
            (others / package.name).symlink_to(package)
    Path(paths["purelib"], "others.pth").write_text(str(others))
    python = Path(paths["scripts"], "python")
    run(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--ignore-installed",
        wanted,
    )
    shutil.rmtree(project / "hsigpu")
    assert "fraction RMSE" in run(Path(paths["scripts"], "hsigpu"), "demo")
    kernels = json.loads((tmp_path / "hsigpu-demo/simulated/run.json").read_text())["kernels"]
    assert re.match(
        "compiled for" if compiled else r"array API.*Install a C\+\+17 compiler", kernels
    )
    assert ("NumPy, which is slower" in run(Path(paths["scripts"], "hsigpu"), "doctor")) != compiled
    check = "from hsigpu.kernels.cuda import variants; print(variants.__file__, "
    check += "'__global__' in variants.source('project'))"
    assert re.fullmatch(f"{re.escape(str(home))}.* True\n", run(python, "-c", check))
    assert Path(paths["purelib"], "hsigpu", "py.typed").exists()


def test_the_version_is_the_same_in_both_places():
    assert (
        tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"] == hg.__version__
    )
