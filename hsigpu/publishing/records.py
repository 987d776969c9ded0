"""Run records: what a result was made from, written last so that it vouches for the result."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from hsigpu import __version__
from hsigpu._errors import collect_notices
from hsigpu._options import options
from hsigpu.publishing.staging import check_free, protecting, publish, staging_folder

FORMAT = "hsigpu-run"
VERSION = 1


@dataclass
class Run:
    """One result: files in a folder, and the record at `path` that lists them.

    expected: names that it will write, so that a clash shows before the work is done.
    details: what else the record holds, filled in on the way.
    """

    path: Path
    job: str
    inputs: list[Path]
    parameters: dict[str, Any]
    expected: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        files = [_described(path) for path in dict.fromkeys(path.resolve() for path in self.inputs)]
        self._identity = {"job": self.job, "inputs": files, "parameters": jsonable(self.parameters)}

    def is_complete(self) -> bool:
        """Whether the same inputs and parameters gave the files that are there now."""
        record = self._previous()
        if any(record.get(key) != value for key, value in self._identity.items()):
            return False
        files = {self.path.parent / name: size for name, size in self._outputs(record).items()}
        return bool(files) and all(
            path.is_file() and path.stat().st_size == size for path, size in files.items()
        )

    def summary(self) -> str:
        """What the command printed when it made the result."""
        return str(self._previous().get("summary", ""))

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """A hidden folder for the results. They and the record appear together, on success."""
        home = self.path.parent
        check_free([*(home / name for name in self.expected), self.path], None, self.inputs)
        made = [folder for folder in (home, *home.parents) if not folder.exists()]
        try:
            with staging_folder(home) as folder, collect_notices() as notices:
                with protecting(self.inputs), options(overwrite=True):
                    yield folder
                outputs = {
                    file.name: file.stat().st_size
                    for file in sorted(folder.iterdir())
                    if file.is_file()
                }
                record = {"format": FORMAT, "version": VERSION, "hsigpu": __version__}
                record |= {
                    "finished": datetime.now(UTC).isoformat(timespec="seconds"),
                    **self._identity,
                }
                record |= {**jsonable(self.details), "notices": notices, "outputs": outputs}
                (folder / self.path.name).write_text(json.dumps(record, indent=2) + "\n")
                # Headers follow their data, and the record follows everything.
                targets = [
                    *(home / name for name in sorted(outputs, key=lambda n: n.endswith(".hdr"))),
                    self.path,
                ]
                check_free(targets, None, self.inputs)
                stale = [
                    home / name for name in self._outputs(self._previous()) if name not in outputs
                ]
                publish(folder, targets)
        except BaseException:
            _remove_empty(made)
            raise
        for path in stale:
            if path.is_file() and not any(path.samefile(source) for source in self.inputs):
                path.unlink()

    def _previous(self) -> dict[str, Any]:
        try:
            record = json.loads(self.path.read_text())
        except (OSError, ValueError):
            return {}
        return record if isinstance(record, dict) and record.get("format") == FORMAT else {}

    @staticmethod
    def _outputs(record: dict[str, Any]) -> dict[str, int]:
        outputs = record.get("outputs")
        return (
            {n: s for n, s in outputs.items() if Path(n).name == n}
            if isinstance(outputs, dict)
            else {}
        )


def _described(path: Path) -> dict[str, Any]:
    status = path.stat()
    return {"path": str(path), "bytes": status.st_size, "modified_ns": status.st_mtime_ns}


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        if folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()


def jsonable(value: Any) -> Any:
    """Strict JSON: paths as text, arrays as lists, and "nan" or "inf" as text."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {str(key): jsonable(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(part) for part in value]
    if isinstance(value, Path):
        return str(value.resolve())
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
