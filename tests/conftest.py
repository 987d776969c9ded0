"""Backends, data and helpers for all tests."""

import importlib
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import hsigpu as hg
from hsigpu._arrays import namespace, to_host
from hsigpu.engine.executors import cuda, devices
from tests.gpu_stand_ins import cupy_double, emulator, streams

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

try:
    REAL_CUPY = importlib.import_module("cupy")
except ImportError:
    REAL_CUPY = None
HAS_GPU = devices.cuda_status()[0] > 0
if os.environ.get("HSIGPU_REQUIRE_GPU") and not HAS_GPU:
    raise pytest.UsageError(f"HSIGPU_REQUIRE_GPU is set, but {devices.cuda_status()[1]}")
CUPY = REAL_CUPY if HAS_GPU else cupy_double.install(REAL_CUPY)
ROOT = Path(__file__).parent.parent


def need(available, reason):
    """Skip what this machine cannot run, unless this is CI, which must run it."""
    if not available:
        (pytest.fail if os.environ.get("HSIGPU_REQUIRE_TOOLS") else pytest.skip)(reason)


@dataclass
class Backend:
    name: str
    module: object
    device: object = None

    def __call__(self, values, dtype=None):
        """A host array on this backend."""
        values = np.asarray(values, dtype)
        if self.name == "numpy":
            values = values.view()
            values.flags.writeable = False
            return values
        return self.module.asarray(
            values.copy(), **({"device": self.device} if self.device else {})
        )

    def host(self, result, dtype=None):
        """A result on the host, once it is seen to be in this namespace and on this device."""
        like = self(np.zeros(1))
        assert namespace(result) is namespace(like)
        assert result.device == like.device
        values = to_host(result)
        assert dtype is None or values.dtype == dtype
        return values


@pytest.fixture(params=["numpy", "plain", "strict", "cupy"])
def xp(request):
    """NumPy with and without the compiled kernels, array-api-strict's second device, and CuPy
    (without a GPU, the double unfused).
    """
    if request.param in ("numpy", "plain"):
        with hg.options(fused=request.param == "numpy"):
            yield Backend("numpy", np)
    elif request.param == "strict":
        strict = importlib.import_module("array_api_strict")
        yield Backend("strict", strict, strict.Device("device1"))
    else:
        if not HAS_GPU:
            request.getfixturevalue("pretended_gpu")
        with hg.options(fused=HAS_GPU):
            yield Backend("cupy", CUPY)


def _forget_gpu():
    devices.cuda_status.cache_clear()
    cuda.twins_of.cache_clear()


@pytest.fixture
def pretended_gpu():
    if HAS_GPU:
        pytest.skip("the test double of CuPy is not installed where there is a real GPU")
    vars(streams.gpu).update(vars(streams.Gpu(present=True)))
    _forget_gpu()
    yield streams.gpu
    streams.gpu.present = False
    _forget_gpu()


@pytest.fixture
def double(pretended_gpu):
    """The pretended GPU, for tests that launch the fused kernels on it."""
    need(not emulator.UNAVAILABLE, emulator.UNAVAILABLE)
    return pretended_gpu


@pytest.fixture
def gpu(request):
    """CuPy with the fused kernels: on a real GPU if there is one, else on the double."""
    if not HAS_GPU:
        request.getfixturevalue("double")
    return CUPY


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("HSIGPU_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("needs the real scenes and libraries that HSIGPU_TEST_DATA points to")
    return folder


@pytest.fixture(scope="session")
def pines():
    """Indian Pines as uint16, and its labels."""
    cube, labels = hg.indian_pines()
    return cube.read().astype(np.uint16), labels


def _split(word):
    """Text is split at spaces; a path, or each item of a list, is one argument."""
    return (
        word.split() if isinstance(word, str) else word if isinstance(word, list) else [str(word)]
    )


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in a fresh folder, checks its exit code, and returns what it printed."""
    from hsigpu.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*words, code=0):
        with pytest.raises(SystemExit) as stop:
            main([part for word in words for part in _split(word)])
        printed = "".join(capsys.readouterr())
        assert (stop.value.code or 0) == code, printed
        return printed

    return run
