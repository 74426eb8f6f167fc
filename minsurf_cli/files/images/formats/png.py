"""PNG. libpng decodes the pixels; `png_chunks` handles the rest, which it does not hand over."""

import logging
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import imagecodecs
import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.files.images.dataset import (
    Dataset,
    Origin,
    StoredPlane,
)
from minsurf_cli.files.images.formats.png_chunks import (
    SIGNATURE,
    metadata_chunks,
    read_chunks,
    read_metadata,
    write_chunks,
)
from minsurf_cli.files.images.source import (
    BEST_DEFLATE_RATIO,
    TRUNCATED,
    Source,
    Unusable,
    bands_of,
    file_size,
    refuse_animation,
    stored_bytes,
)

# libpng remarks on harmless things, such as interlacing, and they would reach the terminal.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())

MOST_BYTES_AT_ONCE = 16 << 20
_HEADER = struct.Struct(">IIBBBBB")
_PALETTE, _COLOUR, _ALPHA = 1, 2, 4  # the bits of a colour type
_BLACK_AND_WHITE = [0, 0, 0, 255, 255, 255]
_INVERTING_TABLE = bytes(range(255, -1, -1))  # as ImageJ saves a mask
_UP_FILTER = 2


def scan(source: Source) -> Dataset:
    file, format = source.file, source.format
    notes: list[str] = []
    walk = read_chunks(file, notes)
    width, height, depth, colour_type, *_ = _HEADER.unpack(next(walk)[1])
    source.limit.add(height, width)
    chunks = list(walk)
    named = dict(chunks)
    if int.from_bytes(named.get(b"acTL", b"")[:4]) > 1:
        raise refuse_animation("PNG")
    size = file_size(file)
    if height * width * depth // 8 > size * BEST_DEFLATE_RATIO:
        raise Unusable(TRUNCATED)

    palette = named.get(b"PLTE", b"")
    greys = palette[0::3] == palette[1::3] == palette[2::3] and b"iCCP" not in named
    grey_palette = bool(colour_type & _PALETTE and greys)
    alpha = bool(colour_type & _ALPHA or named.get(b"tRNS"))

    def bands() -> Iterator[Array]:
        pixels = imagecodecs.png_decode(source.whole())
        return bands_of(pixels[..., 2:] if grey_palette else pixels)

    samples_kept = depth >= 8 and not colour_type & _PALETTE and b"tRNS" not in named
    plane = StoredPlane(
        height,
        width,
        channels=3 if colour_type & _COLOUR and not grey_palette else 1,
        alpha=alpha,
        dtype=np.dtype(np.uint16 if depth == 16 else np.uint8),
        bands=bands,
        metadata=read_metadata(chunks, samples_kept, notes),
        min_is_white=grey_palette and palette[::3] == _INVERTING_TABLE,
        bilevel=depth == 1
        and not alpha
        and (not colour_type or (sorted(palette) == _BLACK_AND_WHITE and greys)),
    )
    decoded = plane.nbytes * (3 if grey_palette else 1)
    return Dataset(format, [plane], decoder_bytes=size + decoded, notes=tuple(notes))


def write(file: BinaryIO, dataset: Dataset, origin: Origin) -> None:
    (plane,) = dataset.planes
    colour_type = _COLOUR * (plane.channels == 3) + _ALPHA * plane.alpha
    depth = 1 if plane.bilevel else 8 * plane.dtype.itemsize
    header = _HEADER.pack(plane.width, plane.height, depth, colour_type, 0, 0, 0)
    file.write(SIGNATURE)
    write_chunks(file, [(b"IHDR", header), *metadata_chunks(plane)])
    write_chunks(file, ((b"IDAT", data) for data in _compressed(plane) if data))
    write_chunks(file, [(b"IEND", b"")])


def _compressed(plane: StoredPlane) -> Iterator[bytes]:
    """The pixel stream. libdeflate is the faster, but only zlib can work a band at a time."""
    if plane.nbytes <= MOST_BYTES_AT_ONCE:
        yield bytes(imagecodecs.deflate_encode(b"".join(_filtered(plane)), 1))
        return
    stream = zlib.compressobj(1, strategy=zlib.Z_RLE)
    yield from map(stream.compress, _filtered(plane))
    yield stream.flush()


def _filtered(plane: StoredPlane) -> Iterator[memoryview]:
    """Each row less the one above: on smooth pictures, nearly as good as trying every filter."""
    above: Array | int = 0
    for band in plane.bands():
        if plane.bilevel:
            band = np.packbits(band > plane.opaque / 2, axis=1)
        rows = np.frombuffer(stored_bytes(band, ">"), np.uint8).reshape(len(band), -1)
        lines = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
        lines[:, 0] = _UP_FILTER
        lines[0, 1:] = rows[0] - above
        np.subtract(rows[1:], rows[:-1], out=lines[1:, 1:])
        above = rows[-1]
        yield lines.reshape(-1).data
