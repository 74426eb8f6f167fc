"""PNG. libpng decodes the pixels; the chunks are handled here, since it hands over none of them."""

import logging
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import imagecodecs
import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.files.images.dataset import (
    Dataset,
    Metadata,
    Resolution,
    StoredPlane,
)
from minsurf_cli.files.images.metadata import exif
from minsurf_cli.files.images.source import (
    TRUNCATED,
    Source,
    Unusable,
    bands_of,
    file_size,
    read_exactly,
    refuse_animation,
    stored_bytes,
)

# libpng remarks on harmless things, such as interlacing, and they would reach the terminal.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())

MAX_PROFILE_BYTES = 64 << 20
MOST_BYTES_AT_ONCE = 16 << 20
_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER = struct.Struct(">IIBBBBB")
_COLOUR, _ALPHA = 2, 4  # the bits of a colour type
_UP_FILTER = 2
_INCHES_PER_METRE = 1 / 0.0254
_BEST_DEFLATE_RATIO = 1032
_XMP, _COMMENT = b"XML:com.adobe.xmp\0", b"Comment\0"
_COPIED = {
    **dict.fromkeys((b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI"), "gamma and primaries"),
    **dict.fromkeys((b"tEXt", b"zTXt", b"iTXt"), "text"),
    b"sCAL": "physical scale",
    b"sRGB": "",  # what every other format assumes
}

Chunk = tuple[bytes, bytes]


def scan(source: Source) -> Dataset:
    file, format = source.file, source.format
    walk = _chunks(file)
    width, height, depth, colour_type, *_ = _HEADER.unpack(next(walk)[1])
    source.limit.add(height, width)
    chunks = list(walk)
    named = dict(chunks)
    if int.from_bytes(named.get(b"acTL", b"")[:4]) > 1:
        raise refuse_animation("PNG")
    size = file_size(file)
    if height * width * depth // 8 > size * _BEST_DEFLATE_RATIO:
        raise Unusable(TRUNCATED)

    def bands() -> Iterator[Array]:
        return bands_of(imagecodecs.png_decode(read_exactly(file, 0, size)))

    plane = StoredPlane(
        height,
        width,
        channels=3 if colour_type & _COLOUR else 1,
        alpha=bool(colour_type & _ALPHA or named.get(b"tRNS")),
        dtype=np.dtype(np.uint16 if depth == 16 else np.uint8),
        bands=bands,
        metadata=_metadata(chunks),
    )
    return Dataset(format, [plane], decoder_bytes=size + plane.nbytes)


def write(file: BinaryIO, dataset: Dataset) -> None:
    (plane,) = dataset.planes
    colour_type = _COLOUR * (plane.channels == 3) + _ALPHA * plane.alpha
    header = _HEADER.pack(plane.width, plane.height, 8 * plane.dtype.itemsize, colour_type, 0, 0, 0)
    file.write(_SIGNATURE)
    _write_chunks(file, [(b"IHDR", header), *_metadata_chunks(plane.metadata)])
    _write_chunks(file, ((b"IDAT", data) for data in _compressed(plane) if data))
    _write_chunks(file, [(b"IEND", b"")])


def _chunks(file: BinaryIO) -> Iterator[Chunk]:
    """Every chunk but the pixels. Metadata may follow those, so this walks to the end."""
    position, name = len(_SIGNATURE), b""
    while name != b"IEND":
        length, name = struct.unpack(">I4s", read_exactly(file, position, 8))
        if not name.isalpha():
            raise Unusable(TRUNCATED)
        if name not in (b"IDAT", b"fdAT"):
            yield name, read_exactly(file, position + 8, length)
        position += length + 12


def _metadata(chunks: list[Chunk]) -> Metadata:
    named = dict(chunks)
    xmp = comment = b""
    copied = []
    for name, data in chunks:
        if name == b"iTXt" and data.startswith(_XMP):
            packet = data[len(_XMP) + 2 :].split(b"\0", 2)[-1]
            xmp = _inflate(packet) if data[len(_XMP)] else packet
        elif name == b"tEXt" and data.startswith(_COMMENT) and not comment:
            comment = data.removeprefix(_COMMENT)
        elif name in _COPIED:
            copied.append((name, data))
    resolution = None
    if len(named.get(b"pHYs", b"")) == 9:
        x, y, metric = struct.unpack(">IIB", named[b"pHYs"])
        per_inch = _INCHES_PER_METRE if metric else 1
        resolution = Resolution(x / per_inch, y / per_inch, bool(metric)) if x and y else None
    return exif.described(
        named.get(b"eXIf", b""),
        resolution,
        icc=_inflate(named.get(b"iCCP", b"").partition(b"\0")[2][1:]),
        xmp=xmp,
        comment=comment,
        native=copied,
        native_names=tuple(dict.fromkeys(_COPIED[name] for name, _ in copied if _COPIED[name])),
    )


def _inflate(data: bytes) -> bytes:
    stream = zlib.decompressobj()
    inflated = stream.decompress(data, MAX_PROFILE_BYTES)
    if stream.unconsumed_tail:
        raise Unusable(f"its metadata is past the limit of {MAX_PROFILE_BYTES >> 20} MiB: strip it")
    return inflated


def _metadata_chunks(metadata: Metadata) -> Iterator[Chunk]:
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    if resolution := metadata.resolution:
        per_inch = _INCHES_PER_METRE if resolution.absolute else 1
        if not resolution.absolute and (resolution.x % 1 or resolution.y % 1):
            per_inch = 100_000 / min(resolution.x, resolution.y)
        x, y = (min(round(value * per_inch), 2**31 - 1) for value in resolution[:2])
        yield b"pHYs", struct.pack(">IIB", x, y, resolution.absolute)
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield b"iTXt", _XMP + bytes(4) + metadata.xmp
    if metadata.comment:
        yield b"tEXt", _COMMENT + metadata.comment.replace(b"\0", b"")
    yield from metadata.native or ()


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
        rows = np.frombuffer(stored_bytes(band, ">"), np.uint8).reshape(len(band), -1)
        lines = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
        lines[:, 0] = _UP_FILTER
        lines[0, 1:] = rows[0] - above
        np.subtract(rows[1:], rows[:-1], out=lines[1:, 1:])
        above = rows[-1]
        yield lines.reshape(-1).data


def _write_chunks(file: BinaryIO, chunks: Iterable[Chunk]) -> None:
    for name, data in chunks:
        checksum = zlib.crc32(data, zlib.crc32(name))
        file.writelines([len(data).to_bytes(4), name, data, checksum.to_bytes(4)])
