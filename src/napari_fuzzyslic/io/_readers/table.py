"""The table of formats that are read, and the detection of a file's format."""

import importlib
import re
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from .._extras import require
from .._remote import PathOrRemote, Remote
from .sources import decompressor
from .stored import Entry, ReadError

_HEADER_BYTES = 4096


class ReadFormat(NamedTuple):
    """A format that is read: how its files are recognised, and which module reads them."""

    name: str
    module: str
    extensions: tuple[str, ...]
    #: A regular expression for the first bytes, after any decompression.
    signature: bytes | None = None
    #: The extra of this package that installs `library`, which the reader needs.
    extra: str | None = None
    library: str | None = None
    #: Whether the extension will do, for files that may lack the signature.
    by_name: bool = False
    by_url: bool = False

    def reader(self, place: PathOrRemote) -> Callable[[Any], AbstractContextManager[list[Entry]]]:
        """Return the function that opens a file and lists its images, to be read until it closes.

        A missing library raises an error that names `place`.
        """
        if self.library and self.extra:
            require(self.library, self.extra, f"{place} is {self.name}, and reading that")
        module: Any = importlib.import_module(f".{self.module}", __package__)
        if hasattr(module, "image"):
            return lambda path: nullcontext([Entry("", partial(module.image, path))])
        return module.images  # type: ignore[no-any-return]


def _row(name: str, module: str, endings: str, *more: Any, **flags: Any) -> ReadFormat:
    """Make a `ReadFormat` whose extensions are given as one string, with spaces between them."""
    return ReadFormat(name, module, tuple(endings.split()), *more, **flags)


_HDF5 = rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n"
_NIFTI = rb".{344}n[+i]1\x00|.{4}n[+i]2\0|\x5c\x01\0\0|\0\0\x01\x5c"
_NETCDF = rb"CDF[\x01\x02\x05]|\x89HDF.*(_NCProperties|_Netcdf4|_nc3_strict)"
_JPEG_2000 = rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51"
_ERDAS_OR_PCRASTER = rb"EHFA_HEADER_TAG|RUU CROSS SYSTEM"
_TIFF_ENDINGS = ".tif .tiff .btf .tf2 .tf8 .svs .lsm .stk .qptiff .ndpi .scn .bif"
_MRC_ENDINGS = ".mrc .mrcs .rec .st .ali .map .ccp4 .mrc.gz .map.gz"
_GDAL_ENDINGS = (
    ".img .dat .bsq .bil .bip .asc .hgt .ntf .grb .grib .grb2 .grib2 .pix .rst .sdat .bmp"
)

