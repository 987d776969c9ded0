"""Install what the tests need into .venv-test, then run ruff, mypy, import-linter and the tests."""

import argparse
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other arguments go to pytest.")
    parser.add_argument("--gpu", choices=("cuda12", "cuda13"), help="fail unless a GPU is used")
    arguments, for_pytest = parser.parse_known_args()
    folder = ROOT / (f".venv-{arguments.gpu}" if arguments.gpu else ".venv-test")
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True)

    packages = ["--editable", f".[test,{arguments.gpu}]" if arguments.gpu else ".[test]"]
    if arguments.gpu:
        os.environ["HSIGPU_REQUIRE_GPU"] = "1"
    elif sys.platform == "linux":
        # These need no GPU. Beside one, CuPy would prefer NVRTC 13 even to that of its own CUDA.
        packages += [
            "cupy-cuda13x>=14.2,<14.3",
            "nvidia-cuda-nvrtc>=13,<14",
            "nvidia-cuda-nvrtc-cu12",
        ]
    # Else every process that a test starts would compile all that it imports.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    workers = min(os.cpu_count() or 1, 2 if arguments.gpu else 8)
    for step in (
        ["pip", "install", "--quiet", "--no-compile", *packages],
        # An oracle only: its core needs none of the packages that it asks for.
        ["pip", "install", "--quiet", "--no-compile", "--no-deps", "mesma==1.0.8"],
        ["ruff", "check", "."],
        ["ruff", "format", "--check", "--quiet", "."],
        ["mypy"],
        ["lint-imports"],
        ["pytest", "-q", f"-n{workers}", "--dist=worksteal", *for_pytest],
    ):
        print("+", *step, flush=True)
        start = [python.with_name(step.pop(0))] if step == ["lint-imports"] else [python, "-m"]
        if code := subprocess.run([*start, *step], cwd=ROOT).returncode:
            sys.exit(code)


if __name__ == "__main__":
    main()
