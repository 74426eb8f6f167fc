"""The chunks of a PNG, and the metadata in them. Damage is treated as libpng treats it."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from minsurf_cli.files.images.dataset import Metadata, Resolution, StoredPlane
from minsurf_cli.files.images.metadata import exif
from minsurf_cli.files.images.source import TRUNCATED, Unusable, read_exactly

SIGNATURE = b"\x89PNG\r\n\x1a\n"
MAX_PROFILE_BYTES = 64 << 20
_INCHES_PER_METRE = 1 / 0.0254
_XMP, _COMMENT = b"XML:com.adobe.xmp\0", b"Comment\0"
_COPIED = {
    **dict.fromkeys((b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI"), "gamma and primaries"),
    **dict.fromkeys((b"tEXt", b"zTXt", b"iTXt"), "text"),
    b"sCAL": "physical scale",
    b"oFFs": "offset",
    b"sRGB": "",  # what every other format assumes
}
# These speak of the samples, so hold only while their type and scale stay as they are.
_OF_SAMPLES = {b"sBIT": "significant bits", b"pCAL": "calibration of values", b"bKGD": ""}

Chunk = tuple[bytes, bytes]


def read_chunks(file: BinaryIO, notes: list[str]) -> Iterator[Chunk]:
    """Every chunk but the pixels. Metadata may follow those, so this walks to the end."""
    position, name = len(SIGNATURE), b""
    while name != b"IEND":
        length, name = struct.unpack(">I4s", read_exactly(file, position, 8))
        if not name.isalpha():
            raise Unusable(TRUNCATED)
        if name not in (b"IDAT", b"fdAT", b"IEND"):
            data = read_exactly(file, position + 8, length)
            if read_exactly(file, position + 8 + length, 4) == _checksum(name, data):
                yield name, data
            elif name[:1].isupper():
                raise Unusable(f"its {name.decode()} chunk is damaged: copy or export it again")
            else:
                notes.append(f"not kept: a damaged {name.decode()} chunk")
        position += length + 12


def write_chunks(file: BinaryIO, chunks: Iterable[Chunk]) -> None:
    for name, data in chunks:
        file.writelines([len(data).to_bytes(4), name, data, _checksum(name, data)])


def read_metadata(chunks: list[Chunk], samples_kept: bool, notes: list[str]) -> Metadata:
    """`samples_kept` says that the pixels are read as they are stored, with nothing expanded."""
    named = dict(chunks)
    xmp = comment = b""
    copied, names, sample_names = [], [], []
    for name, data in chunks:
        if name == b"iTXt" and data.startswith(_XMP):
            xmp = _international_text(data, notes)
        elif name in (b"tEXt", b"iTXt") and data.startswith(_COMMENT) and not comment:
            plain = _as_utf8(data.removeprefix(_COMMENT))
            comment = plain if name == b"tEXt" else _international_text(data, notes)
        elif name in _COPIED:
            copied.append((name, data))
            names.append(_COPIED[name])
        elif name in _OF_SAMPLES and samples_kept:
            copied.append((name, data))
            sample_names.append(_OF_SAMPLES[name])
        elif _OF_SAMPLES.get(name):
            notes.append(f"not kept: {_OF_SAMPLES[name]}")
    resolution = None
    if len(named.get(b"pHYs", b"")) == 9:
        x, y, metric = struct.unpack(">IIB", named[b"pHYs"])
        per_inch = _INCHES_PER_METRE if metric else 1
        resolution = Resolution(x / per_inch, y / per_inch, bool(metric)) if x and y else None
    return exif.described(
        named.get(b"eXIf", b""),
        resolution,
        icc=_profile(named[b"iCCP"], notes) if b"iCCP" in named else b"",
        xmp=xmp,
        comment=comment,
        native=copied,
        native_names=tuple(filter(None, dict.fromkeys(names))),
        sample_names=tuple(filter(None, sample_names)),
    )


def metadata_chunks(plane: StoredPlane) -> Iterator[Chunk]:
    metadata = plane.metadata
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    if metadata.cicp:
        yield b"cICP", metadata.cicp + b"\0\1"  # RGB, at full range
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
    if comment := _as_utf8(metadata.comment.replace(b"\0", b"")):
        # tEXt is Latin-1, and iTXt is UTF-8.
        name, flags = (b"tEXt", b"") if comment.isascii() else (b"iTXt", bytes(4))
        yield name, _COMMENT + flags + comment
    for name, data in metadata.native or ():
        if name not in _OF_SAMPLES or not plane.scale.changes_values:
            yield name, data


def _checksum(name: bytes, data: bytes) -> bytes:
    return zlib.crc32(data, zlib.crc32(name)).to_bytes(4)


def _as_utf8(text: bytes) -> bytes:
    try:
        return text.decode().encode()
    except UnicodeDecodeError:
        return text.decode("latin-1").encode()


def _international_text(data: bytes, notes: list[str]) -> bytes:
    fields = data.partition(b"\0")[2]
    text = fields[2:].split(b"\0", 2)[-1]
    inflated = _inflate(text) if fields[:1] == b"\1" else text
    if text and not inflated:
        notes.append("not kept: a damaged iTXt chunk")
    return inflated


def _profile(data: bytes, notes: list[str]) -> bytes:
    profile = _inflate(data.partition(b"\0")[2][1:])
    if profile[36:40] == b"acsp" and int.from_bytes(profile[:4]) <= len(profile):
        return profile
    notes.append("not kept: a damaged colour profile")
    return b""


def _inflate(data: bytes) -> bytes:
    """Empty if the stream is damaged."""
    stream = zlib.decompressobj()
    try:
        inflated = stream.decompress(data, MAX_PROFILE_BYTES)
    except zlib.error:
        return b""
    if stream.unconsumed_tail:
        raise Unusable(f"its metadata is past the limit of {MAX_PROFILE_BYTES >> 20} MiB: strip it")
    return inflated if stream.eof else b""
