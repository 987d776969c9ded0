"""Removing a folder without waiting for the disk to take its space back."""

import os
import shutil
import stat
import threading
from contextlib import suppress
from pathlib import Path

_LARGE_BYTES, _MOST_HELD = 2**20, 16


def remove_folder(folder: Path) -> None:
    """Its names are gone on return. A file's blocks are freed when its last descriptor closes,
    and that waits for the disk, so the large ones are held open and then closed by threads.
    """
    held = _open_large_files(folder)
    try:
        shutil.rmtree(folder, ignore_errors=True)
        while held and not folder.exists():
            _close_beside(held.pop())
    finally:
        for descriptor in held:
            os.close(descriptor)
        if held:  # Windows and NFS keep the names of open files
            shutil.rmtree(folder, ignore_errors=True)


def _close_beside(descriptor: int) -> None:
    try:
        threading.Thread(target=os.close, args=[descriptor], daemon=True).start()
    except RuntimeError:  # no thread is to be had
        os.close(descriptor)


def _open_large_files(folder: Path) -> list[int]:
    held: list[int] = []
    with suppress(OSError):
        for parent, _, names in os.walk(folder):
            for name in names:
                status = os.lstat(path := os.path.join(parent, name))
                large = stat.S_ISREG(status.st_mode) and status.st_size >= _LARGE_BYTES
                if large and len(held) < _MOST_HELD:
                    held.append(os.open(path, os.O_RDONLY))
    return held
