"""A file that is about to be read, and what formats recognise it by."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from hsigpu._arrays import PathLike, as_path
from hsigpu._errors import InputError
from hsigpu.formats.envi.files import DATA_SUFFIXES, find_data, find_header, is_header
from hsigpu.formats.envi.header import Header


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """An existing path; the system's complaints about it become input errors."""
    file = as_path(path)
    try:
        if not file.exists():
            raise InputError(f"{file} does not exist.")
        yield file
    except IsADirectoryError as error:
        raise InputError(f"{file} is a folder: name the file within it.") from error
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error}") from error


class Probe:
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self._head = file.read(16)
        if not self._head and not find_header(path):  # with one, the ENVI reader names both sizes
            raise InputError(f"{path.name} is empty.")

    def starts_with(self, *marks: bytes) -> bool:
        """Unless it is named as raw pixels and has a header: those can start with any bytes."""
        path = self.path
        return self._head.startswith(marks) and not (
            path.suffix.lower() in DATA_SUFFIXES and find_header(path)
        )

    @cached_property
    def envi_pair(self) -> tuple[Header, Path] | None:
        """The header and the data file, if this is either."""
        path = self.path
        if is_header(path):
            return Header(path), find_data(path)
        if path.suffix.lower() == ".hdr":
            raise InputError(f"{path.name} is not an ENVI header: its first line must be ENVI.")
        header = find_header(path)
        return None if header is None else (Header(header), path)
