"""What a format's module reads from: the open file, the limits on it, and its rows in bands."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.spans import strips

MAX_PLANES = 1_000_000
SAMPLES_PER_PIXEL = 4  # against the limit, a pixel with more counts as several
TRUNCATED = "the file is cut short: copy or export it again"


class Unusable(Exception):
    """Why a file cannot be used, and what to do. Whoever opened the file adds its name."""


@dataclass
class PixelLimit:
    """A count of a file's pixels, held to `max_pixels`. A decoder adds to it before it decodes."""

    max_pixels: int | None
    pixels: int = 0

    def add(self, height: int, width: int, samples: int = 1, planes: int = 1) -> None:
        if min(height, width, samples, planes) < 1:
            raise Unusable("it has no pixels")
        self.pixels += planes * height * width * -(-samples // SAMPLES_PER_PIXEL)
        if self.max_pixels is not None and self.pixels > self.max_pixels:
            raise Unusable(
                f"it has {self.pixels:,} pixels or more, past the limit of {self.max_pixels:,}: "
                "raise --max-pixels if the file is genuine"
            )
        check_plane_count(planes)


@dataclass(frozen=True)
class Source:
    """An input being read. Whatever is entered on `closing` stays open until it has been read."""

    path: Path
    format: str
    limit: PixelLimit
    closing: ExitStack

    @cached_property
    def file(self) -> BinaryIO:
        return self.closing.enter_context(open(self.path, "rb"))


def check_plane_count(count: int) -> None:
    if count > MAX_PLANES:
        raise Unusable(f"it has more planes than the limit of {MAX_PLANES:,}: split the stack")


def refuse_animation(kind: str) -> Unusable:
    return Unusable(
        f"it is an animated {kind}, and only still images and stacks are restored: "
        "save its frames as separate images, or as a TIFF stack"
    )


def read_exactly(file: BinaryIO, offset: int, size: int) -> bytes:
    # Checked first, because reading takes the memory for `size` however little there is.
    if offset + size > file_size(file):
        raise Unusable(TRUNCATED)
    file.seek(offset)
    return file.read(size)


def file_size(file: BinaryIO) -> int:
    return file.seek(0, 2)


def bands_of(pixels: Array) -> Iterator[Array]:
    """A decoded picture as (rows, width, samples) bands, each small enough to convert at once."""
    pixels = np.atleast_3d(pixels)
    return (pixels[rows] for rows in strips(pixels.shape))


def raw_bands(
    file: BinaryIO, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any], upward: bool = False
) -> Iterator[Array]:
    """Bands of uncompressed (height, width, samples) pixels, stored top down unless `upward`."""
    height, width, samples = shape
    row_bytes = width * samples * dtype.itemsize
    for rows in strips(shape):
        first = height - rows.stop if upward else rows.start
        data = read_exactly(file, offset + first * row_bytes, (rows.stop - rows.start) * row_bytes)
        band = np.frombuffer(data, dtype).reshape(-1, width, samples)
        yield band[::-1] if upward else band


def regrouped(bands: Iterable[Array], rows: int) -> Iterator[Array]:
    """The same rows in bands of exactly `rows`, but for the last: as strips and chunks need."""
    held: list[Array] = []
    for band in bands:
        held.append(band)
        if sum(map(len, held)) >= rows:
            joined = np.concatenate(held)
            whole = len(joined) // rows * rows
            yield from np.split(joined[:whole], whole // rows)
            held = [joined[whole:]] * (whole < len(joined))
    if held:
        yield np.concatenate(held)


def stored_bytes(band: Array, byte_order: str) -> memoryview:
    """A band's samples as they lie in a file."""
    stored = np.ascontiguousarray(band, band.dtype.newbyteorder(byte_order))  # type: ignore[arg-type]
    return stored.reshape(-1).view(np.uint8).data
