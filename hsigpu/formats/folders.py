"""Looking for the files beside a file, without listing a large folder again for each of them."""

import os
import re
from bisect import bisect_left
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeVar

_R = TypeVar("_R")
_known: ContextVar[dict[Hashable, Any] | None] = ContextVar("known", default=None)


@contextmanager
def folders_listed_once() -> Iterator[None]:
    """For a block in which no folder changes."""
    token = _known.set({})
    try:
        yield
    finally:
        _known.reset(token)


def remembered(key: Hashable, find: Callable[[], _R]) -> _R:
    if (known := _known.get()) is None:
        return find()
    if key not in known:
        known[key] = find()
    found: _R = known[key]
    return found


def files_starting(folder: Path, start: str) -> list[Path]:
    names = remembered(folder, lambda: sorted(os.listdir(folder)))
    onward = (names[i] for i in range(bisect_left(names, start), len(names)))
    paths = (folder / name for name in takewhile(lambda name: name.startswith(start), onward))
    return [path for path in paths if path.is_file()]


def named_like(folder: Path, pattern: str) -> list[Path]:
    """The files whose whole name matches, in any case."""
    names = remembered(folder, lambda: sorted(os.listdir(folder)))
    paths = (folder / name for name in names if re.fullmatch(pattern, name, re.I))
    return [path for path in paths if path.is_file()]
