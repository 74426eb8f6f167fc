"""Every format, declared once: how to tell it, which module handles it, and what it can hold."""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from minsurf_cli.errors import SettingError
from minsurf_cli.files.images.dataset import Dataset, StoredPlane
from minsurf_cli.files.images.source import Unusable

HEAD_BYTES = 256
METADATA_NAMES = {
    "icc": "colour profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "comment": "comment",
    "resolution": "pixel size",
}


@dataclass(frozen=True)
class Limits:
    """What an output of a format can hold."""

    dtypes: tuple[str, ...] = ()  # none listed: any
    keeps: tuple[str, ...] = tuple(METADATA_NAMES)
    alpha: bool = True
    stacks: bool = False  # holds several planes, and any number of channels
    longest_side: int = 2**31 - 1
    encoder_bytes: int = 0  # for each pixel, where the encoder needs the whole picture

    def takes(self, dtype: str) -> bool:
        return not self.dtypes or dtype in self.dtypes


@dataclass(frozen=True)
class Format:
    """One file format. One with no module is refused by name, rather than passed over."""

    title: str
    signature: bytes  # a pattern for the first bytes of a file
    suffixes: str  # those that an output may have, the usual one first
    module: str = ""  # in `formats`
    limits: Limits | None = None  # None if it is never written
    read_suffixes: str = ""  # those that only an input has


