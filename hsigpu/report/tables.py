"""Rows of values as text and as CSV."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

Rows = Sequence[Mapping[str, Any]]


def cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return (
            "0"
            if abs(value) < 1e-12
            else f"{value:,.0f}"
            if 1e4 <= abs(value) < 1e9
            else f"{value:.4g}"
        )
    return f"{value:,}" if isinstance(value, int) else str(value)


def as_text(rows: Rows) -> str:
    """Aligned columns, which also read as a Markdown table."""
    cells = [
        list(rows[0]),
        *([" ".join(cell_text(value).split()) for value in row.values()] for row in rows),
    ]
    widths = [max(3, *map(len, column)) for column in zip(*cells)]
    textual = [
        any(isinstance(value, str) for value in column)
        for column in zip(*(row.values() for row in rows))
    ]
    lines = [
        [c.ljust(w) if left else c.rjust(w) for c, w, left in zip(line, widths, textual)]
        for line in cells
    ]
    lines.insert(1, ["-" * (w - 1) + ("-" if left else ":") for w, left in zip(widths, textual)])
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def write_rows(path: Path, rows: Rows) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
