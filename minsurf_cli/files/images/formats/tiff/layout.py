"""What the TIFF writer needs to know of the page that a plane came from."""

from typing import Any

import numpy as np

from minsurf_cli.files.images.dataset import (
    Series,
)
from minsurf_cli.files.images.metadata.tags import Tag
from minsurf_cli.records import frozen

MIN_IS_WHITE, MIN_IS_BLACK, RGB, PALETTE, CMYK, YCBCR, CIE_LAB, ICC_LAB = 0, 1, 2, 3, 5, 6, 8, 9
PREMULTIPLIED, STRAIGHT = 1, 2
GDAL_NO_DATA = 42113
COLOUR_MAP, XMP, ICC, IMAGEJ_COUNTS, IMAGEJ_BLOCKS = 320, 700, 34675, 50838, 50839


@frozen(slots=True)
class Layout:
    """How a page was stored, and the tags that go with it."""

    order: str = "<"
    tags: tuple[Tag, ...] = ()  # copied as they are, but for the descriptions
    dtype: np.dtype[Any] | None = None
    compressed: bool = False
    planar: bool = False
    rgb: bool = False  # the first three channels, of however many
    alpha_index: int = -1
    premultiplied: bool = False
    min_is_white: bool = False  # where the stored values are measurements, and so must return
    transposed: bool = False
    page: int = 0  # its place in the file
    series: Series | None = None  # on the first page of a stack that needs a new description
