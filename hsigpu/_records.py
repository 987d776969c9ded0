"""Private records that are quick to define."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

_T = TypeVar("_T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def record(cls: type[_T]) -> type[_T]:
    """A dataclass that mypy holds frozen. It gets only `__init__`: each further method would be
    compiled anew at the start of every command. So it equals only itself.
    """
    cls.__doc__ = cls.__doc__ or cls.__name__  # or one is made from the signature
    return dataclass(cls, eq=False, repr=False)
