"""What a file is, by its first bytes."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

_SIGNATURES = {
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "HDF5": rb"\x89HDF\r\n",
    "netCDF": rb"CDF[\x01\x02]",
    "MATLAB": rb"MATLAB ",
    "NumPy": rb"\x93NUMPY",
    "zip": rb"PK\x03\x04",
    "image": rb"\x89PNG\r\n|\xff\xd8\xff[\xdb\xe0\xe1\xee]|\0\0\0\x0cjP  |\xffO\xffQ|GIF8[79]a"
    rb"|EHFA_HEADER_TAG|PCIDSK  |HEAD74|N[IS][TI]F0|<VRTDataset|PDS_VERSION_ID|BM....\0{4}",
    "ASD": rb"(ASD|asd|as[2-9])(?=.{0,480}\0)",
    "netCDF-5": rb"CDF\x05",
    "HDF4": rb"\x0e\x03\x13\x01",
    "old Excel": rb"\xd0\xcf\x11\xe0",
    "PDF": rb"%PDF-",
    "archive": rb"Rar!\x1a|7z\xbc\xaf|\xfd7zXZ|BZh\d1AY|.{257}ustar",
    "gzip": rb"\x1f\x8b\x08",
    "Shapefile": rb"\0\0\x27\x0a\0{20}",
    "SQLite": rb"SQLite format 3",
    "Parquet": rb"PAR1",
}
_UNPACK = "Unpack it, and open what is inside."
_ADVICE = {
    "zip": f"a zip archive. {_UNPACK}",
    "archive": f"an archive. {_UNPACK}",
    "gzip": f"a gzip file without an ENVI header. {_UNPACK}",
    "workbook": "an Excel workbook, not a scene. For its spectra, use read_library (--library).",
    "ASD": "an ASD field spectrum, not a scene: use read_library (--library).",
    "netCDF-5": "netCDF in its 64-bit data form. Convert it with: nccopy -k nc4",
    "HDF4": "an HDF4 file. Convert it to HDF5 or GeoTIFF, with h4toh5 or gdal_translate.",
    "old Excel": "an old Office file, such as .xls. Save the sheet as .xlsx or CSV.",
    "PDF": "a PDF document, which holds no values to read.",
    "Shapefile": "a Shapefile, which holds shapes: give it as labels, truth or a mask.",
    "SQLite": "a GeoPackage or other SQLite database. Export it as GeoTIFF or CSV.",
    "Parquet": "a Parquet table. Read it with pandas, and pass the frame to read_library.",
}


def kind_of(path: Path) -> str:
    """A key of the signatures, or "workbook"; empty if the file has none."""
    with path.open("rb") as file:
        head = file.read(512)
    kind = next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, head, re.S)), "")
    if kind != "zip":
        return kind
    with (
        suppress(zipfile.BadZipFile, NotImplementedError, ValueError),
        zipfile.ZipFile(path) as zipped,
    ):
        names = zipped.namelist()
        if "xl/workbook.xml" in names:
            return "workbook"
        return "NumPy" if any(name.endswith(".npy") for name in names) else kind
    return {".npz": "NumPy", ".xlsx": "workbook"}.get(path.suffix.lower(), kind)  # a damaged one


def advice_on(path: Path, kind: str) -> str:
    """What a file of this kind is and what to do with it, if it is not one to read as it is."""
    return f"{path.name} is {_ADVICE[kind]}" if kind in _ADVICE else ""
