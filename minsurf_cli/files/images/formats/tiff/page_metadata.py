"""The tags of a page: which are carried to the output, and what they say of the picture."""

from dataclasses import replace
from typing import BinaryIO

import numpy as np

from minsurf_cli.files.images.canvas import quantise
from minsurf_cli.files.images.dataset import (
    Metadata,
    Resolution,
    Series,
)
from minsurf_cli.files.images.formats.tiff import layout
from minsurf_cli.files.images.formats.tiff.descriptions import without_description
from minsurf_cli.files.images.formats.tiff.layout import Layout
from minsurf_cli.files.images.formats.tiff.samples import (
    SampleInterpretation,
)
from minsurf_cli.files.images.formats.tiff.segments import Page
from minsurf_cli.files.images.metadata import exif, tags
from minsurf_cli.files.images.metadata.orientation import TRANSPOSED
from minsurf_cli.files.images.metadata.tags import Dialect, Tag, find

_GEO_KEYS = 34735
# Tags that say how the pixels were stored, which the writer says anew.
_STORAGE = frozenset(
    [
        *(254, 255, 256, 257, 258, 259, 262, 263, 264, 265, 266, 273, 277, 278, 279, 280, 281),
        *(284, 288, 289, 290, 291, 292, 293, 317, *range(321, 329), 330, *range(332, 348), 400),
        *(*range(512, 522), 529, 530, 531, 532, 32995, 32996, 32997, 32998, 50674),
    ]
)
# Tags that point into the file or hold copies of the pixels, and so cannot be carried.
UNPORTABLE = {
    **dict.fromkeys(range(33628, 33632), "MetaMorph metadata"),
    **dict.fromkeys((34361, 34362), "FluoView metadata"),
    **dict.fromkeys((33471, 33560), "Olympus metadata"),
    **dict.fromkeys(range(65420, 65460), "Hamamatsu metadata"),
    34412: "LSM acquisition settings",
    37724: "Photoshop layers",
}
_REWRITTEN = (tags.ORIENTATION, layout.XMP, layout.ICC)
_NEEDED = (tags.DESCRIPTION, layout.COLOUR_MAP, layout.ICC, layout.IMAGEJ_BLOCKS)
_NATIVE_NAMES = {layout.COLOUR_MAP: "look-up table", _GEO_KEYS: "georeferencing", 33723: "IPTC"}


def undescribed(metadata: Metadata) -> Metadata:
    """For the further pages made from one, which must not each start a stack of their own."""
    repeated = without_description(metadata.native.tags)
    return replace(metadata, native=replace(metadata.native, tags=repeated))


def read_metadata(
    file: BinaryIO, dialect: Dialect, page: Page, kind: SampleInterpretation, series: Series
) -> Metadata:
    skip = _STORAGE.union(UNPORTABLE, [layout.COLOUR_MAP] * (kind.photometric == layout.PALETTE))
    found = dialect.read(file, page.offset, skip, _NEEDED)
    copied = tuple(tag for tag in found if tag.code not in _REWRITTEN)
    orientation = dialect.number(found, tags.ORIENTATION, 1)
    measured = page.parent.is_imagej or page.parent.is_ome or kind.dtype.kind != "u"
    after_alpha = page.samplesperpixel - 1 - (kind.alpha_index or page.samplesperpixel - 1)
    native = Layout(
        dialect.order,
        exif.with_sides_swapped(copied) if orientation in TRANSPOSED else copied,
        kind.dtype,
        compressed=page.compression != 1,
        planar=page.shaped[0] > 1,
        rgb=kind.rgb,
        alpha_index=-1 - after_alpha,
        premultiplied=kind.premultiplied,
        min_is_white=kind.photometric == layout.MIN_IS_WHITE and measured,
        transposed=orientation in TRANSPOSED,
        page=page.index,
    )
    description = page.description if isinstance(page.description, str) else ""
    kinds = {"ImageJ metadata": page.is_imagej, "OME metadata": page.is_ome}
    names = [name for name, present in kinds.items() if present]
    return Metadata(
        icc=b"" if kind.converted_from else _data(found, layout.ICC),
        exif=exif.from_tiff(dialect.order, found),
        xmp=_data(found, layout.XMP),
        comment=b"" if names or page.is_shaped else description.encode(),
        resolution=Resolution.of(series.spacing) or dialect.resolution(found),
        orientation=orientation,
        native=native,
        native_names=(*names, *(name for code, name in _NATIVE_NAMES.items() if find(found, code))),
    )


def _data(found: tuple[Tag, ...], code: int) -> bytes:
    tag = find(found, code)
    return tag.data if tag else b""


def read_no_data(page: Page, kind: SampleInterpretation) -> float | None:
    """GDAL's no-data value, if the samples can hold it and are read as they are stored."""
    if layout.GDAL_NO_DATA not in page.tags or kind.photometric not in (
        layout.MIN_IS_BLACK,
        layout.RGB,
    ):
        return None
    try:
        value = float(str(page.tags.valueof(layout.GDAL_NO_DATA)).replace(",", "."))
    except ValueError:
        return None
    held = float(quantise(np.array([value]), kind.dtype)[0])
    return held if held == value or kind.dtype.kind == "f" else None
