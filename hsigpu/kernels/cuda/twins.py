"""Compiling the CUDA twins on first use, and trusting each only once it matches its definition."""

import threading
from collections.abc import Callable
from typing import Any

from hsigpu._errors import notice
from hsigpu.kernels.cuda.launch import Launcher
from hsigpu.kernels.cuda.variants import choose_variant, source
from hsigpu.kernels.place import Place
from hsigpu.kernels.tile import Tile
from hsigpu.kernels.variant import Variant


class Twins:
    """The fused kernels of one device. `examples` gives the calls that a variant must get right."""

    def __init__(self, examples: Callable[[Variant, Place], list[Any]]) -> None:
        self._examples = examples
        self._lock = threading.RLock()
        self._functions: dict[str, Any] = {}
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
                    launcher = Launcher(variant, self.compiled)
                    for example in self._examples(
                        variant, Place(place.xp, place.device, can_peek=False)
                    ):
                        example.check(launcher)
                    self._launchers[variant] = launcher
                except MemoryError:
                    raise
                except Exception as error:  # whatever the compiler or the driver raises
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

    def compiled(self, function: str) -> Any:
        import cupy

        if function not in self._functions:
            module = cupy.RawModule(
                code=source(function), options=("--std=c++17",), name_expressions=[function]
            )
            self._functions[function] = module.get_function(function)
        return self._functions[function]
