"""A degraded plane, and what is known about it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from minsurf_cli.arrays import EVERYWHERE, Array, Raster, Window


@dataclass(frozen=True, eq=False)
class Observation:
    pixels: Raster
    data_range: float
    kernel: Array | None = None
    missing: Raster | None = None  # (height, width, 1); non-zero marks a missing pixel
    rgb: bool = False

    def read(
        self, window: Window = EVERYWHERE, dtype: DTypeLike = np.float32
    ) -> tuple[Array, Array | None]:
        """A fresh (channels, height, width) array on the 0-255 scale, and its missing pixels.

        A pixel is missing if it is masked or any channel of it is not finite. It reads as 0.
        """
        stored = read_window(self.pixels, window)
        missing = None if self.missing is None else read_window(self.missing, window)[..., 0] != 0
        if stored.dtype.kind == "f" and not (finite := np.isfinite(stored)).all():
            broken = ~finite.all(axis=2)
            missing = broken if missing is None else missing | broken
        if missing is not None and missing.any():
            stored = np.where(missing[..., None], 0, stored)
        else:
            missing = None
        return to_grey_levels(stored, self.data_range, dtype), missing


def to_grey_levels(stored: Array, data_range: float, dtype: DTypeLike) -> Array:
    """(height, width, channels) stored values as (channels, height, width) on the 0-255 scale."""
    planes = stored.transpose(2, 0, 1)
    wide = np.result_type(stored.dtype, dtype)
    return np.multiply(planes, 255 / data_range, out=np.empty(planes.shape, dtype), dtype=wide)


def read_window(raster: Raster, window: Window, mirror: bool = False) -> Array:
    """Like `raster[window]`, but beyond its edges the raster repeats, or with `mirror` reflects."""
    rows, columns = (_runs(*axis, mirror) for axis in zip(window, raster.shape, strict=False))
    pieces = [[raster[r, c][::down, ::across] for c, across in columns] for r, down in rows]
    if len(rows) == len(columns) == 1:
        return pieces[0][0]
    return np.concatenate([np.concatenate(row, axis=1) for row in pieces])


def _runs(span: slice, size: int, mirror: bool) -> list[tuple[slice, int]]:
    """The stretches of one axis that `span` passes over, each with its direction."""
    start, stop = span.start or 0, size if span.stop is None else span.stop
    runs = []
    for copy in range(start // size, (stop - 1) // size + 1):
        first, last = max(start - copy * size, 0), min(stop - copy * size, size)
        flipped = mirror and copy % 2
        runs.append((slice(size - last, size - first), -1) if flipped else (slice(first, last), 1))
    return runs
