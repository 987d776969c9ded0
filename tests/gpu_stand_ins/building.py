"""Compiling for the emulator, with a cache that test workers share."""

import hashlib
import os
import platform
import shutil
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
UNAVAILABLE = (
    None
    if shutil.which("g++") and platform.system() == "Linux"
    else "the CUDA emulator needs Linux and g++"
)
_FLAGS = ("-std=c++17", "-w", "-pipe", "-U_FORTIFY_SOURCE", f"-I{HERE}")


class LaunchError(RuntimeError):
    pass


def _digest(*parts):
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@cache
def _folder():
    sources = [path.read_text() for path in sorted([*HERE.glob("*.h"), *HERE.glob("*.cpp")])]
    folder = Path(tempfile.gettempdir(), f"hsigpu-emulator-{os.getuid()}")
    folder.mkdir(0o700, exist_ok=True)
    (folder := folder / _digest(sources)).mkdir(exist_ok=True)
    return folder


def built(text, *flags, language="c++", libraries=(), suffix=""):
    """The file that g++ makes of this text."""
    path = _folder() / (_digest(text, flags, libraries) + suffix)
    if not path.exists():
        fresh = path.with_suffix(f".{threading.get_native_id()}")
        (source := Path(f"{fresh}.txt")).write_text(text)
        command = [
            "g++",
            *_FLAGS,
            *flags,
            "-x",
            language,
            source,
            "-xnone",
            *libraries,
            "-o",
            fresh,
        ]
        done = subprocess.run(command, text=True, capture_output=True)
        source.unlink()
        if done.returncode:
            raise LaunchError(done.stderr[:3000])
        fresh.replace(path)
    return path
