"""ENVI images."""

import numpy as np

from hsigpu._errors import InputError
from hsigpu.data.cube import Cube
from hsigpu.data.metadata import Metadata
from hsigpu.formats.envi.fields import (
    aviris_table,
    describe_bands,
    is_library,
    raster_of,
    read_scaling,
)
from hsigpu.formats.envi.map_info import read_map_info
from hsigpu.formats.probe import Probe
from hsigpu.formats.scenes.format import SceneFormat, Wanted
from hsigpu.formats.scenes.gdal import open_gdal


def _open(probe: Probe, wanted: Wanted) -> Cube:
    assert probe.envi_pair is not None
    header, data = probe.envi_pair
    if wanted.variable is not None:
        raise InputError(f"{probe.path.name} is an ENVI image, which has no variables to choose.")
    if header.text("file type").lower() == "tiff":
        cube = open_gdal(data, None)
        cube._meta.files += (header.path,)
        return cube
    if is_library(header):
        raise InputError(f"{data.name} is a spectral library, not a scene: use read_library.")
    meta = Metadata("ENVI", (data, header.path))
    raster = raster_of(header, data, meta)
    bands = raster.shape[2]
    names = header.names("band names", bands)
    meta.band_names = names if names and len(names) == bands else None
    describe_bands(header, meta, bands)
    if meta.wavelengths is None and (table := aviris_table(data, "spc", meta)) is not None:
        meta.set_wavelengths(bands, table[:, 0], table[:, 1] if table.shape[1] > 1 else None)
    read_scaling(header, meta, bands, data if raster.dtype.kind in "iu" else None)
    meta.georeference = read_map_info(header.fields, meta, data)
    meta.class_names = header.names("class names")
    colors = header.numbers("class lookup")
    if colors is not None and len(colors) % 3 == 0 and ((colors >= 0) & (colors <= 255)).all():
        meta.class_colors = colors.astype(np.uint8).reshape(-1, 3)
    return Cube(raster, meta)


FORMAT = SceneFormat(lambda probe: probe.envi_pair is not None, _open)
