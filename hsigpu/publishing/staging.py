"""Outputs that appear whole or not at all, and never in place of an input."""

import os
import shutil
import socket
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from hsigpu._errors import InputError
from hsigpu._options import current
from hsigpu.data.raster import close_files_in

_PREFIX = ".hsigpu-partial-"
_inputs: ContextVar[tuple[Path, ...]] = ContextVar("inputs", default=())


@contextmanager
def protecting(inputs: Iterable[Path]) -> Iterator[None]:
    """Within the block, no output may take the place of these files."""
    token = _inputs.set((*_inputs.get(), *inputs))
    try:
        yield
    finally:
        _inputs.reset(token)


def check_free(
    targets: Iterable[Path], overwrite: bool | None, inputs: Iterable[Path] = ()
) -> None:
    existing = [target for target in targets if target.exists()]
    protected = [path for path in (*inputs, *_inputs.get()) if existing and path.exists()]
    for target in existing:
        if any(target.samefile(path) for path in protected):
            raise InputError(f"{target} is an input, and is never replaced. Choose another name.")
        if target.is_dir():
            raise InputError(f"{target} is a folder, where a file is to be written.")
    if existing and not (current().overwrite if overwrite is None else overwrite):
        raise InputError(
            f"{existing[0]} exists already. Choose another name, or allow replacing it with "
            "--overwrite or hsigpu.options(overwrite=True)."
        )


@contextmanager
def staged(
    targets: Sequence[Path], overwrite: bool | None, inputs: Sequence[Path] = ()
) -> Iterator[Path]:
    """A hidden folder in which to write the targets, which are moved into place on success."""
    check_free(targets, overwrite, inputs)
    with staging_folder(targets[0].parent) as folder:
        yield folder
        check_free(targets, overwrite, inputs)
        publish(folder, targets)


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    mine = f"{_PREFIX}{socket.gethostname()}-"
    try:
        parent.mkdir(parents=True, exist_ok=True)
        _sweep(parent, mine)
        folder = Path(tempfile.mkdtemp(prefix=f"{mine}{os.getpid()}-", dir=parent))
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{parent} cannot be written to as a folder: {error.strerror}.") from error
    try:
        yield folder
    finally:
        close_files_in(folder)
        shutil.rmtree(folder, ignore_errors=True)


def _sweep(parent: Path, mine: str) -> None:
    """Remove what killed processes of this machine have left."""
    for name in os.listdir(parent):
        if name.startswith(mine) and (pid := name[len(mine) :].partition("-")[0]).isdigit():
            import psutil

            if not psutil.pid_exists(int(pid)):
                shutil.rmtree(parent / name, ignore_errors=True)


def publish(folder: Path, targets: Sequence[Path]) -> None:
    """Move staged files into place. The last one (a header or a record) vouches for the rest."""
    close_files_in(folder)
    for target in targets:
        with (folder / target.name).open("rb+") as file:
            os.fsync(file.fileno())
    # Old files leave in reverse order first, so that an old header never describes new data.
    retired = Path(tempfile.mkdtemp(dir=folder))
    moves = [(t, retired / t.name) for t in reversed(targets) if len(targets) > 1 and t.exists()]
    moves += [(folder / target.name, target) for target in targets]
    done = []
    try:
        for source, destination in moves:
            done.append((source, destination))
            os.replace(source, destination)
    except BaseException:
        for source, destination in reversed(done) if len(targets) > 1 else ():
            if destination.exists() and not source.exists():
                os.replace(destination, source)
        raise
    for target in targets:  # GDAL's cached statistics would describe the old values
        target.with_name(target.name + ".aux.xml").unlink(missing_ok=True)
