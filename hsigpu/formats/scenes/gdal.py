"""Reading GeoTIFF, and whatever else GDAL reads, through rasterio."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hsigpu._arrays import Host
from hsigpu._errors import InputError, listing, require
from hsigpu.data.cube import Cube
from hsigpu.data.metadata import Georeference, Metadata, check_dimensions
from hsigpu.formats.probe import Probe
from hsigpu.formats.rasters.chunked import ChunkedRaster
from hsigpu.formats.scenes.format import SceneFormat, Wanted

# GDAL's default block cache is 5% of all memory, and strips are cached here already.
GDAL_SETTINGS = {"GDAL_CACHEMAX": 32 * 2**20}


def open_dataset(name: str | Path, *args: Any, **kwargs: Any) -> Any:
    rasterio = require("rasterio", "io", f"{Path(name).name}: this format")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        return rasterio.open(name, *args, **kwargs)


class _GdalRaster(ChunkedRaster):
    def __init__(self, path: Path, dataset: Any, masked: bool, parts: tuple[Path, ...]) -> None:
        shape = dataset.height, dataset.width, dataset.count
        dtype = np.result_type(*dataset.dtypes, *([np.float32] if masked else []))
        by_band = getattr(dataset.interleaving, "name", "") != "pixel"
        chunk = *dataset.block_shapes[0], 1 if by_band else dataset.count
        super().__init__(path, shape, dtype, chunk, parts)
        self._name, self._masked = dataset.name, masked

    def _decode(self, rows: slice, cols: slice, bands: slice) -> Host:
        import rasterio

        dataset = self._opened("dataset", lambda: open_dataset(self._name))
        window = (rows.start, rows.stop), (cols.start, cols.stop)
        with rasterio.Env(**GDAL_SETTINGS):
            planes = dataset.read(
                list(range(bands.start + 1, bands.stop + 1)),
                window=window,
                out_dtype=self.dtype,
                masked=self._masked,
            )
        return np.asarray(planes.filled(np.nan) if self._masked else planes).transpose(1, 2, 0)


def open_gdal(path: Path, variable: str | None) -> Cube:
    try:
        with open_dataset(path.resolve()) as dataset:
            if dataset.count:
                return _cube(path, dataset)
            parts = {name.rsplit(":", 1)[-1]: name for name in dataset.subdatasets}
        if variable not in parts and (variable is not None or len(parts) != 1):
            raise InputError(f"{path.name} holds {listing(parts, 20)}: choose one with variable=.")
        with open_dataset(parts[variable or next(iter(parts))]) as dataset:
            return _cube(path, dataset)
    except OSError as error:
        raise InputError(
            f"{path.name} is damaged or in no known format, and has no ENVI header ({error})"
        ) from error


def _cube(path: Path, dataset: Any) -> Cube:
    bands = dataset.count
    check_dimensions(path.name, dataset.height, dataset.width, bands)
    if any("complex" in name for name in dataset.dtypes):
        raise InputError(f"{path.name} holds complex values, not real numbers.")
    meta = Metadata("GeoTIFF" if dataset.driver == "GTiff" else dataset.driver, (path,))
    meta.files += tuple(sorted(_other_files(dataset, {path.resolve()})))
    # GDAL's own notes beside a file come and go, and hold no pixels.
    parts = tuple(file for file in meta.files[1:] if not file.name.endswith((".aux.xml", ".ovr")))
    # A mask band, or no-data values that differ between bands, are left to GDAL to apply.
    has_mask = any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[0])
    masked = has_mask or len({str(value) for value in dataset.nodatavals}) > 1
    meta.nodata = np.nan if masked else dataset.nodata
    if all(dataset.descriptions):
        meta.band_names = list(dataset.descriptions)
    meta.set_scaling(bands, dataset.scales, dataset.offsets)
    _read_band_tags(dataset, meta)
    _read_enmap_metadata(path, meta, bands)
    if dataset.crs or not dataset.transform.is_identity:
        code = dataset.crs.to_epsg(100) if dataset.crs else None
        crs = f"EPSG:{code}" if code else dataset.crs.to_wkt() if dataset.crs else None
        meta.georeference = Georeference(dataset.transform, crs)
    _read_legend(path, dataset, meta)
    return Cube(_GdalRaster(path, dataset, masked, parts), meta)


def _other_files(dataset: Any, seen: set[Path]) -> set[Path]:
    """All else that GDAL reads for a dataset: sidecars, and a mosaic's sources with theirs."""
    found = {Path(name).resolve() for name in dataset.files if Path(name).is_file()} - seen
    seen |= found
    for source in list(found) if dataset.driver == "VRT" else ():
        with suppress(OSError), open_dataset(source) as part:
            found |= _other_files(part, seen)
    return found


