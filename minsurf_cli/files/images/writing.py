"""The one path by which every image is written."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from minsurf_cli.arrays import Array, Raster
from minsurf_cli.errors import InputError
from minsurf_cli.files.images.contents import Contents, Metadata, Sheet, row_bands
from minsurf_cli.files.images.formats import (
    FORMATS,
    METADATA_NAMES,
    check_output,
    codec,
    default_format,
    output_dtype,
)
from minsurf_cli.files.images.reading import Image, Plane
from minsurf_cli.files.images.scaling import ScaledCanvas, choose_scales, quantise
from minsurf_cli.files.spool import Allocator, in_memory

_JPEG_SEGMENT_BYTES = 65_500
_MOST_DPI = 5e7  # PNG and BMP count pixels to the metre, in 31 bits
_NOTEWORTHY_CLIPPING = 0.01


@dataclass(frozen=True)
class Output:
    """An image being made. Fill each canvas with floats on its plane's own scale, then `write`."""

    canvases: list[ScaledCanvas]
    contents: Contents

    @property
    def notes(self) -> tuple[str, ...]:
        """What the output could not keep. Complete once the canvases are filled."""
        samples = sum(sheet.height * sheet.width * sheet.channels for sheet in self.contents.sheets)
        share = sum(canvas.clipped for canvas in self.canvases) / samples
        clipping = f"{share:.0%} of the values were clipped: raise data_range, or write floats"
        return self.contents.notes + (clipping,) * (share >= _NOTEWORTHY_CLIPPING)

    def write(self, path: Path) -> None:
        """Encode to exactly `path`, whatever its suffix. The same pixels give the same bytes."""
        with open(path, "wb") as file:
            codec(self.contents.format).write(file, self.contents)


def start_output(
    image: Image,
    format: str | None,
    dtype: str | None,
    data_ranges: Sequence[float],
    allocate: Allocator = in_memory,
) -> Output:
    """Prepare an image's output, or refuse it before any work. `data_ranges` has one a plane."""
    check_output(format, dtype)
    format = format or default_format(image.contents.format, dtype, image.contents)
    if problem := _misfit(image.contents.sheets, format, dtype):
        raise InputError(f"cannot write {image.path} as {format}: {problem}; use --format tif")
    dtypes = [output_dtype(plane.sheet, format, dtype) for plane in image.planes]
    scales = choose_scales(image.planes, dtypes, data_ranges, any_maximum=format == "pnm")
    canvases, sheets = [], []
    lost: dict[str, None] = {}
    for plane, kind, scale in zip(image.planes, dtypes, scales, strict=True):
        store = allocate(plane.pixels.shape, kind)
        metadata, names = _carried(plane.sheet, image.contents.format, format)
        alpha = plane.sheet.alpha and FORMATS[format].alpha
        lost.update(dict.fromkeys(names + ["alpha"] * (plane.sheet.alpha and not alpha)))
        sheet = replace(
            plane.sheet,
            dtype=kind,
            alpha=alpha,
            metadata=metadata,
            maximum=scale.maximum,
            gain=scale.gain,
        )
        sheets.append(replace(sheet, bands=partial(_bands, store, plane, sheet)))
        canvases.append(ScaledCanvas(store, scale))
    notes = [f"not kept in {format}: {', '.join(lost)}"] * bool(lost)
    notes += dict.fromkeys(scale.note for scale in scales if scale.note)
    return Output(canvases, Contents(format, sheets, stack=image.contents.stack, notes=(*notes,)))


def _misfit(sheets: list[Sheet], format: str, dtype: str | None) -> str | None:
    """Why a format cannot hold these pixels, if it cannot."""
    limits, first = FORMATS[format], sheets[0]
    if not limits.stacks and len(sheets) > 1:
        return f"it has {len(sheets)} planes"
    if not limits.stacks and first.channels not in (1, 3):
        return f"it has {first.channels} channels"
    if max(first.height, first.width) > limits.longest_side:
        return f"it is over {limits.longest_side:,} pixels a side"
    kinds = {(each.height, each.width, each.samples, dtype or each.dtype) for each in sheets}
    if format == "npy" and len(kinds) > 1:
        return "its planes differ in size or type"
    return None


def _carried(sheet: Sheet, source: str, format: str) -> tuple[Metadata, list[str]]:
    """The metadata that a format can hold, and the names of the rest."""
    metadata = sheet.metadata
    unfit = set(METADATA_NAMES) - set(FORMATS[format].keeps)
    if format == "jpg":
        texts = ("exif", "xmp", "comment")
        unfit |= {key for key in texts if len(getattr(metadata, key)) > _JPEG_SEGMENT_BYTES}
    if format != source and metadata.resolution and max(metadata.resolution[:2]) > _MOST_DPI:
        unfit.add("resolution")
    if format == "webp" and metadata.icc[16:20] == b"GRAY":  # WebP stores grey as RGB
        unfit.add("icc")
    dropped = [key for key in METADATA_NAMES if key in unfit and getattr(metadata, key)]
    names = [METADATA_NAMES[key] for key in dropped]
    if format != source:
        dropped.append("native")
        names += metadata.native_names
    return replace(metadata, **{key: getattr(Metadata(), key) for key in dropped}), names


def _bands(colour: Raster, plane: Plane, sheet: Sheet) -> Iterator[Array]:
    for rows in row_bands(sheet.height, sheet.width * sheet.samples):
        band = colour[rows, :]
        if sheet.alpha and plane.alpha is not None:
            alpha = plane.alpha[rows, :]
            if sheet.opaque != plane.sheet.opaque or sheet.dtype != alpha.dtype:
                alpha = quantise(alpha * np.float64(sheet.opaque / plane.sheet.opaque), sheet.dtype)
            band = np.concatenate([band, alpha], axis=2)
        yield band
