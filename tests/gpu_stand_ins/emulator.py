"""Launching the shipped CUDA text on NumPy arrays, in a program of its own."""

import os
import re
import struct
import subprocess
from functools import cache

import numpy as np
from numpy.lib.array_utils import byte_bounds

from tests.gpu_stand_ins.building import LaunchError, built

_FLAGS = {
    None: "-O1",
    "address": "-O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all",
    "thread": "-O1 -g -fsanitize=thread",
}
_SETTINGS = {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1"}


@cache
def _program(code, function, sanitizer):
    shared = r"auto& \2 = *(\1(*)\3)emulator::shared_memory(__LINE__, sizeof(\1\3));"
    text = re.sub(r"__shared__ (\w+) (\w+)(\[.*\]);", shared, code)
    text = (
        f'#include "program.h"\n#line 1\n{text}\nint main(int count, char**) '
        f"{{ constexpr auto k = &{function}; return emulator::serve<k>(k, count > 1); }}"
    )
    flags = _FLAGS[sanitizer].split()
    path = built(
        text, *flags, libraries=[built('#include "scheduler.cpp"', "-c", *flags, suffix=".o")]
    )
    command = [path]
    if sanitizer and subprocess.run(["setarch", "-R", "true"], capture_output=True).returncode == 0:
        command = [
            "setarch",
            "-R",
            path,
        ]  # older sanitizers fail under today's address randomisation
    return command, subprocess.check_output(
        [*command, "describe"], text=True, env=_environment()
    ).split()


def _environment():
    return os.environ | _SETTINGS


def _extent(array):
    """The bytes that a strided array spans, and where among them it starts."""
    low, high = byte_bounds(array)
    corner = array[tuple(slice(-1, None) if step < 0 else slice(1) for step in array.strides)]
    flat = np.lib.stride_tricks.as_strided(
        corner, ((high - low) // array.itemsize,), (array.itemsize,)
    )
    return flat.tobytes(), array.ctypes.data - low


class Kernel:
    """Called like a `cupy.RawKernel`, but it checks what CuPy would pass on unchecked."""

    def __init__(self, code, function, sanitizer=None, order=0):
        self.name, self._order = function, order
        self._command, self._parameters = _program(code, function, sanitizer)

    def check(self, grid, block, args):
        grid, block = (*grid, 1, 1)[:3], (*block, 1, 1)[:3]
        if (
            min(grid) < 1
            or grid[0] >= 2**31
            or grid[1] > 65535
            or grid[2] > 1
            or block[0] > 1024
            or block[1:] != (1, 1)
        ):
            raise LaunchError(f"{self.name}: illegal launch {grid} {block}")
        given = ["*" * isinstance(arg, np.ndarray) + np.asarray(arg).dtype.str[1:] for arg in args]
        if given != [parameter.replace("&", "*") for parameter in self._parameters]:
            raise LaunchError(f"{self.name} takes {self._parameters}, but got {given}")
        # Only a tile's raw values come with their strides.
        for arg in args[self._parameters[1] == "*b1" :]:
            if isinstance(arg, np.ndarray) and not arg.flags.c_contiguous:
                raise LaunchError(f"{self.name}: an array is not contiguous")
        return grid, block

    def __call__(self, grid, block, args):
        grid, block = self.check(grid, block, args)
        message = [struct.pack("7I", *grid, *block, self._order)]
        for arg in args:
            content, start = _extent(np.atleast_1d(arg))
            message += [struct.pack("2Q", len(content), start), content]
        done = subprocess.run(
            self._command,
            input=b"".join(message),
            capture_output=True,
            env=_environment(),
            timeout=300,
        )
        if done.returncode:
            raise LaunchError(f"{self.name}: {done.stderr.decode()[:3000]}")
        position = 0
        for arg, parameter in zip(args, self._parameters):
            if parameter.startswith("&"):
                arg[...] = np.frombuffer(done.stdout, arg.dtype, arg.size, position).reshape(
                    arg.shape
                )
                position += arg.nbytes
