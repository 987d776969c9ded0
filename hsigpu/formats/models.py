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

HFBA, GAUSSIAN = "hsigpu-hfba", "hsigpu-gaussian"
VERSION = 1


def write_model(
    path: PathLike,
    format: str,
    description: dict[str, Any],
    arrays: dict[str, Any],
    overwrite: bool | None,
    inputs: tuple[Path, ...],
) -> None:
    target = as_path(path)
    text = json.dumps({"format": format, "version": VERSION, **description})
    with (
        protecting(inputs),
        staged([target], overwrite) as folder,
        (folder / target.name).open("wb") as file,
    ):
        np.savez_compressed(file, description=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_model(path: PathLike, format: str | None = HFBA) -> tuple[dict[str, Any], dict[str, Host]]:
    with reading(path) as file:
        try:
            arrays = {
                name: variable.load() for name, variable in numpy_contents(file).variables.items()
            }
            description = json.loads(arrays.pop("description").tobytes())
            found, version = description["format"], description["version"]
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{file.name} is damaged, or is no model ({error}).") from error
    if format not in (found, None):
        raise InputError(f"{file.name} holds a model of the kind {found}, not {format}.")
    if version != VERSION:
        raise InputError(
            f"{file.name} has the model format version {version}; this hsigpu reads {VERSION}. "
            "Upgrade hsigpu."
        )
    return description, arrays
