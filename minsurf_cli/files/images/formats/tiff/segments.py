"""A page's samples as they are stored, a band of rows at a time."""

import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile

from minsurf_cli.arrays import Array
from minsurf_cli.files.images.formats.tiff.layout import YCBCR
from minsurf_cli.files.images.source import (
    TRUNCATED,
    Unusable,
    bands_of,
    file_size,
    raw_bands,
    read_exactly,
)
from minsurf_cli.spans import strips

JPEG_COMPRESSIONS = (6, 7, 33007, 34892)
# None, LZW, Deflate, PackBits, LZMA and Zstandard: they give bytes, however few, and no shape.
_BYTE_STREAMS = (1, 5, 8, 32946, 50013, 32773, 34925, 34926, 50000)
Page = Any  # a tifffile.TiffPage


def sample_type(page: Page) -> np.dtype[Any]:
    if page.dtype is None or page.dtype.kind not in "buif":
        raise Unusable("its samples are complex, or of an unusual size: save integers or floats")
    return np.dtype(np.uint8 if page.dtype.kind == "b" else page.dtype).newbyteorder("=")


def check_segments(file: BinaryIO, page: Page) -> None:
    """Refuse a page with pixels missing, which the library would fill with zeros."""
    planes, depth, height, width, _ = page.shaped
    slices, rows, columns = _segment_shape(page)
    needed = planes * -(-depth // slices) * -(-height // rows) * -(-width // columns)
    segments = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    if len(segments) < needed or max(map(sum, segments)) > file_size(file):
        raise Unusable(TRUNCATED)
    # Maps leave out tiles that hold nothing; anywhere else a gap is a write that never happened.
    if not all(map(all, segments[:needed])) and not (page.is_tiled or page.is_geotiff):
        raise Unusable(TRUNCATED)


def decoder_bytes(page: Page) -> int:
    """The most held at once: a row of segments, as decoded and as joined, and their bytes."""
    if _is_raw(page):
        return 0
    slices, rows, columns = _segment_shape(page)
    pixels = slices * rows * max(columns, page.imagewidth)
    return 2 * pixels * page.samplesperpixel * page.dtype.itemsize + max(page.databytecounts)


def stored_bands(file: BinaryIO, page: Page, slice_index: int = 0) -> Iterator[Array]:
    """(rows, width, samples) bands. A slice is of a volume, or of planes stored end to end."""
    read = _raw if _is_raw(page) else _decoded
    planes = [read(file, page, plane, slice_index) for plane in range(page.shaped[0])]
    for parts in zip(*planes, strict=True):
        band = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
        yield from bands_of(band)


def _segment_shape(page: Page) -> tuple[int, int, int]:
    if page.is_tiled:
        return page.tiledepth, page.tilelength, page.tilewidth
    return 1, max(1, min(page.rowsperstrip, page.imagelength)), max(1, page.imagewidth)


def _is_raw(page: Page) -> bool:
    """Whether rows can be read straight from the file, however long its strips are."""
    whole_bytes = page.bitspersample == 8 * page.dtype.itemsize
    return page.is_final and whole_bytes and sum(page.databytecounts) >= page.nbytes


def _raw(file: BinaryIO, page: Page, plane: int, slice_index: int) -> Iterator[Array]:
    planes, depth, *shape = page.shaped
    earlier = plane * depth + slice_index if depth > 1 else slice_index * planes + plane
    offset = page.dataoffsets[0] + earlier * page.nbytes // (planes * depth)
    return raw_bands(file, offset, tuple(shape), page.dtype.newbyteorder(page.parent.byteorder))


def _decoded(file: BinaryIO, page: Page, plane: int, slice_index: int) -> Iterator[Array]:
    """Rows of strips or tiles, thin ones gathered so that each band is worth its overhead."""
    _, depth, height, width, samples = page.shaped
    slices, rows, columns = _segment_shape(page)
    down, across = -(-height // rows), -(-width // columns)
    layer, within = divmod(slice_index, slices)
    first = (plane * -(-depth // slices) + layer) * down * across
    for group in strips((down, rows * width, page.samplesperpixel)):
        top = group.start * rows
        band = np.empty((min(group.stop * rows, height) - top, width, samples), sample_type(page))
        for index in range(group.start * across, group.stop * across):
            y, x = index // across * rows - top, index % across * columns
            target = band[y : y + rows, x : x + columns]
            segment = _segment(file, page, first + index)
            if segment is None:
                target[...] = page.nodata
            elif segment.shape[1] < len(target):
                raise Unusable(TRUNCATED)
            else:
                target[...] = segment[within, : len(target), : target.shape[1]]
            del segment
        yield band


def _segment(file: BinaryIO, page: Page, index: int) -> Array | None:
    offset, length = page.dataoffsets[index], page.databytecounts[index]
    if not (offset and length):
        return None
    data = read_exactly(file, offset, length)
    if page.compression in JPEG_COMPRESSIONS:
        return page.decode(data, index, jpegtables=page.jpegtables, jpegheader=page.jpegheader)[0]
    if page.photometric == YCBCR and page.planarconfig == 1 and _subsampling(page) != (1, 1):
        return _upsampled(page, data)
    segment = page.decode(data, index)[0]
    if page.compression in _BYTE_STREAMS and _may_be_padded(page, segment):
        _check_length(page, data, segment)
    return segment


def _may_be_padded(page: Page, segment: Array) -> bool:
    """Whether a segment ends as it would if the library had filled it out, as newer ones do."""
    if page.predictor != 1:  # which turns the filling into repeats, or for floats into anything
        tail = segment[-1, -1, -2:, -1]
        return bool(page.predictor != 2 or page.nodata or len(tail) < 2 or tail[0] == tail[1])
    last = segment[-1, -1, -1, -1]
    return bool(last == 0 or last == page.nodata or last != last)


def _check_length(page: Page, data: bytes, segment: Array) -> None:
    slices, rows, columns, samples = segment.shape
    bits = page.bitspersample
    row_bits = columns * (sum(bits) if isinstance(bits, tuple) else samples * bits)
    if page.fillorder == 2:
        data = bytes(imagecodecs.bitorder_decode(data))
    most = math.prod(_segment_shape(page)) * samples * page.dtype.itemsize
    decoded = tifffile.TIFF.DECOMPRESSORS[page.compression](data, out=most)
    if len(decoded) < slices * rows * -(-row_bits // 8):
        raise Unusable("a strip or tile of it is damaged or cut short: copy or export it again")


def _subsampling(page: Page) -> tuple[int, int]:
    return page.subsampling or (1, 1)


def _upsampled(page: Page, data: bytes) -> Array:
    """Undo chroma subsampling, which the library leaves to JPEG: each block is its Ys, Cb, Cr."""
    across, down = _subsampling(page)
    blocks_across = -(-_segment_shape(page)[2] // across)
    values = np.frombuffer(tifffile.TIFF.DECOMPRESSORS[page.compression](data), np.uint8)
    blocks = values.reshape(-1, blocks_across, across * down + 2)
    pixels = np.empty((len(blocks), down, blocks_across, across, 3), np.uint8)
    pixels[..., 0] = blocks[..., :-2].reshape(-1, blocks_across, down, across).swapaxes(1, 2)
    pixels[..., 1:] = blocks[:, None, :, None, -2:]
    return pixels.reshape(1, -1, blocks_across * across, 3)
