"""No output takes the place of a file that its call read or was given."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from hsigpu._errors import InputError
from hsigpu._options import current

_inputs: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)


@contextmanager
def protecting(inputs: Iterable[Path] = ()) -> Iterator[None]:
    """These files, and all opened in the block, are safe until the outermost block ends."""
    outer = _inputs.get()
    token = _inputs.set(set() if outer is None else outer)
    try:
        note_inputs(inputs)
        yield
    finally:
        _inputs.reset(token)


def note_inputs(files: Iterable[Path]) -> None:
    if (known := _inputs.get()) is not None:
        known.update(files)


def is_input(target: Path) -> bool:
    """Under any name, since links and case make several."""
    own = _identity(target)
    return own is not None and own in map(_identity, tuple(_inputs.get() or ()))


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        found = path.stat()
    except OSError:  # it is absent, or a link that leads nowhere
        return None
    return found.st_dev, found.st_ino


def check_apart(targets: list[Path]) -> None:
    if len({target.resolve() for target in targets}) < len(targets):
        raise InputError(
            f"two results would both be written to {targets[0].name}. Name them apart."
        )


def check_free(targets: Iterable[Path], overwrite: bool | None) -> None:
    existing = [target for target in targets if target.exists()]
    for target in existing:
        if is_input(target):
            raise InputError(f"{target} is an input, and is never replaced. Choose another name.")
        if target.is_dir():
            raise InputError(f"{target} is a folder, where a file is to be written.")
    if existing and not (current().overwrite if overwrite is None else overwrite):
        raise InputError(
            f"{existing[0]} exists already. Choose another name, or allow replacing it with "
            "--overwrite or hsigpu.options(overwrite=True)."
        )
