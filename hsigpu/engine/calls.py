"""What every public function does first."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from hsigpu.data.provenance import files_behind
from hsigpu.engine.blas import one_blas_thread
from hsigpu.publishing.protection import protecting

_P = ParamSpec("_P")
_R = TypeVar("_R")


def public_call(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Protect the files that it is given or opens, and hold BLAS to one thread."""

    @wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        given = (file for value in (*args, *kwargs.values()) for file in files_behind(value))
        with protecting(given), one_blas_thread():
            return function(*args, **kwargs)

    return call
