"""Where pixels are kept: in memory, or on disk with only the window in use in memory."""

import math
import threading
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from minsurf_cli.arrays import Array, Canvas, Raster, Window


class Store(Raster, Canvas, Protocol):
    """Pixels that can be both read and written by window."""


Allocator = Callable[[tuple[int, ...], np.dtype[Any]], Store]


def in_memory(shape: tuple[int, ...], dtype: DTypeLike) -> Store:
    """The default allocator."""
    return np.zeros(shape, dtype)


class Spool:
    """An allocator whose rasters share one nameless file in `folder`, freed with the last of them.

    The file is read and written, not mapped: mapped pages count as the process's memory, and
    touching one on a full disk kills the process.
    """

    def __init__(self, folder: Path) -> None:
        import tempfile

        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._size = 0

    def __call__(self, shape: tuple[int, ...], dtype: DTypeLike) -> Store:
        return DiskRaster(shape, dtype, self)

    def reserve(self, size: int) -> int:
        """Add `size` zero bytes, and return their offset."""
        with self._lock:
            self._file.truncate(self._size + size)
            self._size += size
            return self._size - size

    def read(self, offset: int, into: memoryview) -> None:
        self._move(self._file.readinto, offset, into)

    def write(self, offset: int, data: memoryview) -> None:
        self._move(self._file.write, offset, data)

    def _move(self, transfer: Callable[[memoryview], int], offset: int, data: memoryview) -> None:
        with self._lock:
            self._file.seek(offset)
            while data:
                moved = transfer(data)
                if not moved:
                    raise OSError("the temporary file of pixels ended early")
                data = data[moved:]


class DiskRaster:
    """A zeroed (height, width, channels) raster and canvas, in a folder or a shared spool."""

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike, folder: Path | Spool) -> None:
        self.shape = tuple(shape)
        self.dtype = np.dtype(dtype)
        self._spool = folder if isinstance(folder, Spool) else Spool(folder)
        self._start = self._spool.reserve(math.prod(shape) * self.dtype.itemsize)

    def __getitem__(self, window: Window, /) -> Array:
        rows, columns = self._ranges(window)
        block = np.empty((len(rows), len(columns), self.shape[2]), self.dtype)
        for offset, run in self._runs(rows, columns, block):
            self._spool.read(offset, run)
        return block[:, :: window[1].step]

    def __setitem__(self, window: Window, values: Array, /) -> None:
        if window[1].step not in (None, 1):
            raise IndexError("a raster on disk is written in whole runs of columns")
        rows, columns = self._ranges(window)
        block = np.broadcast_to(values, (len(rows), len(columns), self.shape[2]))
        for offset, run in self._runs(rows, columns, np.ascontiguousarray(block, self.dtype)):
            self._spool.write(offset, run)

    def _ranges(self, window: Window) -> tuple[range, range]:
        left, right, step = window[1].indices(self.shape[1])
        if step < 0:
            raise IndexError("a raster on disk is read from left to right")
        return range(*window[0].indices(self.shape[0])), range(left, right)

    def _runs(self, rows: range, columns: range, block: Array) -> Iterator[tuple[int, memoryview]]:
        """Each stretch of the block that is unbroken in the file, with its offset."""
        if not block.size:
            return
        _, width, channels = self.shape
        unbroken = len(columns) == width and rows.step == 1
        runs = block.reshape(1 if unbroken else len(rows), -1).view(np.uint8)
        for row, run in zip(rows, runs, strict=False):
            first = (row * width + columns.start) * channels
            yield self._start + first * self.dtype.itemsize, run.data
