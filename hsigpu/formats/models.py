"""Saved models: a NumPy archive of plain arrays with a JSON description. Nothing is pickled."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from hsigpu._arrays import Host, PathLike, as_path
from hsigpu._errors import InputError
from hsigpu.formats.probe import reading
from hsigpu.formats.scenes.numpy_files import numpy_contents
from hsigpu.publishing.protection import protecting
from hsigpu.publishing.staging import staged

FORMAT = "hsigpu-hfba"
VERSION = 1


def write_model(
    path: PathLike,
    description: dict[str, Any],
    arrays: dict[str, Any],
    overwrite: bool | None,
    inputs: tuple[Path, ...],
) -> None:
    target = as_path(path)
    text = json.dumps({"format": FORMAT, "version": VERSION, **description})
    with (
        protecting(inputs),
        staged([target], overwrite) as folder,
        (folder / target.name).open("wb") as file,
    ):
        np.savez_compressed(file, description=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_model(path: PathLike) -> tuple[dict[str, Any], dict[str, Host]]:
    with reading(path) as file:
        try:
            arrays = {
                name: variable.load() for name, variable in numpy_contents(file).variables.items()
            }
            description = json.loads(arrays.pop("description").tobytes())
            version = description["version"] if description["format"] == FORMAT else None
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{file.name} is damaged, or is no HFBA model ({error}).") from error
    if version != VERSION:
        raise InputError(
            f"{file.name} has the model format version {version}; this hsigpu reads {VERSION}. "
            "Upgrade hsigpu."
        )
    return description, arrays
