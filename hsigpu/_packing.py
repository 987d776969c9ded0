"""No-data values, and the fill and scale that xarray leaves in attributes until it applies them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_FILL_ATTRIBUTES = ("_FillValue", "nodata", "missing_value")
_GAIN, _OFFSET = "scale_factor", "add_offset"
PACKING_ATTRIBUTES = (*_FILL_ATTRIBUTES, _GAIN, _OFFSET)
WIDEST_EXACT = 2**53  # of the integers in float64


def equal_to_nodata(raw: Any, nodata: float) -> Any:
    """A declared value may have passed through float64, so wider ones are compared in that."""
    return raw == (nodata if abs(nodata) < WIDEST_EXACT else float(nodata))


def nodata_in(dtype: np.dtype[Any], nodata: float | None) -> float | None:
    """The no-data value as the file's dtype holds it, or None where no value can equal it."""
    if nodata is None or not np.isfinite(float(nodata)) or dtype.kind == "b":
        return None
    if dtype.kind == "f":
        # The extreme float32 is often printed with a last digit that rounds beyond it.
        limit = float(np.finfo(dtype).max)
        if abs(nodata) > limit * (1 + 1e-6):
            return None
        return float(dtype.type(np.clip(nodata, -limit, limit)))
    info = np.iinfo(dtype)
    if nodata == float(info.max):  # which 64 bits round upwards
        return info.max
    return int(nodata) if nodata == int(nodata) and info.min <= nodata <= info.max else None


def fill_in_attributes(attrs: Mapping[str, Any], dtype: np.dtype[Any]) -> float | None:
    declared = (attrs[key] for key in _FILL_ATTRIBUTES if attrs.get(key) is not None)
    return nodata_in(dtype, next(declared, None))


def scaling_in_attributes(attrs: Mapping[str, Any]) -> tuple[Any, Any]:
    """The gain and the offset."""
    return attrs.get(_GAIN, 1.0), attrs.get(_OFFSET, 0.0)


def unpacked(raw: Any, attrs: Mapping[str, Any]) -> Any:
    """A NumPy array's true values, with NaN for fill. If nothing changes, nor does the dtype."""
    fill, (gain, offset) = fill_in_attributes(attrs, raw.dtype), scaling_in_attributes(attrs)
    if fill is not None and (missing := equal_to_nodata(raw, fill)).any():
        raw = np.where(missing, np.nan, raw)
    if np.any(np.not_equal(gain, 1)) or np.any(offset):
        return raw * np.asarray(gain, float) + offset
    return raw
