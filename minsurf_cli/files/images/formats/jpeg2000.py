"""JPEG 2000, in a JP2 container or as a bare codestream, at any depth."""

import struct
from dataclasses import replace
from io import BytesIO

import imagecodecs
import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.files.images.dataset import Dataset, Metadata, Resolution
from minsurf_cli.files.images.metadata import exif
from minsurf_cli.files.images.metadata.boxes import boxes
from minsurf_cli.files.images.source import TRUNCATED, Source, Unusable, picture

_START, _END, _CODING_STYLE = b"\xff\x4f\xff\x51", b"\xff\xd9", b"\xff\x52"
_EXIF, _XMP = b"JpgTiffExif->JP2", bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_GEOREFERENCING = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_SIGNED = 0x80


def scan(source: Source) -> Dataset:
    data = source.whole()
    top = [(b"jp2c", memoryview(data))] if data.startswith(_START) else list(boxes(data))
    stream, header = dict(top).get(b"jp2c"), dict(boxes(dict(top).get(b"jp2h", b"")))
    # The codec decodes as much of a stream as there is, and says nothing of the rest.
    if stream is None or _END not in bytes(stream[-16:]):
        raise Unusable(TRUNCATED)
    right, bottom, left, upper, *_, samples = struct.unpack_from(">8IH", stream, 8)
    height, width = bottom - upper, right - left
    source.limit.add(height, width, samples)
    components = np.frombuffer(stream, np.uint8, 3 * samples, 42).reshape(-1, 3)
    depth, subsampled = int(components[:, 0].max()), bool((components[:, 1:] > 1).any())
    if b"pclr" in header:
        samples, depth = header[b"pclr"][2], header[b"pclr"][3]

    def decode() -> Array:
        return _by_pillow(data) if subsampled and depth == 7 else imagecodecs.jpeg2k_decode(data)

    plane = picture(
        (height, width, samples), (depth & ~_SIGNED) + 1, decode, _metadata(top, header)
    )
    if depth & _SIGNED:
        plane = replace(plane, dtype=np.dtype(f"i{plane.dtype.itemsize}"), maximum=None)
    main_header = bytes(stream[: 1 << 12])
    style = main_header.find(_CODING_STYLE, 42 + 3 * len(components))
    lossy = style >= 0 and main_header[style + 13] == 0  # the irreversible wavelet
    decoder_bytes = len(data) + plane.nbytes + 8 * height * width * samples
    return Dataset(source.format, [plane], lossy, decoder_bytes=decoder_bytes)


def _by_pillow(data: bytes) -> Array:
    """For subsampled chroma, which imagecodecs does not always take."""
    from PIL.Jpeg2KImagePlugin import Jpeg2KImageFile

    return np.asarray(Jpeg2KImageFile(BytesIO(data)))


def _metadata(top: list[tuple[bytes, memoryview]], header: dict[bytes, memoryview]) -> Metadata:
    extras = {bytes(body[:16]): bytes(body[16:]) for kind, body in top if kind == b"uuid"}
    colour = bytes(header.get(b"colr", b"\1"))
    resolution = None
    for _, body in boxes(header.get(b"res ", b"")):  # as captured, or as it is to be shown
        y, per_y, x, per_x, y_power, x_power = struct.unpack(">4H2b", body)
        if x and y and per_x and per_y:
            per_metre = x / per_x * 10.0**x_power, y / per_y * 10.0**y_power
            resolution = Resolution(per_metre[0] * 0.0254, per_metre[1] * 0.0254)
    return exif.described(
        extras.get(_EXIF, b""),
        resolution,
        icc=colour[3:] if colour[0] in (2, 3) else b"",
        xmp=extras.get(_XMP, b""),
        native_names=("georeferencing",) * (_GEOREFERENCING in extras),
    )
