"""JPEG XL. imagecodecs decodes it, upright and at full depth.

The releases of imagecodecs for Python 3.11 tell nothing of the header or the profile, so there
pylibjxl reads those.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import imagecodecs
import numpy as np

from minsurf_cli.files.images.dataset import Dataset
from minsurf_cli.files.images.metadata import exif
from minsurf_cli.files.images.metadata.boxes import boxes
from minsurf_cli.files.images.metadata.orientation import turned
from minsurf_cli.files.images.source import Source, Unusable, picture, refuse_animation

if not hasattr(imagecodecs, "jpegxl_info"):
    import pylibjxl

_CODESTREAM = b"\xff\x0a"
_MOST_METADATA_BYTES = 16 << 20
_DECODER_BYTES_PER_SAMPLE = 12


class _Header(NamedTuple):
    shape: tuple[int, int, int]
    bits: int
    floats: bool
    profile: bytes


def scan(source: Source) -> Dataset:
    data = source.whole()
    header = (_header if hasattr(imagecodecs, "jpegxl_info") else _probed_header)(source, data)
    found = {} if data.startswith(_CODESTREAM) else _metadata_boxes(data)
    block = found.get(b"Exif", b"")
    block = block[4 + int.from_bytes(block[:4]) :]  # it starts with the offset of its directory
    metadata = exif.described(block, None, icc=header.profile, xmp=found.get(b"xml ", b""))
    plane = picture(
        header.shape, header.bits, lambda: imagecodecs.jpegxl_decode(data), turned(metadata)
    )
    if header.floats:
        plane = replace(plane, dtype=np.dtype(np.float32), maximum=None)
    decoder_bytes = len(data) + _DECODER_BYTES_PER_SAMPLE * int(np.prod(header.shape))
    return Dataset(source.format, [plane], lossy=True, decoder_bytes=decoder_bytes)


def _header(source: Source, data: bytes) -> _Header:
    info: dict[str, Any] = imagecodecs.jpegxl_info(data)
    if info["animation"]:
        raise refuse_animation("JPEG XL")
    if info["planar"] or len(info["shape"]) > 3:
        raise Unusable("it has layers or extra channels: export it as TIFF")
    height, width, samples = (*info["shape"], 1)[:3]
    shape = height, width, samples
    source.limit.add(*shape)
    return _Header(
        shape, info["bitspersample"], info["dtype"].kind == "f", info["iccprofile"] or b""
    )


def _probed_header(source: Source, data: bytes) -> _Header:
    info = pylibjxl.probe(data)
    if info["have_animation"]:
        raise refuse_animation("JPEG XL")
    shape = info["height"], info["width"], info["color_channels"] + info["has_alpha"]
    source.limit.add(*shape)
    # It gives the profile only along with pixels.
    extras: Any = {} if source.header_only else pylibjxl.decode(data, metadata=True)[1]
    floats = info["exponent_bits_per_sample"] > 0
    return _Header(shape, info["bits_per_sample"], floats, extras.get("icc") or b"")


def _metadata_boxes(data: bytes) -> dict[bytes, bytes]:
    found = {}
    for kind, body in boxes(data):
        if kind in (b"Exif", b"xml "):
            found[kind] = bytes(body)
        elif kind == b"brob" and body[:4] in (b"Exif", b"xml "):  # compressed with Brotli
            inflated = imagecodecs.brotli_decode(bytes(body[4:]), out=_MOST_METADATA_BYTES)
            found[bytes(body[:4])] = bytes(inflated)
    return found
