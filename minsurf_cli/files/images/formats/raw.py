"""Camera raw, developed by LibRaw to 16-bit sRGB with the camera's white balance.

Nothing is brightened, sharpened or denoised, so no highlight is clipped that the sensor held.
"""

from contextlib import suppress
from io import BytesIO
from typing import Any

import imagecodecs
import rawpy

from minsurf_cli.arrays import Array
from minsurf_cli.files.images.dataset import Dataset, Metadata
from minsurf_cli.files.images.metadata import exif
from minsurf_cli.files.images.metadata.orientation import turned
from minsurf_cli.files.images.metadata.tags import ORIENTATION, Dialect
from minsurf_cli.files.images.source import Source, Unusable, file_size, picture, read_exactly

_SRGB_CURVE = (2.4, 12.92)
_TRANSPOSED = 4  # a bit of LibRaw's flip
_DECODER_BYTES_PER_PIXEL = 24
_NOTE = "developed from camera raw to sRGB, with the camera's white balance"


def scan(source: Source) -> Dataset:
    raw = source.closing.enter_context(rawpy.imread(source.file))
    sizes = raw.sizes
    # LibRaw stretches the picture until its pixels are square.
    height = int(sizes.height / min(sizes.pixel_aspect, 1) + 0.5)
    width = int(sizes.width * max(sizes.pixel_aspect, 1) + 0.5)
    source.limit.add(height, width)
    if sizes.flip & _TRANSPOSED:
        height, width = width, height

    def develop() -> Array:
        return raw.postprocess(
            use_camera_wb=True,
            no_auto_bright=True,
            adjust_maximum_thr=0,
            output_bps=16,
            gamma=_SRGB_CURVE,
        )

    colour = raw.num_colors > 1
    metadata = Metadata() if source.header_only else _metadata(source, raw, colour)
    plane = picture((height, width, 3 if colour else 1), 16, develop, metadata)
    decoder_bytes = file_size(source.file) + _DECODER_BYTES_PER_PIXEL * height * width
    return Dataset(source.format, [plane], decoder_bytes=decoder_bytes, notes=(_NOTE,))


def _metadata(source: Source, raw: Any, colour: bool) -> Metadata:
    block = _tiff_exif(source) or _preview_exif(raw)
    return turned(exif.described(block, None, icc=_srgb_profile() if colour else b""))


def _tiff_exif(source: Source) -> bytes:
    """The photograph's tags, where the file is laid out as a TIFF, as most are."""
    order = {b"II": "<", b"MM": ">"}.get(read_exactly(source.file, 0, 2))
    if order:
        with suppress(Unusable):
            dialect = Dialect(order)
            tags = dialect.read(source.file, dialect.offset_at(source.file, 4), (ORIENTATION,))
            return exif.from_tiff(order, tags)
    return b""


def _preview_exif(raw: Any) -> bytes:
    from PIL.JpegImagePlugin import JpegImageFile

    with suppress(rawpy.LibRawError, SyntaxError, OSError):
        preview = raw.extract_thumb()
        if preview.format == rawpy.ThumbFormat.JPEG:
            return bytes(JpegImageFile(BytesIO(preview.data)).info.get("exif", b""))
    return b""


def _srgb_profile() -> bytes:
    """With a fixed date of creation, so that the same input gives the same bytes."""
    profile = imagecodecs.cms_profile("srgb")
    return bytes(profile[:24] + b"\x07\xd0\0\1\0\1" + bytes(6) + profile[36:])
