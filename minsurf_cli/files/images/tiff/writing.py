"""Write a TIFF a band at a time: every page's pixels end to end, as ImageJ needs, then the tags."""

from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import imagecodecs
import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.files.images import colour, exif, tags
from minsurf_cli.files.images.contents import Contents, Sheet, row_bands, stored_bytes
from minsurf_cli.files.images.tags import LONG, SHORT, Dialect, Tag, find
from minsurf_cli.files.images.tiff import layout as tiff
from minsurf_cli.files.images.tiff.descriptions import updated_tags
from minsurf_cli.files.images.tiff.layout import Axes, Layout

CLASSIC_LIMIT = 2**32  # a file that would reach this size needs BigTIFF's offsets
_HEADER_BYTES = 16
_UNCOMPRESSED, _DEFLATE = 1, 8
_SAMPLE_FORMATS = {"u": 1, "i": 2, "f": 3}

Strips = list[tuple[int, int]]  # offsets and lengths


def write(file: BinaryIO, contents: Contents) -> None:
    layouts = [_layout(sheet) for sheet in contents.sheets]
    if contents.stack and not contents.sheets[0].metadata.native:
        layouts[0] = replace(layouts[0], axes=Axes("Q" * len(contents.stack), contents.stack))
    file.write(bytes(_HEADER_BYTES))
    pages = [
        (sheet, layout, _write_pixels(file, sheet, layout))
        for sheet, layout in zip(contents.sheets, layouts, strict=True)
    ]
    file.write(bytes(file.tell() % 2))
    start, dialect = file.tell(), Dialect(layouts[0].order, big=True)
    if start + sum(map(len, _directories(dialect, pages, start))) < CLASSIC_LIMIT:
        dialect = replace(dialect, big=False)
    file.writelines(_directories(dialect, pages, start))
    file.seek(0)
    file.write(dialect.header(start))


def _layout(sheet: Sheet) -> Layout:
    """That of the page it came from; for another format's sheet, one with its metadata as tags."""
    metadata = sheet.metadata
    if layout := metadata.native:
        # Other values than were read cannot be turned back, and no longer need to be.
        unscaled = sheet.gain == 1 and (sheet.dtype == layout.dtype or sheet.negated)
        return replace(layout, min_is_white=layout.min_is_white and unscaled)
    dialect, found = exif.parse(metadata.exif)
    copied = [tag for tag in found if tag.code in exif.OF_THE_PHOTOGRAPH]
    if metadata.resolution:
        copied += dialect.resolution_tags(metadata.resolution)
    if metadata.comment:
        copied.append(tags.text(tags.DESCRIPTION, metadata.comment))
    return Layout(dialect.order, tuple(copied), rgb=sheet.rgb and sheet.channels == 3)


def _write_pixels(file: BinaryIO, sheet: Sheet, layout: Layout) -> Strips:
    strips = []
    planes = [slice(i, i + 1) for i in range(sheet.samples)] if layout.planar else [slice(None)]
    for plane in planes:
        for band in sheet.bands():
            data = _encoded(_stored(band, sheet, layout)[..., plane], layout)
            strips.append((file.tell(), file.write(data)))
    return strips


def _stored(band: Array, sheet: Sheet, layout: Layout) -> Array:
    """Undo what reading did to the samples, where the page's tags will say so."""
    if layout.min_is_white:
        band = np.concatenate([colour.inverted(band[..., :1], sheet.opaque), band[..., 1:]], axis=2)
    if layout.premultiplied:
        band = colour.premultiplied(band, sheet.opaque)
    if layout.alpha_index != -1:
        band = np.insert(band[..., :-1], layout.alpha_index + 1, band[..., -1], axis=2)
    return band


def _has_predictor(dtype: np.dtype[np.generic], layout: Layout) -> bool:
    return layout.compressed and dtype.kind != "f" and dtype.itemsize <= 4


def _encoded(band: Array, layout: Layout) -> bytes | bytearray | memoryview:
    if _has_predictor(band.dtype, layout):
        band = np.diff(band, axis=1, prepend=np.zeros_like(band[:, :1]))
    data = stored_bytes(band, layout.order)
    return imagecodecs.deflate_encode(data.tobytes(), 1) if layout.compressed else data


def _directories(
    dialect: Dialect, pages: list[tuple[Sheet, Layout, Strips]], start: int
) -> Iterator[bytes]:
    for number, (sheet, layout, strips) in enumerate(pages, 1):
        page = _storage_tags(dialect, sheet, layout, strips) + updated_tags(sheet, layout)
        if sheet.metadata.icc:
            page.append(Tag(tiff.ICC, tags.UNDEFINED, sheet.metadata.icc))
        if sheet.metadata.xmp:
            page.append(Tag(tiff.XMP, tags.BYTE, sheet.metadata.xmp))
        directory = dialect.pack(page, start, more=number < len(pages))
        start += len(directory)
        yield directory


def _storage_tags(dialect: Dialect, sheet: Sheet, layout: Layout, strips: Strips) -> list[Tag]:
    offsets, lengths = zip(*strips, strict=True)
    wide = tags.LONG8 if dialect.big else LONG
    first_band = next(row_bands(sheet.height, sheet.width * sheet.samples))
    extras = [0] * (sheet.samples - (3 if layout.rgb else 1))
    if sheet.alpha:
        extras[layout.alpha_index] = tiff.PREMULTIPLIED if layout.premultiplied else tiff.STRAIGHT
    fields = {
        "ImageWidth": (256, LONG, [sheet.width]),
        "ImageLength": (257, LONG, [sheet.height]),
        "BitsPerSample": (258, SHORT, [8 * sheet.dtype.itemsize] * sheet.samples),
        "Compression": (259, SHORT, [_DEFLATE if layout.compressed else _UNCOMPRESSED]),
        "PhotometricInterpretation": (262, SHORT, [_photometric(sheet, layout)]),
        "StripOffsets": (273, wide, offsets),
        "SamplesPerPixel": (277, SHORT, [sheet.samples]),
        "RowsPerStrip": (278, LONG, [first_band.stop]),
        "StripByteCounts": (279, wide, lengths),
        "PlanarConfiguration": (284, SHORT, [2 if layout.planar and sheet.samples > 1 else 1]),
        "Predictor": (317, SHORT, [2] * _has_predictor(sheet.dtype, layout)),
        "ExtraSamples": (338, SHORT, extras),
        "SampleFormat": (339, SHORT, [_SAMPLE_FORMATS[sheet.dtype.kind]] * sheet.samples),
    }
    return [dialect.tag(code, type, *values) for code, type, values in fields.values() if values]


def _photometric(sheet: Sheet, layout: Layout) -> int:
    if layout.rgb:
        return tiff.RGB
    if layout.min_is_white:
        return tiff.MIN_IS_WHITE
    table = find(layout.tags, tiff.COLOUR_MAP)
    fits = table and sheet.dtype.kind == "u" and len(table.data) == 6 * 256**sheet.dtype.itemsize
    return tiff.PALETTE if fits else tiff.MIN_IS_BLACK