def _read_legend(path: Path, dataset: Any, meta: Metadata) -> None:
    """Names from our own tags, or from GDAL's category names, which rasterio does not show."""
    tags, names = dataset.tags(1), list[str]()
    while (name := tags.get(f"CLASS_{len(names)}")) is not None:
        names.append(name)
    if not names and dataset.count == 1:
        described = path if dataset.driver == "VRT" else path.with_name(f"{path.name}.aux.xml")
        with suppress(OSError, ElementTree.ParseError):
            nodes = ElementTree.parse(described).iterfind(".//CategoryNames/Category")
            names = [node.text or "" for node in nodes]
    meta.class_names = names or None
    if dataset.colorinterp[0].name == "palette":
        table = dataset.colormap(1)
        colors = [table[label][:3] for label in range(min(len(table), len(names) or len(table)))]
        meta.class_colors = np.array(colors, np.uint8)


def _read_band_tags(dataset: Any, meta: Metadata) -> None:
    """Wavelengths, widths and flags, which tools put in several domains and at two levels."""

    def tags(band: int) -> dict[str, str]:
        merged = (
            dataset.tags(band, ns="IMAGERY") | dataset.tags(band, ns="ENVI") | dataset.tags(band)
        )
        return {key.lower().replace(" ", "_"): value for key, value in merged.items()}

    whole, each = tags(0), [tags(band) for band in dataset.indexes]

    def numbers(key: str) -> list[float] | None:
        per_band = all(key in band for band in each)
        words = (
            [band[key] for band in each]
            if per_band
            else re.findall(r"[^{},\s]+", whole.get(key, ""))
        )
        try:
            return [float(word) for word in words] or None
        except ValueError:
            meta.doubt(f"its {key} tags are not numbers; they are ignored.")
            return None

    if centres := numbers("wavelength"):
        units = (whole | each[0]).get("wavelength_units", "")
        meta.set_wavelengths(dataset.count, centres, numbers("fwhm"), units)
    else:
        centres = numbers("central_wavelength_um")
        meta.set_wavelengths(dataset.count, centres, numbers("fwhm_um"), "um" if centres else "")
    flags = meta.per_band("bad band (bbl)", numbers("bbl"), dataset.count)
    meta.good_bands = None if flags is None else flags != 0


def _read_enmap_metadata(path: Path, meta: Metadata, bands: int) -> None:
    prefix, found, _ = path.name.upper().partition("SPECTRAL_IMAGE")
    names = {
        "METADATA.XML",
        f"{prefix}METADATA.XML" if found else f"{path.stem.upper()}-METADATA.XML",
    }
    sidecars = sorted(
        (p for p in path.parent.iterdir() if p.name.upper() in names), key=lambda p: -len(p.name)
    )
    if not sidecars:
        return
    try:
        root = ElementTree.parse(sidecars[0]).getroot()
        centres, widths, gains, offsets = (
            [float(node.text or "") for node in root.iterfind(f".//{{*}}{tag}")]
            for tag in ("wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand")
        )
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{sidecars[0].name} is not readable EnMAP metadata: {error}") from error
    if len(centres) > bands and "_VNIR" in path.name.upper():
        part = slice(bands)
    elif len(centres) > bands and "_SWIR" in path.name.upper():
        part = slice(-bands, None)
    elif len(centres) == bands and (found or meta.nodata is None or not np.isnan(meta.nodata)):
        part = slice(None)
    else:
        return  # it describes another image of this folder
    meta.files += (sidecars[0],)
    meta.assumptions.append(f"band metadata come from {sidecars[0].name}.")
    meta.set_wavelengths(bands, centres[part], widths[part], "nm")
    if gains and meta.gain is None and meta.offset is None:
        meta.set_scaling(bands, gains[part], offsets[part] or 0.0)


def _open(probe: Probe, wanted: Wanted) -> Cube:
    return open_gdal(probe.path, wanted.variable)


TIFF = SceneFormat(lambda probe: probe.starts_with(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), _open)
OTHER = SceneFormat(lambda probe: True, _open, has_variables=True)
