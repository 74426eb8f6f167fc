"""What a file holds, in the one form that every decoder gives and every encoder takes."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from minsurf_cli.arrays import Array

BAND_SAMPLES = 1 << 20
MAX_PLANES = 1_000_000
SAMPLES_PER_PIXEL = 4  # against the limit, a pixel with more counts as several
TRUNCATED = "the file is cut short: copy or export it again"


class Unusable(Exception):
    """Why a file cannot be used, and what to do. Whoever opened the file adds its name."""


class Resolution(NamedTuple):
    """Pixels per inch or, where not `absolute`, only their proportion."""

    x: float
    y: float
    absolute: bool = True


@dataclass(frozen=True, slots=True)
class Metadata:
    icc: bytes = b""
    exif: bytes = b""
    xmp: bytes = b""
    comment: bytes = b""
    resolution: Resolution | None = None
    orientation: int = 1
    native: Any = None  # what only the same format's encoder understands
    native_names: tuple[str, ...] = ()  # how to tell the user that `native` was left behind


@dataclass(frozen=True, slots=True)
class Sheet:
    """One picture. `bands()` gives its rows from the top, as (rows, width, samples), alpha last."""

    height: int
    width: int
    channels: int
    alpha: bool
    dtype: np.dtype[Any]
    bands: Callable[[], Iterable[Array]]
    metadata: Metadata = Metadata()
    maximum: float | None = None  # white, where the file declares less than its type holds
    rgb: bool = True  # whether three channels are red, green and blue
    negated: bool = False  # floats stored with zero as white, whose sign has been changed
    group: Hashable = 0
    gain: float = 1.0  # by which the values have been multiplied since they were read

    @property
    def samples(self) -> int:
        return self.channels + self.alpha

    @property
    def nbytes(self) -> int:
        return self.height * self.width * self.samples * self.dtype.itemsize

    @property
    def full_scale(self) -> float | None:
        """The value of white. Floats and wide integers seldom fill their type, so have none."""
        if self.maximum is None and self.dtype.kind in "ui" and self.dtype.itemsize <= 2:
            return float(np.iinfo(self.dtype).max)
        return self.maximum

    @property
    def opaque(self) -> float:
        """The alpha of a pixel that hides what is behind it."""
        return self.maximum or (1.0 if self.dtype.kind == "f" else float(np.iinfo(self.dtype).max))


@dataclass(frozen=True)
class Contents:
    format: str
    sheets: list[Sheet]
    lossy: bool = False
    stack: tuple[int, ...] = ()  # the lengths of the axes that order the sheets, where known
    decoder_bytes: int = 0  # the most that decoding holds at once, beyond a band
    notes: tuple[str, ...] = ()


def row_bands(height: int, row_samples: int) -> Iterator[slice]:
    """Cut rows into bands small enough to convert without a thought for memory."""
    step = max(1, BAND_SAMPLES // max(1, row_samples))
    return (slice(top, min(top + step, height)) for top in range(0, height, step))


def bands_of(pixels: Array) -> Iterator[Array]:
    pixels = np.atleast_3d(pixels)
    return (pixels[rows] for rows in row_bands(len(pixels), pixels[0].size))


def read_exactly(file: BinaryIO, offset: int, size: int) -> bytes:
    # Checked first, because reading takes the memory for `size` however little there is.
    if offset + size > file_size(file):
        raise Unusable(TRUNCATED)
    file.seek(offset)
    return file.read(size)


def file_size(file: BinaryIO) -> int:
    return file.seek(0, 2)


def raw_bands(
    file: BinaryIO, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any], upward: bool = False
) -> Iterator[Array]:
    """Bands of uncompressed (height, width, samples) pixels, stored top down unless `upward`."""
    height, width, samples = shape
    row_bytes = width * samples * dtype.itemsize
    for rows in row_bands(height, width * samples):
        first = height - rows.stop if upward else rows.start
        data = read_exactly(file, offset + first * row_bytes, (rows.stop - rows.start) * row_bytes)
        band = np.frombuffer(data, dtype).reshape(-1, width, samples)
        yield band[::-1] if upward else band


def stored_bytes(band: Array, byte_order: str) -> memoryview:
    """A band's samples as they lie in a file."""
    stored = np.ascontiguousarray(band, band.dtype.newbyteorder(byte_order))  # type: ignore[arg-type]
    return stored.reshape(-1).view(np.uint8).data


def refuse_animation(kind: str) -> Unusable:
    return Unusable(
        f"it is an animated {kind}, and only still images and stacks are restored: "
        "save its frames as separate images, or as a TIFF stack"
    )


@dataclass
class Tally:
    """Counts a file's pixels against the limit. A decoder reports them before all else."""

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


def check_plane_count(count: int) -> None:
    if count > MAX_PLANES:
        raise Unusable(f"it has more planes than the limit of {MAX_PLANES:,}: split the stack")
