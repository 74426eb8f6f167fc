"""An image cut into blocks that fit the cache and can be swept at the same time.

Each block keeps a halo of its neighbours' pixels. A sweep treats the block's edge as free, and the
error that this makes creeps inward no further than the halo, which is then copied afresh. So the
result is the same bits however the image is cut, and a periodic image is its own neighbour.
A volume is cut along its rows and columns alone: each block has all the layers.
"""

import math
from itertools import accumulate

import numpy as np

from minsurf_cli.arrays import Array, Shape, Window
from minsurf_cli.records import frozen
from minsurf_cli.spans import split

_CACHE_LINE = 64


@frozen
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

    def overlap(self, wanted: slice) -> tuple[slice, slice] | None:
        """The owned part of `wanted`, as it lies in the block and as it lies in `wanted`."""
        start, stop = max(wanted.start, self.owned.start), min(wanted.stop, self.owned.stop)
        if start >= stop:
            return None
        shift = self.before - self.owned.start
        return slice(start + shift, stop + shift), slice(start - wanted.start, stop - wanted.start)


def as_volume(shape: Shape) -> Shape:
    """(layers, height, width). A plane is a volume of one layer."""
    return (1, *shape)[-3:]


def cut_axis(size: int, pieces: int, halo: int, periodic: bool) -> list[Extent]:
    return [
        Extent(owned, halo * (periodic or owned.start > 0), halo * (periodic or owned.stop < size))
        for owned in split(size, min(pieces, size // (4 * halo)))
    ]


@frozen(eq=False)
class Block:
    rows: Extent
    columns: Extent
    samples: Array  # (rows, layers, planes, padded columns)

    @property
    def owned(self) -> Window:
        return self.rows.owned, self.columns.owned

    @property
    def inner(self) -> Window:
        return self.rows.inner, self.columns.inner

    def overlap(self, rows: slice, columns: slice) -> tuple[Window, Window] | None:
        """The owned part of a window, as it lies in the block and as it lies in the window."""
        down, across = self.rows.overlap(rows), self.columns.overlap(columns)
        return ((down[0], across[0]), (down[1], across[1])) if down and across else None


def aligned_zeros(shapes: list[Shape], dtype: np.dtype) -> list[Array]:
    """Arrays that start on cache lines, from one allocation: a large one is given huge pages."""
    line = _CACHE_LINE // dtype.itemsize
    lengths = [_odd_lines(math.prod(shape), line) for shape in shapes]
    memory = np.zeros(sum(lengths) + line, dtype)
    starts = accumulate(lengths, initial=-memory.ctypes.data % _CACHE_LINE // dtype.itemsize)
    return [
        memory[start : start + math.prod(shape)].reshape(shape)
        for start, shape in zip(starts, shapes, strict=False)
    ]


def allocate(
    rows: list[Extent],
    columns: list[Extent],
    layers: int,
    planes: int,
    padding: int,
    dtype: np.dtype,
) -> list[list[Block]]:
    width = max(extent.size for extent in columns) + padding
    stride = _odd_lines(width, _CACHE_LINE // dtype.itemsize)
    shapes: list[Shape] = [(down.size, layers, planes, stride) for down in rows for _ in columns]
    parts = iter(aligned_zeros(shapes, dtype))
    return [[Block(down, across, next(parts)) for across in columns] for down in rows]


def _odd_lines(count: int, line: int) -> int:
    """`count`, rounded up to an odd number of cache lines: then one array evicts no other."""
    return (math.ceil(count / line) | 1) * line


def copy_halos_across(blocks: list[Block]) -> None:
    """Refresh the left and right halos of one row of blocks."""
    _copy_halos([(block.columns, block.samples.swapaxes(0, 3)) for block in blocks])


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
