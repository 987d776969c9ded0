"""Maps and charts as encoded images, for quicklook files and for pages."""

import io
import math
import warnings
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from hsigpu._arrays import Host
from hsigpu.io.palette import hex_colors
from hsigpu.report import views

_CLEAR = 255  # the palette entry for no-data
_SMALLEST_QUICKLOOK = 400
_INK = "#1c2430"


@dataclass(frozen=True, eq=False)
class Picture:
    """A map. It has a colour bar if it has `limits`, and a legend if it has `names`.

    color: the endmember's that it belongs to, if any.
    """

    title: str
    image: Any
    cmap: str | None = None
    limits: tuple[str, str] | None = None
    names: Sequence[str] = field(default_factory=tuple)
    color: str | None = None
    exact: bool = False


@cache
def ramp(cmap: str) -> Host:
    """255 colours of a colour-blind-safe map."""
    from matplotlib import colormaps

    return np.asarray(colormaps[cmap](np.linspace(0, 1, 255), bytes=True)[:, :3])


def scalar_picture(
    title: str,
    values: Host,
    limits: tuple[float, float] | None = None,
    cmap: str = "viridis",
    **more: Any,
) -> Picture:
    from PIL import Image

    low, high = limits or views.limits(values)
    indices = np.where(np.isfinite(values), views.levels(values, low, high, 254), np.uint8(_CLEAR))
    image = Image.fromarray(indices)
    image.putpalette(ramp(cmap).tobytes() + b"\xff\xff\xff")
    image.info["transparency"] = _CLEAR
    return Picture(
        title, image, cmap, more.pop("ends", None) or (f"{low:.3g}", f"{high:.3g}"), **more
    )


def color_picture(title: str, rgba: Host, **more: Any) -> Picture:
    from PIL import Image

    return Picture(title, Image.fromarray(rgba), **more)


def class_picture(title: str, labels: Host, names: Sequence[str]) -> Picture:
    return color_picture(title, views.label_rgba(labels, len(names)), names=names, exact=True)


def encode(image: Any, kind: str = "PNG", **settings: Any) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, kind, **settings)
    return buffer.getvalue()


def chart(draw: Callable[..., Any], subject: Any, size: tuple[float, float] = (5.2, 3.3)) -> bytes:
    """One of the `hsigpu.plot` helpers as a PNG, without a display or pyplot's global state."""
    from matplotlib.figure import Figure

    figure = Figure(size, dpi=130, layout="constrained")
    ax = figure.add_subplot()
    draw(subject, ax=ax)
    ax.spines[["top", "right"]].set_visible(False)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", pil_kwargs={"compress_level": 2})
    return buffer.getvalue()


def sheet(pictures: Sequence[Picture], columns: int | None = None) -> bytes:
    """A quicklook PNG of one or more pictures, each under its title and above its key."""
    from PIL import Image, ImageDraw, ImageFont

    font, (width, height) = ImageFont.load_default(14), pictures[0].image.size
    columns = columns or min(len(pictures), math.ceil(math.sqrt(len(pictures) * height / width)))
    zoom = max(1, (_SMALLEST_QUICKLOOK if len(pictures) == 1 else 300) // max(width, height))
    width, height = width * zoom, height * zoom
    cell = max(width, 260) + 16
    names = pictures[0].names
    per_line = max(
        1, cell // min(max((int(font.getlength(n)) + 36 for n in names), default=1), cell)
    )
    tall = (
        30
        + height
        + max(36 if pictures[0].limits else 8, 12 + 20 * math.ceil(len(names) / per_line))
    )
    canvas = Image.new("RGBA", (cell * columns, tall * math.ceil(len(pictures) / columns)), "white")
    pen = ImageDraw.Draw(canvas)
    for number, picture in enumerate(pictures):
        x, y = number % columns * cell + 8, number // columns * tall + 30
        if picture.color:
            pen.rectangle((x, y - 20, x + 12, y - 8), picture.color)
        pen.text(
            (x + 18 * bool(picture.color), y - 23), _one_line(picture.title, cell // 7), _INK, font
        )
        canvas.paste(
            picture.image.convert("RGBA").resize((width, height), Image.Resampling.NEAREST), (x, y)
        )
        y += height + 8
        if picture.cmap and picture.limits:
            left = x + int(font.getlength(picture.limits[0])) + 6
            canvas.paste(Image.fromarray(ramp(picture.cmap)[None]).resize((120, 12)), (left, y + 3))
            pen.text((x, y), picture.limits[0], _INK, font)
            pen.text((left + 126, y), picture.limits[1], _INK, font)
        for i, (name, color) in enumerate(zip(picture.names, hex_colors(len(picture.names)))):
            left, top = x + i % per_line * (cell // per_line), y + i // per_line * 20
            pen.rectangle((left, top + 3, left + 12, top + 15), color)
            pen.text((left + 18, top), _one_line(name, cell // 7), _INK, font)
    return encode(canvas, compress_level=1, compress_type=zlib.Z_RLE)


def _one_line(text: str, most: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= most else text[: most - 3] + "..."
