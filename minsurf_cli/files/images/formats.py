"""What each output format can hold, and which one an image gets."""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from minsurf_cli.errors import SettingError
from minsurf_cli.files.images.contents import Contents, Sheet

METADATA_NAMES = {
    "icc": "colour profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "comment": "comment",
    "resolution": "pixel size",
}


@dataclass(frozen=True)
class Format:
    suffixes: tuple[str, ...]  # the usual one first
    dtypes: tuple[str, ...] = ()  # none listed: any
    keeps: tuple[str, ...] = tuple(METADATA_NAMES)
    alpha: bool = True
    stacks: bool = False  # holds several planes, and any number of channels
    longest_side: int = 2**31 - 1
    encoder_bytes: int = 0  # for each pixel, where the encoder needs the whole picture

    def takes(self, dtype: str) -> bool:
        return not self.dtypes or dtype in self.dtypes


FORMATS = {
    "png": Format((".png",), ("uint8", "uint16"), longest_side=1_000_000),
    "tif": Format((".tif", ".tiff", ".btf", ".tf8"), stacks=True),
    "jpg": Format(
        (".jpg", ".jpeg", ".jpe", ".jfif"),
        ("uint8",),
        alpha=False,
        longest_side=65500,
        encoder_bytes=4,
    ),
    "webp": Format(
        (".webp",),
        ("uint8",),
        ("icc", "exif", "xmp", "resolution"),
        longest_side=16383,
        encoder_bytes=40,
    ),
    "bmp": Format(
        (".bmp",), ("uint8",), ("resolution",), alpha=False, longest_side=37000, encoder_bytes=4
    ),
    "pnm": Format((".pnm", ".pgm", ".ppm", ".pfm"), ("uint8", "uint16", "float32"), (), False),
    "npy": Format((".npy",), keeps=(), stacks=True),
}


def codec(format: str) -> ModuleType:
    """The module for a format, loaded late so that a PNG never waits for the TIFF library."""
    module = {"png": "png", "tif": "tiff", "pnm": "pnm", "npy": "npy"}.get(format, "pillow")
    return import_module(f"{__package__}.{module}")


def format_of_suffix(suffix: str) -> str | None:
    """The output format that a file name's ending asks for, if any."""
    return next((name for name, kind in FORMATS.items() if suffix.lower() in kind.suffixes), None)


def check_output(format: str | None, dtype: str | None) -> None:
    """Refuse a format and sample type that no image could be written in."""
    if format and dtype and not FORMATS[format].takes(dtype):
        raise SettingError(
            f"format {format} cannot hold dtype {dtype}: "
            f"use format tif, or dtype {' or '.join(FORMATS[format].dtypes)}"
        )


def default_format(source: str, dtype: str | None, contents: Contents | None = None) -> str:
    """The input's own format where that loses nothing; else PNG, else TIFF."""
    keep = source in FORMATS and source != "jpg"
    if keep and contents and source in ("webp", "bmp"):
        sheet, own = contents.sheets[0], FORMATS[source]
        profile_fits = "icc" in own.keeps or not sheet.metadata.icc
        keep = not contents.lossy and profile_fits and (own.alpha or not sheet.alpha)
    choices = [source] * keep + ["png", "tif"]
    return next(name for name in choices if not dtype or FORMATS[name].takes(dtype))


def output_dtype(sheet: Sheet, format: str, dtype: str | None) -> np.dtype[Any]:
    """The type asked for; else the input's; else the format's deepest integer."""
    if dtype or FORMATS[format].takes(sheet.dtype.name):
        return np.dtype(dtype or sheet.dtype)
    return np.dtype("uint16" if FORMATS[format].takes("uint16") else "uint8")
