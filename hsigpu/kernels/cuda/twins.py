"""Compiling the CUDA twins on first use, and trusting each only once it matches its definition."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from hsigpu._errors import notice
from hsigpu.kernels.cuda.launch import Launcher
from hsigpu.kernels.cuda.memory import is_out_of_memory
from hsigpu.kernels.cuda.variants import choose_variant, functions_of, source
from hsigpu.kernels.place import Place
from hsigpu.kernels.tile import Tile
from hsigpu.kernels.variant import Variant


class Twins:
    """The fused kernels of one device.

    examples: gives the calls that a variant must get right.
    announce: is told of each step that may take a while.
    """

    def __init__(
        self, examples: Callable[[Variant, Place], list[Any]], announce: Callable[[str], None]
    ) -> None:
        self._examples, self._announce = examples, announce
        self._lock = threading.RLock()
        self._modules: dict[tuple[str, ...], Any] = {}
        self._launchers: dict[Variant, Launcher] = {}
        self.failures: dict[str, str] = {}

    def run(self, kernel: Callable[..., Any], tile: Tile, *args: Any) -> Any:
        """The kernel's result, or None if the array-API path has to give it."""
        variant = choose_variant(kernel.__name__, tile, *args)
        launcher = None if variant is None else self.trusted(variant, tile.place)
        return None if launcher is None else launcher.run(kernel, tile, *args)

    def trusted(self, variant: Variant, place: Place) -> Launcher | None:
        with self._lock:
            if variant.kernel not in self.failures and variant not in self._launchers:
                try:
                    self._launchers[variant] = self.checked(variant, place)
                except Exception as error:  # whatever the compiler or the driver raises
                    if is_out_of_memory(error):
                        raise
                    self._give_up(variant.kernel, error)
            return None if variant.kernel in self.failures else self._launchers[variant]

    def _give_up(self, kernel: str, error: Exception) -> None:
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        if reason not in self.failures.values():
            notice(
                f"the fused CUDA kernel '{kernel}' cannot be used ({reason}); the slower array-API "
                "path takes its place. Run `hsigpu doctor`."
            )
        self.failures[kernel] = reason

    def checked(self, variant: Variant, place: Place) -> Launcher:
        """The definition runs on the host: on the device, each of its steps would be compiled."""
        import cupy

        if (functions := functions_of(variant)) not in self._modules:
            self._announce(f"Compiling the CUDA kernel {functions[0]}, or loading it")
            self._modules[functions] = cupy.RawModule(
                code=source(*functions), options=("--std=c++17",), name_expressions=functions
            )
        launcher = Launcher(variant, self._modules[functions].get_function)
        places = Place(place.xp, place.device, can_peek=False), Place(np, "cpu")
        for example, on_host in zip(*(self._examples(variant, where) for where in places)):
            example.check(launcher, on_host)
        return launcher
