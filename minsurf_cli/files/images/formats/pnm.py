"""PBM, PGM, PPM and PFM. Pillow would cut 16-bit colour to 8 bits, and rescale other depths."""

import re
from collections.abc import Iterator
from functools import partial
from typing import BinaryIO

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.files.images.dataset import (
    Dataset,
    Metadata,
    Origin,
    StoredPlane,
)
from minsurf_cli.files.images.source import (
    TRUNCATED,
    Source,
    Unusable,
    bands_of,
    file_size,
    raw_bands,
    read_exactly,
    stored_bytes,
)

_LONGEST_HEADER = 1 << 16
_COMMENT = rb"#[^\r\n]*+"
_FIELD = rb"(?:\s|" + _COMMENT + rb")*+([-+.\deE]++)"
_PLAIN_BYTES_PER_CHARACTER = 8


def scan(source: Source) -> Dataset:
    file, format = source.file, source.format
    head = file.read(_LONGEST_HEADER)
    kind = chr(head[1])
    fields = _FIELD * (2 if kind in "14" else 3)
    header = re.match(rb"P." + fields + rb"(?:" + _COMMENT + rb")?\s", head)
    if not header:
        raise Unusable("its header is damaged or cut short: export it again")
    width, height = int(header[1]), int(header[2])
    source.limit.add(height, width)
    shape = (height, width, 3 if kind in "36F" else 1)
    start, size = header.end(), file_size(file)
    if kind in "fF":
        stored = np.dtype("<f4" if float(header[3]) < 0 else ">f4")
        floats = partial(raw_bands, file, start, shape, stored, upward=True)
        factor = header[3].lstrip(b"+-").decode()
        metadata = Metadata(native=factor, sample_names=("PFM scale",) * (float(factor) != 1))
        return Dataset(format, [StoredPlane(*shape, False, np.dtype(np.float32), floats, metadata)])
    maximum = 1 if kind in "14" else int(header[3])
    if not 0 < maximum < 2**16:
        raise Unusable(f"its maximum value, {maximum}, is not from 1 to 65535: export it again")
    dtype = np.dtype(np.uint8 if maximum < 256 else np.uint16)
    if kind in "56":
        start = _binary_start(file, start, height * width * shape[2] * dtype.itemsize)

    def bands() -> Iterator[Array]:
        if kind in "56":
            return raw_bands(file, start, shape, dtype.newbyteorder(">"))
        if kind == "4":
            packed = raw_bands(file, start, (height, -(-width // 8), 1), dtype)
            return (np.unpackbits(~band, axis=1, count=width) for band in packed)
        return bands_of(_plain(read_exactly(file, start, size - start), shape, kind == "1"))

    plane = StoredPlane(*shape, False, dtype, bands, maximum=float(maximum), bilevel=kind in "14")
    return Dataset(
        format, [plane], decoder_bytes=(kind in "123") * size * _PLAIN_BYTES_PER_CHARACTER
    )


def write(file: BinaryIO, dataset: Dataset, origin: Origin) -> None:
    (plane,) = dataset.planes
    if plane.bilevel:
        file.write(f"P4\n{plane.width} {plane.height}\n".encode())
        file.writelines(np.packbits(band == 0, axis=1).tobytes() for band in plane.bands())
        return
    floats, grey = plane.dtype.kind == "f", plane.channels == 1
    kind = ("f" if grey else "F") if floats else ("5" if grey else "6")
    scale = f"-{plane.metadata.native or 1.0}" if floats else f"{plane.opaque:.0f}"
    file.write(f"P{kind}\n{plane.width} {plane.height}\n{scale}\n".encode())
    end = file.tell() + plane.nbytes
    for band in plane.bands():
        if floats:  # stored from the bottom row up
            end = file.seek(end - band.nbytes)
        file.write(stored_bytes(band[::-1], "<") if floats else stored_bytes(band, ">"))


def _binary_start(file: BinaryIO, start: int, length: int) -> int:
    """Where the pixels begin, having checked what follows them."""
    if start + length > file_size(file):
        raise Unusable(TRUNCATED)
    file.seek(start + length)
    rest = file.read(3)
    if re.fullmatch(rb"P[1-6]\s", rest):
        raise Unusable("it holds several images: save them as separate files, or as a TIFF stack")
    # A header written on Windows may end in two characters where the format allows one.
    return start + (len(rest) == 1 and read_exactly(file, start - 1, 2) == b"\r\n")


def _plain(text: bytes, shape: tuple[int, int, int], bits: bool) -> Array:
    text = re.sub(_COMMENT, b"", text)
    if text.translate(None, b"0123456789 \t\r\n\v\f"):
        raise Unusable("its pixels are not all whole numbers: export it again")
    if bits:  # one character each, with or without spaces, and 1 is black
        values = np.frombuffer(text.translate(None, b" \t\r\n\v\f"), np.uint8) == ord("0")
    else:
        values = np.fromstring(text.strip(), np.uint16, sep=" ")
    if values.size < np.prod(shape):
        raise Unusable(TRUNCATED)
    return values[: np.prod(shape)].reshape(shape)
