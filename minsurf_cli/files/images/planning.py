"""What can be said of a file before it is decoded: its size, its cost and its output's name."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from minsurf_cli.errors import InputError
from minsurf_cli.files.images.contents import BAND_SAMPLES, Contents
from minsurf_cli.files.images.formats import (
    FORMATS,
    default_format,
    format_of_suffix,
    output_dtype,
)
from minsurf_cli.files.images.orientation import upright
from minsurf_cli.files.images.reading import format_of_file, scanned

_BAND_BYTES_PER_SAMPLE = 48  # a band in each of the forms that it passes through
_PLANE_BYTES = 4096  # the objects and tags that describe one plane


@dataclass(frozen=True)
class Header:
    format: str
    lossy: bool
    shapes: list[tuple[int, int, int]]  # of each plane: upright, and without alpha
    dtype: np.dtype[Any]  # the widest of the planes' types
    bytes_in_memory: int  # to read the file and write its output, with every raster in memory
    bytes_spooled: int  # the same, with every raster on disk


def inspect_image(
    path: Path, max_pixels: int, format: str | None = None, dtype: str | None = None
) -> Header:
    """Describe a file from its header. `format` and `dtype` are those of the output."""
    with scanned(path, max_pixels) as contents:
        sheets = [upright(sheet) for sheet in contents.sheets]
    format = format or default_format(contents.format, dtype, contents)
    inputs = sum(sheet.nbytes for sheet in sheets)
    outputs = sum(
        sheet.height * sheet.width * sheet.channels * output_dtype(sheet, format, dtype).itemsize
        for sheet in sheets
    )
    band = max(
        min(sheet.height * row, max(row, BAND_SAMPLES))
        for sheet in sheets
        for row in [sheet.width * sheet.samples]
    )
    always = band * _BAND_BYTES_PER_SAMPLE + len(sheets) * _PLANE_BYTES
    encoder = FORMATS[format].encoder_bytes * sheets[0].height * sheets[0].width
    return Header(
        contents.format,
        contents.lossy,
        [(sheet.height, sheet.width, sheet.channels) for sheet in sheets],
        max((sheet.dtype for sheet in sheets), key=lambda each: each.itemsize),
        bytes_in_memory=always + inputs + max(contents.decoder_bytes, outputs + encoder),
        bytes_spooled=always + max(contents.decoder_bytes, encoder),
    )


def output_suffix(path: Path, format: str | None = None, dtype: str | None = None) -> str:
    """The ending of a file's output. It never fails: a bad file does that when it is read."""
    source = format_of_suffix(path.suffix) or "png"
    contents = None
    with suppress(InputError):
        source = source if format else format_of_file(path)
        if (format or source) == "pnm" or (not format and source in ("webp", "bmp")):
            with scanned(path) as contents:
                source = contents.format
    format = format or default_format(source, dtype, contents)
    if format == "pnm" and contents:
        return _pnm_suffix(path.suffix, contents, dtype)
    suffixes = FORMATS[format].suffixes
    return path.suffix if path.suffix.lower() in suffixes else suffixes[0]


def _pnm_suffix(suffix: str, contents: Contents, dtype: str | None) -> str:
    sheet = contents.sheets[0]
    if output_dtype(sheet, "pnm", dtype).kind == "f":
        return ".pfm"
    exact = ".pgm" if sheet.channels == 1 else ".ppm"
    return suffix if suffix.lower() in (".pnm", exact) else exact