_BYTES = ("uint8",)
FORMATS = {
    "png": Format(
        "PNG", rb"\x89PNG\r\n\x1a\n", ".png", "png",
        Limits(("uint8", "uint16"), longest_side=1_000_000), ".apng",
    ),
    "raw": Format(
        "camera raw", rb"II\*\0....CR|IIR[OS]|IIU\0|FUJIFILMCCD|....ftypcrx ",
        ".3fr .arw .cr2 .cr3 .crw .dcr .dng .erf .iiq .kdc .mos .mrw .nef .nrw .orf .pef .raf "
        ".rw2 .sr2 .srf .srw .x3f",
    ),
    "tif": Format(
        "TIFF", rb"II[*+]\0|MM\0[*+]", ".tif .tiff .btf .tf8", "tiff",
        Limits(stacks=True), ".lsm .stk",
    ),
    "jpg": Format(
        "JPEG", rb"\xff\xd8\xff", ".jpg .jpeg .jpe .jfif", "pillow",
        Limits(_BYTES, alpha=False, longest_side=65500, encoder_bytes=4), ".mpo",
    ),
    "webp": Format(
        "WebP", rb"RIFF....WEBP", ".webp", "pillow",
        Limits(_BYTES, ("icc", "exif", "xmp", "resolution"), longest_side=16383, encoder_bytes=40),
    ),
    "bmp": Format(
        "BMP", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", ".bmp", "pillow",
        Limits(_BYTES, ("resolution",), alpha=False, longest_side=37000, encoder_bytes=4),
    ),
    "gif": Format("GIF", rb"GIF8[79]a", ".gif", "pillow"),
    "pnm": Format(
        "PNM", rb"P[1-6fF](\s*#|\s+\d+\s+(#|\d+\s))", ".pnm .pgm .ppm .pfm", "pnm",
        Limits(("uint8", "uint16", "float32"), (), alpha=False), ".pbm",
    ),
    "npy": Format(".npy", rb"\x93NUMPY", ".npy", "npy", Limits(keeps=(), stacks=True)),
    "avif": Format("AVIF", rb"....ftypavi[fs]", ".avif"),
    "heic": Format("HEIC", rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)", ".heic .heif .hif"),
    "jp2": Format("JPEG 2000", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", ".jp2 .j2k .jpf .jpx"),
    "jxl": Format("JPEG XL", rb"\0\0\0\x0cJXL ", ".jxl"),
    "exr": Format("OpenEXR", rb"v/1\x01", ".exr"),
    "hdr": Format("Radiance HDR", rb"#\?(RADIANCE|RGBE)", ""),
    "psd": Format("Photoshop", rb"8BPS\0", ".psd .psb"),
    "dcm": Format("DICOM", rb".{128}DICM", ".dcm"),
    "fits": Format("FITS", rb"SIMPLE  =", ".fits .fts"),
    "pam": Format("PAM", rb"P7\n(WIDTH|HEIGHT|#)", ".pam"),
    "vendor": Format(
        "microscope vendor's", rb"ZISRAWFILE", ".czi .nd2 .lif .oib .oir .vsi .ims .dm3 .dm4 .mrc"
    ),
    "tga": Format("TGA, PCX or QOI", rb"qoif", ".tga .pcx .qoi"),
}  # fmt: skip
LIMITS = {name: format.limits for name, format in FORMATS.items() if format.limits}
_BY_SUFFIX = {
    suffix: name
    for name, format in FORMATS.items()
    for suffix in (*format.suffixes.split(), *format.read_suffixes.split())
}


def codec(format: str) -> ModuleType:
    """The module for a format, loaded late so that a PNG never waits for the TIFF library."""
    return import_module(f"{__package__}.formats.{FORMATS[format].module}")


def looks_like_image(path: Path) -> bool:
    """Whether a file is an image, or is named as one and so should fail aloud if it is not."""
    if path.name.startswith("._"):  # macOS keeps each file's attributes under such a name
        return False
    try:
        return is_image_suffix(path.suffix) or (path.is_file() and bool(_sniff(_head(path))))
    except OSError:
        return False


def is_image_suffix(suffix: str) -> bool:
    """Whether a file name's ending is that of a known format, written or not."""
    return suffix.lower() in _BY_SUFFIX


def identify(path: Path) -> str:
    """The format of a file, by its first bytes. Raises Unusable if it is not one that is read."""
    head, named = _head(path), _BY_SUFFIX.get(path.suffix.lower())
    if not head:
        raise Unusable("the file is empty: copy or export it again")
    format = _sniff(head)
    # Most camera raw files are TIFFs whose first picture is only a preview.
    if named and not FORMATS[named].module and (not format or (format, named) == ("tif", "raw")):
        format = named
    if not format:
        raise Unusable(
            "it is not a PNG, TIFF, JPEG, WebP, BMP, GIF, PNM or .npy image, or is damaged"
        )
    if not FORMATS[format].module:
        raise refuse_foreign(format)
    return format


def refuse_foreign(format: str = "raw") -> Unusable:
    return Unusable(f"{FORMATS[format].title} files cannot be read: export it as TIFF or PNG first")


def _head(path: Path) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return file.read(HEAD_BYTES)


def _sniff(head: bytes) -> str | None:
    return next((name for name, f in FORMATS.items() if re.match(f.signature, head, re.S)), None)


def format_of_suffix(suffix: str) -> str | None:
    """The output format that a file name's ending asks for, if any."""
    return next((name for name in LIMITS if suffix.lower() in FORMATS[name].suffixes.split()), None)


def check_output(format: str | None, dtype: str | None) -> None:
    """Refuse a format and sample type that no image could be written in."""
    if format and dtype and not LIMITS[format].takes(dtype):
        raise SettingError(
            f"format {format} cannot hold dtype {dtype}: "
            f"use format tif, or dtype {' or '.join(LIMITS[format].dtypes)}"
        )


def default_format(source: str, dtype: str | None, dataset: Dataset | None = None) -> str:
    """The input's own format where that loses nothing; else PNG, else TIFF."""
    keep = source in LIMITS and source != "jpg"
    if keep and dataset and source in ("webp", "bmp"):
        plane, own = dataset.planes[0], LIMITS[source]
        profile_fits = "icc" in own.keeps or not plane.metadata.icc
        keep = not dataset.lossy and profile_fits and (own.alpha or not plane.alpha)
    choices = [source] * keep + ["png", "tif"]
    return next(name for name in choices if not dtype or LIMITS[name].takes(dtype))


def output_dtype(plane: StoredPlane, format: str, dtype: str | None) -> np.dtype[Any]:
    """The type asked for; else the input's; else the format's deepest integer."""
    if dtype or LIMITS[format].takes(plane.dtype.name):
        return np.dtype(dtype or plane.dtype)
    return np.dtype("uint16" if LIMITS[format].takes("uint16") else "uint8")
