"""Noticing a TIFF file's missing end. GDAL passes over the pages and tags that were there."""

import struct
from pathlib import Path

from hsigpu._errors import InputError

_VALUE_BYTES = {3: 2, 8: 2, 4: 4, 9: 4, 11: 4, 13: 4, 5: 8, 10: 8, 12: 8, 16: 8, 17: 8, 18: 8}


def check_whole(path: Path) -> None:
    size, seen = path.stat().st_size, set[int]()
    with path.open("rb") as file:
        mark = file.read(4)
        order, big = "<" if mark[:2] == b"II" else ">", b"+" in mark
        word = "Q" if big else "I"

        def take(layout: str) -> tuple[int, ...]:
            return struct.unpack(order + layout, file.read(struct.calcsize(order + layout)))

        try:
            (page,) = take("4xQ" if big else "I")
            while page and page not in seen:
                seen.add(page)
                file.seek(min(page, size))
                for _ in range(take("Q" if big else "H")[0]):
                    _, kind, count, place = take(f"HH{word}{word}")
                    length = count * _VALUE_BYTES.get(kind, 1)
                    if length > 4 + 4 * big and place + length > size:
                        raise EOFError
                (page,) = take(word)
        except (EOFError, struct.error):
            raise InputError(
                f"{path.name} is a damaged or truncated TIFF file. Copy it again."
            ) from None
