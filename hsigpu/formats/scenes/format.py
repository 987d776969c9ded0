"""What a scene format declares."""

from collections.abc import Callable
from dataclasses import dataclass

from hsigpu.data.cube import Cube
from hsigpu.formats.probe import Probe


@dataclass(frozen=True)
class Wanted:
    """variable: which array of a container. single_band: prefer its map to its scene."""

    variable: str | None = None
    single_band: bool = False


@dataclass(frozen=True)
class SceneFormat:
    recognises: Callable[[Probe], bool]
    open: Callable[[Probe, Wanted], Cube]
    has_variables: bool = False