#: In the order that they are tried: a DICOM file may begin as a TIFF, and NetCDF 4 is HDF5.
FORMATS = (
    _row("DICOM", "dicom", ".dcm .dicom .ima", rb".{128}DICM", "medical", "pydicom", by_name=True),
    _row("TIFF", "tiff", _TIFF_ENDINGS, rb"II[*+]\0|MM\0[*+]", by_url=True),
    _row("OME-XML", "companion", ".ome .ome.xml", by_name=True),
    _row("Zarr", "zarr", ".zarr", by_url=True),
    _row("NumPy", "npy", ".npy", rb"\x93NUMPY"),
    _row("PNG or JPEG", "picture", ".png .jpg .jpeg", rb"\x89PNG|\xff\xd8\xff"),
    _row("Zeiss CZI", "czi", ".czi", rb"ZISRAWFILE", "microscopy", "czifile"),
    _row("Nikon ND2", "nd2", ".nd2", rb"\xda\xce\xbe\n", "microscopy", "nd2", by_name=True),
    _row("Leica LIF", "lif", ".lif .lof", rb"p\0\0\0.{4}\*", "microscopy", "liffile"),
    _row("MRC", "mrc", _MRC_ENDINGS, rb".{208}MAP[ \0]", "microscopy", "mrcfile", by_name=True),
    _row("NetCDF", "netcdf", ".nc .nc4 .cdf", _NETCDF, "geo", "rasterio", by_name=True),
    _row("HDF5", "hdf5", ".h5 .hdf5 .hdf .ims .nxs", _HDF5, "microscopy", "h5py"),
    _row("NIfTI", "nifti", ".nii .nii.gz", _NIFTI, "medical", "nibabel"),
    _row("NRRD", "nrrd", ".nrrd .nhdr", rb"NRRD000", "medical", "nrrd"),
    _row("ENVI", "envi", ".hdr", rb"ENVI\s", "geo", "rasterio"),
    _row("VRT", "vrt", ".vrt", rb"\s*(<\?xml.*?>\s*)?<VRTDataset", "geo", "rasterio"),
    _row("JPEG 2000", "gdal", ".jp2 .j2k", _JPEG_2000, "geo", "rasterio", by_url=True),
    _row("a raster for GDAL", "gdal", _GDAL_ENDINGS, _ERDAS_OR_PCRASTER, "geo", "rasterio"),
    _row("a format of bioio's", "bioio", ""),
)
BY_NAME = {row.name: row for row in FORMATS}
_GDAL, _BIOIO = FORMATS[-2:]
#: Pairs of modules whose files may begin alike, so that the first wins if the extension is its own.
#: An old ND2 begins as JPEG 2000 does, and NetCDF 4 need not say early that it is more than HDF5.
_SHARED_SIGNATURES = {("nd2", "gdal"), ("netcdf", "hdf5")}
#: How a file without its format's signature must begin, for its extension to be believed.
_STARTS = {
    "dicom": rb"\0|[\x02\x08]\0",
    "mrc": rb".{12}(.\0\0\0|\0\0\0.)",
    "nd2": _JPEG_2000,
    "netcdf": _HDF5,
}


def is_zarr(place: PathOrRemote) -> bool:
    """Return whether a folder or URL holds the metadata of a Zarr group or array."""
    return any((place / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def named(name: str) -> ReadFormat | None:
    """Return the format that a file's extension suggests, or None."""
    return next((row for row in FORMATS if name.lower().endswith(row.extensions)), None)


def recognise(place: PathOrRemote) -> ReadFormat | None:
    """Return the format of a file or store without importing a reader, or None if unknown.

    The first bytes count for more than the extension, which may be wrong.
    """
    guess = named(place.name)
    may_be_folder = place.is_dir() if isinstance(place, Path) else guess in (None, BY_NAME["Zarr"])
    if may_be_folder and is_zarr(place):
        return BY_NAME["Zarr"]
    if isinstance(place, Path) and place.is_dir():
        return _GDAL if (place / "hdr.adf").is_file() else None
    if isinstance(place, Path) and not place.is_file():
        raise ReadError("this is not a regular file; save the image to one first")
    decompress = decompressor(place) if isinstance(place, Path) else None
    with decompress(place) if decompress else place.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    if not head:
        raise ReadError("the file is empty")
    rows = [row for row in FORMATS if not decompress or row.module in ("mrc", "nifti")]
    found = next((r for r in rows if r.signature and re.match(r.signature, head, re.DOTALL)), None)
    if not (guess and guess.by_name and re.match(_STARTS.get(guess.module, b""), head, re.DOTALL)):
        return found
    return guess if not found or (guess.module, found.module) in _SHARED_SIGNATURES else found


def format_of(place: PathOrRemote) -> ReadFormat:
    """Return the format of a file, asking GDAL and bioio if `recognise` does not know it.

    Raise `ReadError` if it is unsupported, or cannot be read from a URL.
    """
    row = recognise(place)
    if isinstance(place, Remote):
        if not (row and row.by_url):
            raise ReadError("only Zarr, TIFF and JPEG 2000 are read from a URL; download the file")
        return row
    if row:
        return row
    if (header := place.with_suffix(".hdr")).is_file() and recognise(header) is BY_NAME["NIfTI"]:
        return BY_NAME["NIfTI"]
    for row in (_GDAL, _BIOIO):
        if importlib.import_module(f".{row.module}", __package__).can_open(place):
            return row
    if named(place.name) is _GDAL or header.is_file():
        _GDAL.reader(place)  # If rasterio is missing, that is the likely cause.
    raise ReadError(
        "unsupported format; convert it to TIFF or OME-Zarr, or install bioio with a plugin for it"
    )
