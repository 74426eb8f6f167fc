"""Turn stored pixels upright, and make their metadata say so."""

import re
from dataclasses import replace

from minsurf_cli.arrays import Array, Window
from minsurf_cli.files.images import exif
from minsurf_cli.files.images.contents import Sheet

# The EXIF orientations whose stored rows, or columns, run backwards, and those that swap the two.
_ROWS_REVERSED = (3, 4, 6, 7)
_COLUMNS_REVERSED = (2, 3, 7, 8)
TRANSPOSED = (5, 6, 7, 8)

_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:\s*=\s*["']|>\s*))[2-8]""")


def upright(sheet: Sheet) -> Sheet:
    """A sheet's size and metadata once `place` has turned its pixels."""
    old = sheet.metadata
    if not 2 <= old.orientation <= 8:
        return sheet
    transposed = old.orientation in TRANSPOSED
    resolution = old.resolution
    if transposed:
        sheet = replace(sheet, height=sheet.width, width=sheet.height)
        resolution = resolution and resolution._replace(x=resolution.y, y=resolution.x)
    metadata = replace(
        old,
        orientation=1,
        resolution=resolution,
        exif=exif.made_upright(old.exif, transposed),
        xmp=_XMP_ORIENTATION.sub(rb"\g<1>1", old.xmp),
    )
    return replace(sheet, metadata=metadata)


def place(band: Array, top: int, stored: Sheet) -> tuple[Window, Array]:
    """Where a band of stored rows belongs in the upright picture, and the band turned to fit."""
    orientation = stored.metadata.orientation
    if orientation in _ROWS_REVERSED:
        band, top = band[::-1], stored.height - top - len(band)
    if orientation in _COLUMNS_REVERSED:
        band = band[:, ::-1]
    rows = slice(top, top + len(band))
    if orientation in TRANSPOSED:
        return (slice(None), rows), band.swapaxes(0, 1)
    return (rows, slice(None)), band
