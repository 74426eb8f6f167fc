"""Tag directories, the structure that TIFF and EXIF share, kept as bytes so that nothing changes.

The TIFF library reads pixels well, but cannot write an EXIF directory or copy a tag unaltered.
"""

import struct
from collections.abc import Container, Sequence
from contextlib import nullcontext, suppress
from functools import cached_property
from typing import BinaryIO, NamedTuple

from minsurf_cli.files.images.dataset import (
    Resolution,
)
from minsurf_cli.files.images.source import (
    Unusable,
    read_exactly,
)
from minsurf_cli.records import frozen

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, LONG8 = 1, 2, 3, 4, 5, 7, 16
_CODES = {BYTE: "B", SHORT: "H", LONG: "I", RATIONAL: "I", 13: "I", LONG8: "Q", 18: "Q"}
_SIZES = dict(enumerate((1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4), 1)) | {16: 8, 17: 8, 18: 8}

DESCRIPTION, ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 270, 274, 282, 283, 296
EXIF, GPS, _INTEROPERABILITY = 34665, 34853, 40965
_UNITS_PER_INCH = {2: 1.0, 3: 2.54}
_POINTERS = (13, 18)  # types that hold a directory's offset, which a copy would leave dangling
_MOST_TAGS = 4096


class Tag(NamedTuple):
    code: int
    type: int
    data: bytes
    children: tuple["Tag", ...] | None = None  # of a tag that points to another directory
    position: int = 0  # of the data, in the file that it was read from


def find(tags: Sequence[Tag], code: int) -> Tag | None:
    return next((tag for tag in tags if tag.code == code), None)


def text(code: int, value: bytes) -> Tag:
    return Tag(code, ASCII, value.rstrip(b"\0") + b"\0")


@frozen
class Dialect:
    """A byte order, and whether offsets have 64 bits."""

    order: str = "<"
    big: bool = False

    @property
    def word(self) -> str:
        return "Q" if self.big else "I"

    @cached_property
    def _structs(self) -> tuple[struct.Struct, ...]:
        """A directory's count, one of its entries, and an offset."""
        count, entry = ("Q", "HHQ8s") if self.big else ("H", "HHI4s")
        return tuple(struct.Struct(self.order + layout) for layout in (count, entry, self.word))

    def header(self, first_directory: int) -> bytes:
        mark = b"II" if self.order == "<" else b"MM"
        version = (43, 8, 0) if self.big else (42,)
        layout = f"{self.order}{len(version)}H{self.word}"
        return mark + struct.pack(layout, *version, first_directory)

    def tag(self, code: int, type: int, *numbers: int) -> Tag:
        return Tag(code, type, struct.pack(f"{self.order}{len(numbers)}{_CODES[type]}", *numbers))

    def numbers(self, tag: Tag | None) -> tuple[int, ...]:
        """A tag's unsigned integers; a rational gives two."""
        if tag is None or tag.type not in _CODES:
            return ()
        code = _CODES[tag.type]
        return struct.unpack(
            f"{self.order}{len(tag.data) // struct.calcsize(code)}{code}", tag.data
        )

    def number(self, tags: Sequence[Tag], code: int, default: int) -> int:
        return (*self.numbers(find(tags, code)), default)[0]

    def resolution(self, tags: Sequence[Tag]) -> Resolution | None:
        x, y = (self.numbers(find(tags, code)) for code in (X_RESOLUTION, Y_RESOLUTION))
        if len(x) != 2 or len(y) != 2 or 0 in x + y:
            return None
        factor = _UNITS_PER_INCH.get(self.number(tags, RESOLUTION_UNIT, 2))
        across, down = x[0] / x[1], y[0] / y[1]
        if factor:
            return Resolution(across * factor, down * factor)
        return Resolution(across, down, absolute=False) if across != down else None

    def resolution_tags(self, resolution: Resolution) -> list[Tag]:
        tags = [self.tag(RESOLUTION_UNIT, SHORT, 2 if resolution.absolute else 1)]
        for code, value in ((X_RESOLUTION, resolution.x), (Y_RESOLUTION, resolution.y)):
            parts = 10_000 if value % 1 and value < 400_000 else 1
            tags.append(self.tag(code, RATIONAL, min(round(value * parts), 2**32 - 1), parts))
        return tags

    def link(self, file: BinaryIO, directory: int) -> int:
        """Where the directory at this offset stores the offset of the next."""
        count, entry, _ = self._structs
        (length,) = count.unpack(read_exactly(file, directory, count.size))
        if length > _MOST_TAGS:
            raise Unusable("its tags are damaged: copy or export it again")
        return directory + count.size + length * entry.size

    def offset_at(self, file: BinaryIO, position: int) -> int:
        offset = self._structs[2]
        return offset.unpack(read_exactly(file, position, offset.size))[0]

    def read(
        self,
        file: BinaryIO,
        directory: int,
        skip: Container[int] = (),
        needed: Container[int] = (),
        depth: int = 0,
    ) -> tuple[Tag, ...]:
        """The tags at an offset. One that points nowhere is passed over, unless `needed`."""
        count, entry, offset = self._structs
        start = directory + count.size
        table = read_exactly(file, start, self.link(file, directory) - start)
        tags: dict[tuple[int, bytes], Tag] = {}
        for index, (code, type, length, value) in enumerate(entry.iter_unpack(table)):
            if code in skip or type not in _SIZES:
                continue
            size, position = length * _SIZES[type], start + (index + 1) * entry.size - offset.size
            with nullcontext() if code in needed else suppress(Unusable):
                if size > offset.size:
                    (position,) = offset.unpack(value)
                    value = read_exactly(file, position, size)
                tag = Tag(code, type, value[:size], position=position)
                if code in (EXIF, GPS, _INTEROPERABILITY):
                    target = self.number([tag], code, 0)
                    if not target or depth > 1:
                        continue
                    tag = tag._replace(children=self.read(file, target, depth=depth + 1))
                elif type in _POINTERS:
                    continue
                # Only descriptions may repeat: one for OME, say, and one for ImageJ.
                tags.setdefault((code, tag.data if code == DESCRIPTION else b""), tag)
        return tuple(tags.values())

    def pack(self, tags: Sequence[Tag], start: int, more: bool = False) -> bytes:
        """A directory and its values, to be stored at `start`; with `more`, another follows."""
        count, entry, offset = self._structs
        values_start = start + count.size + len(tags) * entry.size + offset.size
        entries, values = [], bytearray()
        for tag in sorted(tags, key=lambda each: each.code):
            if tag.children is not None:
                here = values_start + len(values)
                values += self.pack(tag.children, here)
                tag = self.tag(tag.code, LONG8 if self.big else LONG, here)
            value = tag.data
            if len(value) > offset.size:
                value = offset.pack(values_start + len(values))
                values += tag.data + bytes(len(tag.data) % 2)
            entries.append(entry.pack(tag.code, tag.type, len(tag.data) // _SIZES[tag.type], value))
        link = offset.pack(values_start + len(values) if more else 0)
        return b"".join([count.pack(len(tags)), *entries, link, values])
