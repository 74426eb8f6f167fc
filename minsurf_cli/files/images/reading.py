"""The one path by which every image is read."""

import stat
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from minsurf_cli.arrays import Raster
from minsurf_cli.errors import Cancelled, InputError
from minsurf_cli.files.images.contents import TRUNCATED, Contents, Sheet, Tally, Unusable
from minsurf_cli.files.images.detect import HEAD_BYTES, identify
from minsurf_cli.files.images.formats import codec
from minsurf_cli.files.images.orientation import place, upright
from minsurf_cli.files.spool import Allocator, in_memory


@dataclass(frozen=True, slots=True)
class Plane:
    """One picture of a file, upright, with its colour apart from its alpha."""

    pixels: Raster
    alpha: Raster | None
    group: int  # the same for the planes of one channel of one stack
    sheet: Sheet

    @property
    def full_scale(self) -> float | None:
        """The declared value of white, or None where it must be inferred from the pixels."""
        return self.sheet.full_scale

    @property
    def rgb(self) -> bool:
        return self.sheet.rgb and self.sheet.channels == 3


@dataclass(frozen=True)
class Image:
    path: Path
    planes: list[Plane]
    contents: Contents

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know of how the file was read."""
        return self.contents.notes


def read_image(path: Path, max_pixels: int, allocate: Allocator = in_memory) -> Image:
    """Decode every plane of a file. A file that cannot be read in full raises InputError."""
    groups: dict[Hashable, int] = {}
    with scanned(path, max_pixels) as contents:
        planes = [
            _decode(sheet, groups.setdefault(sheet.group, len(groups)), allocate)
            for sheet in contents.sheets
        ]
    return Image(path, planes, replace(contents, sheets=[plane.sheet for plane in planes]))


@contextmanager
def scanned(path: Path, max_pixels: int | None = None) -> Iterator[Contents]:
    """A file's contents, whose pixels can be decoded until the block ends."""
    with _opened(path) as (file, format):
        yield codec(format).scan(file, format, Tally(max_pixels))


def format_of_file(path: Path) -> str:
    with _opened(path) as (_, format):
        return format


class _StorageFailed(Exception):
    """Carries an error in keeping the pixels past the handler that would blame the file."""


@contextmanager
def _opened(path: Path) -> Iterator[tuple[BinaryIO, str]]:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise Unusable("it is not a regular file")
        with open(path, "rb") as file:
            format = identify(file.read(HEAD_BYTES), path.suffix)
            file.seek(0)
            yield file, format
    except _StorageFailed as failure:
        raise failure.args[0] from None
    except (MemoryError, Cancelled):
        raise
    except Exception as error:  # decoders raise every kind of error on damaged data
        raise InputError(f"cannot read {path}: {_cause(error)}") from error


def _cause(error: Exception) -> str:
    if isinstance(error, Unusable):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    detail = str(error) or type(error).__name__
    return f"it is damaged, cut short or of an unusual kind ({detail}): copy or export it again"


@contextmanager
def _storing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _StorageFailed(error) from None


def _decode(stored: Sheet, group: int, allocate: Allocator) -> Plane:
    sheet = replace(upright(stored), bands=tuple)  # let go of the decoder
    size = (sheet.height, sheet.width)
    with _storing():
        pixels = allocate((*size, sheet.channels), sheet.dtype)
        alpha = allocate((*size, 1), sheet.dtype) if sheet.alpha else None
    top = 0
    for band in stored.bands():
        if band.shape[1:] != (stored.width, stored.samples):
            raise Unusable("its pixels do not match its header: export it again")
        window, turned = place(band, top, stored)
        with _storing():
            pixels[window] = turned[..., : sheet.channels]
            if alpha is not None:
                alpha[window] = turned[..., -1:]
        top += len(band)
    if top != stored.height:
        raise Unusable(TRUNCATED)
    return Plane(pixels, alpha, group, sheet)
