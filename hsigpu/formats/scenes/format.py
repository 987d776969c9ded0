"""What a scene format declares."""

from collections.abc import Callable
from pathlib import Path

from hsigpu._errors import InputError
from hsigpu._records import record
from hsigpu.data.cube import Cube
from hsigpu.formats.axes import Order
from hsigpu.formats.probe import Probe


@record
class Wanted:
    """variable: which array of a container. single_band: prefer its map to its scene.
    axes, band_count: what the caller has said of its stored order, and of its bands.
    """

    variable: str | None = None
    single_band: bool = False
    axes: Order | None = None
    band_count: int | None = None

    @property
    def band_counts(self) -> list[int]:
        return [] if self.band_count is None else [self.band_count]


@record
class SceneFormat:
    recognises: Callable[[Probe], bool]
    open: Callable[[Probe, Wanted], Cube]
    has_variables: bool = False


def refuse_axes(path: Path, wanted: Wanted) -> None:
    if wanted.axes is not None:
        raise InputError(
            f"{path.name} states the order of its axes itself: leave out axes= (--axes)."
        )
