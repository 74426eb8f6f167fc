"""Tell a file's format from its first bytes."""

import re
from pathlib import Path

from minsurf_cli.files.images.contents import Unusable
from minsurf_cli.files.images.formats import FORMATS

HEAD_BYTES = 256

_READABLE = {
    "png": rb"\x89PNG\r\n\x1a\n",
    "jpg": rb"\xff\xd8\xff",
    "tif": rb"II[*+]\0|MM\0[*+]",
    "webp": rb"RIFF....WEBP",
    "gif": rb"GIF8[79]a",
    "bmp": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "pnm": rb"P[1-6fF](\s*#|\s+\d+\s+(#|\d+\s))",
    "npy": rb"\x93NUMPY",
}

_CAMERA_RAW = "camera raw"
# Images that are refused by name rather than passed over: their signature, and their suffixes.
_FOREIGN = {
    _CAMERA_RAW: (
        rb"II\*\0....CR|IIR[OS]|IIU\0|FUJIFILMCCD|....ftypcrx ",
        ".3fr .arw .cr2 .cr3 .crw .dcr .dng .erf .iiq .kdc .mos .mrw .nef .nrw .orf .pef .raf "
        ".rw2 .sr2 .srf .srw .x3f",
    ),
    "AVIF": (rb"....ftypavi[fs]", ".avif"),
    "HEIC": (rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)", ".heic .heif .hif"),
    "JPEG 2000": (rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", ".jp2 .j2k .jpf .jpx"),
    "JPEG XL": (rb"\0\0\0\x0cJXL ", ".jxl"),
    "OpenEXR": (rb"v/1\x01", ".exr"),
    "Radiance HDR": (rb"#\?(RADIANCE|RGBE)", ""),
    "Photoshop": (rb"8BPS\0", ".psd .psb"),
    "DICOM": (rb".{128}DICM", ".dcm"),
    "FITS": (rb"SIMPLE  =", ".fits .fts"),
    "PAM": (rb"P7\n(WIDTH|HEIGHT|#)", ".pam"),
    "microscope vendor's": (rb"ZISRAWFILE", ".czi .nd2 .lif .oib .oir .vsi .ims .dm3 .dm4 .mrc"),
    "TGA, PCX or QOI": (rb"qoif", ".tga .pcx .qoi"),
}
_FOREIGN_SUFFIXES = {end: name for name, (_, ends) in _FOREIGN.items() for end in ends.split()}
_SUFFIXES = {".gif", ".apng", ".mpo", ".pbm", ".lsm", ".stk", *_FOREIGN_SUFFIXES}.union(
    *(format.suffixes for format in FORMATS.values())
)


def looks_like_image(path: Path) -> bool:
    """Whether a file is an image, or is named as one and so should fail aloud if it is not."""
    if path.name.startswith("._"):  # macOS keeps each file's attributes under such a name
        return False
    if path.suffix.lower() in _SUFFIXES:
        return True
    try:
        if not path.is_file():
            return False
        with open(path, "rb", buffering=0) as file:
            head = file.read(HEAD_BYTES)
    except OSError:
        return False
    return bool(_readable(head) or _foreign(head))


def identify(head: bytes, suffix: str) -> str:
    """The format of a file that starts with `head`."""
    format = _readable(head)
    named = _FOREIGN_SUFFIXES.get(suffix.lower())
    foreign = _foreign(head) or named
    # Most camera raw files are TIFFs whose first picture is only a preview.
    if format and not (format == "tif" and foreign == _CAMERA_RAW):
        return format
    if not head:
        raise Unusable("the file is empty: copy or export it again")
    if foreign:
        raise refuse_foreign(foreign)
    raise Unusable("it is not a PNG, TIFF, JPEG, WebP, BMP, GIF, PNM or .npy image, or is damaged")


def refuse_foreign(name: str = _CAMERA_RAW) -> Unusable:
    return Unusable(f"{name} files cannot be read: export it as TIFF or PNG first")


def _readable(head: bytes) -> str | None:
    return next((name for name, start in _READABLE.items() if re.match(start, head, re.S)), None)


def _foreign(head: bytes) -> str | None:
    found = (name for name, (start, _) in _FOREIGN.items() if re.match(start, head, re.S))
    return next(found, None)
