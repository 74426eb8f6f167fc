"""An image cut into blocks that fit the cache and can be swept at the same time.

Each block keeps a halo of its neighbours' pixels. A sweep treats the block's edge as free, and the
error that this makes creeps inward no further than the halo, which is then copied afresh. So the
result is the same bits however the image is cut, and a periodic image is its own neighbour.
"""

import math
from dataclasses import dataclass

import numpy as np

from minsurf_cli.arrays import Array, Window
from minsurf_cli.spans import split

_CACHE_LINE = 64


@dataclass(frozen=True)
class Extent:
    """A block along one axis: the pixels that it owns, and the halo before and after them."""

    owned: slice
    before: int
    after: int

    @property
    def size(self) -> int:
        return self.inner.stop + self.after

    @property
    def inner(self) -> slice:
        return slice(self.before, self.before + self.owned.stop - self.owned.start)

    def local(self, wanted: slice) -> tuple[int, int]:
        """The owned part of `wanted`, in the block's own coordinates."""
        shift = self.before - self.owned.start
        return max(wanted.start, self.owned.start) + shift, min(
            wanted.stop, self.owned.stop
        ) + shift


def cut_axis(size: int, pieces: int, halo: int, periodic: bool) -> list[Extent]:
    return [
        Extent(owned, halo * (periodic or owned.start > 0), halo * (periodic or owned.stop < size))
        for owned in split(size, min(pieces, size // (4 * halo)))
    ]


@dataclass(frozen=True, eq=False)
class Block:
    rows: Extent
    columns: Extent
    samples: Array  # (rows, planes, padded columns)

    @property
    def owned(self) -> Window:
        return self.rows.owned, self.columns.owned

    def inner(self, planes: slice) -> Array:
        """A view of the owned pixels, (planes, rows, columns)."""
        return self.samples[self.rows.inner, planes, self.columns.inner].swapaxes(0, 1)


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """An array that starts on a cache line."""
    count = math.prod(shape)
    memory = np.zeros(count + _CACHE_LINE, dtype)
    return memory[-memory.ctypes.data % _CACHE_LINE // dtype.itemsize :][:count].reshape(shape)


def allocate(
    rows: list[Extent], columns: list[Extent], planes: int, padding: int, dtype: np.dtype
) -> list[list[Block]]:
    """Zeroed blocks from one allocation, large enough to be given huge pages."""
    line = _CACHE_LINE // dtype.itemsize
    # An odd count of cache lines keeps one plane from evicting the next.
    stride = (-(-(max(extent.size for extent in columns) + padding) // line) | 1) * line
    ends = np.cumsum([extent.size for extent in rows for _ in columns])
    parts = iter(np.split(aligned_zeros((ends[-1], planes, stride), dtype), ends[:-1]))
    return [[Block(down, across, next(parts)) for across in columns] for down in rows]


def copy_halos_across(blocks: list[Block]) -> None:
    """Refresh the left and right halos of one row of blocks."""
    _copy_halos([(block.columns, block.samples.swapaxes(0, 2)) for block in blocks])


def copy_halos_down(blocks: list[Block]) -> None:
    """Refresh the top and bottom halos of one column of blocks. Done last, it fills the corners."""
    _copy_halos([(block.rows, block.samples) for block in blocks])


def _copy_halos(line: list[tuple[Extent, Array]]) -> None:
    owned = [samples[extent.inner] for extent, samples in line]
    for index, (extent, samples) in enumerate(line):
        before, after = samples[: extent.before], samples[extent.inner.stop : extent.size]
        before[:] = _repeated(owned[index - 1][::-1], len(before))[::-1]
        after[:] = _repeated(owned[(index + 1) % len(line)], len(after))


def _repeated(samples: Array, count: int) -> Array:
    """The first `count`, going round again if a periodic image is shorter than its halo."""
    return samples[:count] if count <= len(samples) else samples[np.arange(count) % len(samples)]
