"""A bounded sample of windows with their exact values, and ways to look at a pixel's neighbours."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from minsurf_cli.arrays import Array, Shape, Window
from minsurf_cli.model.observation import Observation
from minsurf_cli.records import frozen

GLANCE = 1 << 16  # samples: enough to see whether there is anything to measure
_SIDE = 96
_AROUND = 1e-3, 1, 1, 1, 1e-3  # The far taps count only where the near are all unknown.
_GOLDEN = (5**0.5 - 1) / 2
_FARTHEST = 1e9  # grey levels; a no-data value such as -3e38 would overflow once squared

# One of each pair of opposite neighbours: along the four lines through a pixel, then the rest.
LINES = (0, 1), (1, 0), (1, 1), (1, -1)
OUTER = (0, 2), (2, 0), (2, 2), (2, -2), (1, 2), (2, 1), (1, -2), (2, -1)


@frozen
class Windows:
    """Parts of planes, in grey levels. Each channel of a part counts as one window."""

    values: Array  # (windows, height, width), float32
    known: Array  # likewise, bool
    rgb: bool


class Judgement(NamedTuple):
    """What a detector makes of (planes, height, width) grey levels."""

    wrong: Array  # the samples that say nothing about the scene
    values: Array  # the same values, but mended where the detector knows better


def sample_windows(images: Sequence[Observation], samples: int = 1 << 18) -> Windows:
    """About `samples` values, spread evenly over all the planes."""
    parts = [read_known(*place) for place in spread(images, (1, _SIDE, _SIDE), samples)]
    values, known = map(np.concatenate, zip(*parts, strict=True))
    return Windows(values, known, images[0].rgb and images[0].channels == 3)


def spread(
    images: Sequence[Observation], sides: Shape, samples: int
) -> Iterator[tuple[Observation, Window]]:
    """Equal windows of about `sides` (Z, Y, X), evenly spread, that hold about `samples` values."""
    shape = np.min([image.shape for image in images], axis=0)
    cells = np.maximum(np.rint(shape / sides[-len(shape) :]).astype(int), 1)
    sizes = (shape // cells).tolist()
    total = len(images) * int(cells.prod())
    count = min(total, max(2, samples // (math.prod(sizes) * images[0].channels)))
    for index in range(count):
        first, last = index * total // count, (index + 1) * total // count
        cell = first + int((index + 1) * _GOLDEN % 1 * (last - first))
        image, *place = map(int, np.unravel_index(cell, (len(images), *cells)))
        spans = (slice(k * size, (k + 1) * size) for k, size in zip(place, sizes, strict=True))
        yield images[image], tuple(spans)


def read_known(image: Observation, window: Window) -> tuple[Array, Array]:
    """One plane's (channels, height, width) grey levels, and which are known. The rest are 0."""
    with np.errstate(over="ignore"):
        values, missing = image.read(window)
    known = np.abs(values) < _FARTHEST
    values[~known] = 0
    if missing is not None:
        known &= ~missing
    return values.reshape(-1, *values.shape[-2:]), known.reshape(-1, *values.shape[-2:])


class Neighbours:
    """Shifted views of (..., height, width) planes, which are mirrored at their edges."""

    def __init__(self, planes: Array, reach: int) -> None:
        self._padded = np.pad(
            planes, [(0, 0)] * (planes.ndim - 2) + [(reach, reach)] * 2, "reflect"
        )
        self._reach, self._shape = reach, planes.shape[-2:]

    def at(self, down: int, across: int) -> Array:
        top, left = self._reach + down, self._reach + across
        return self._padded[..., top : top + self._shape[0], left : left + self._shape[1]]

    def pair(self, down: int, across: int) -> tuple[Array, Array]:
        """The neighbour at this offset, and the one opposite."""
        return self.at(down, across), self.at(-down, -across)

    def total(self, offsets: Sequence[tuple[int, int]]) -> Array:
        """The sum of the pairs at these offsets."""
        first, *rest = (view for offset in offsets for view in self.pair(*offset))
        return sum(rest, first)


def filtered(planes: Array, taps: Sequence[float]) -> Array:
    """`planes` under a separable, symmetric filter of three taps or more."""
    reach = len(taps) // 2
    padded = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(reach, reach)] * 2, "reflect")
    # On the flattened array every shift is one long run, which NumPy adds far faster than rows.
    flat = padded.ravel()
    for stride in padded.shape[-1], 1:
        size = flat.size - 2 * reach * stride
        shifts = [flat[k * stride : k * stride + size] for k in range(len(taps))]
        flat = taps[reach] * shifts[reach]
        for k, tap in enumerate(taps[:reach]):
            pair = shifts[k] + shifts[-1 - k]
            flat += pair if tap == 1 else tap * pair
    return np.lib.stride_tricks.as_strided(
        flat, planes.shape, np.empty(padded.shape, flat.dtype).strides
    )


def local_mean(values: Array, weights: Array, taps: Sequence[float]) -> Array:
    """The weighted mean round each pixel. It is 0 where nothing has weight."""
    weights = weights.astype(np.float32, copy=False)
    return filtered(values * weights, taps) / (filtered(weights, taps) + 1e-20)


def filled(values: Array, known: Array) -> Array:
    """With each unknown sample as the mean of the known ones near it, or else of them all."""
    if known.all() or not known.any():
        return values
    middle = values.mean(where=known)
    return np.where(known, values, middle + local_mean(values - middle, known, _AROUND))


def median_of_nine(planes: Array) -> Array:
    """The 3×3 median: that of the columns' greatest low, middle middle and least high."""

    def ordered(a: Array, b: Array, c: Array) -> tuple[Array, Array, Array]:
        low, high = np.minimum(a, b), np.maximum(a, b)
        return np.minimum(low, c), np.maximum(low, np.minimum(high, c)), np.maximum(high, c)

    padded = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(1, 1)] * 2, "reflect")
    columns = ordered(padded[..., :-2, :], padded[..., 1:-1, :], padded[..., 2:, :])
    low, middle, high = (ordered(x[..., :-2], x[..., 1:-1], x[..., 2:]) for x in columns)
    return ordered(low[2], middle[1], high[0])[1]
