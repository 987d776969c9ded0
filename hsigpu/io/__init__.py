"""File formats, behind `Cube` and `Library`."""
