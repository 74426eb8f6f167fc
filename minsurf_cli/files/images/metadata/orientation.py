"""Turn stored pixels upright, and make their metadata say so."""

import re
from dataclasses import replace

from minsurf_cli.arrays import Array, Window
from minsurf_cli.files.images.dataset import (
    Metadata,
    StoredPlane,
)
from minsurf_cli.files.images.metadata import exif

# The EXIF orientations whose stored rows, or columns, run backwards, and those that swap the two.
_ROWS_REVERSED = (3, 4, 6, 7)
_COLUMNS_REVERSED = (2, 3, 7, 8)
TRANSPOSED = (5, 6, 7, 8)

_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:\s*=\s*["']|>\s*))[2-8]""")


def upright(plane: StoredPlane) -> StoredPlane:
    """A plane's size and metadata once `place` has turned its pixels."""
    if not 2 <= plane.metadata.orientation <= 8:
        return plane
    if plane.metadata.orientation in TRANSPOSED:
        z, y, x = plane.series.spacing
        series = plane.series._replace(spacing=(z, x, y))
        plane = replace(plane, height=plane.width, width=plane.height, series=series)
    return replace(plane, metadata=turned(plane.metadata))


def turned(old: Metadata) -> Metadata:
    """The metadata for pixels that have been turned as its orientation asks."""
    if not 2 <= old.orientation <= 8:
        return old
    transposed, resolution = old.orientation in TRANSPOSED, old.resolution
    if transposed:
        resolution = resolution and resolution._replace(x=resolution.y, y=resolution.x)
    return replace(
        old,
        orientation=1,
        resolution=resolution,
        exif=exif.made_upright(old.exif, transposed),
        xmp=_XMP_ORIENTATION.sub(rb"\g<1>1", old.xmp),
    )


def place(band: Array, top: int, stored: StoredPlane) -> tuple[Window, Array]:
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
