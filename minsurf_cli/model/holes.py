"""A first guess for missing pixels, and how wide the holes are."""

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.model.observation import Observation
from minsurf_cli.spans import strips

_SMOOTHING_PASSES = 4


def fill(values: Array, missing: Array) -> Array:
    """(channels, *shape) `values`, with the holes filled smoothly from coarse to fine.

    What the missing pixels held has no effect. With nothing known, the guess is 0.
    """
    known = np.where(missing, 0, values)
    if missing.all() or not missing.any():
        return known
    counts = _halve((~missing[None]).astype(values.dtype))[0]
    coarse = fill(_halve(known) / np.maximum(counts, 1), counts == 0)
    places = np.nonzero(missing)
    for plane, guess in zip(known, coarse, strict=True):
        plane[places] = guess[tuple(place // 2 for place in places)]
    flat, holes = known.reshape(len(known), -1), np.flatnonzero(missing)
    neighbours = []
    for axis, (place, size) in enumerate(zip(places, missing.shape, strict=True)):
        stride = int(np.prod(missing.shape[axis + 1 :]))
        neighbours += [holes - stride * (place > 0), holes + stride * (place < size - 1)]
    for _ in range(_SMOOTHING_PASSES):
        total = sum((flat[:, near] for near in neighbours), flat[:, holes])
        flat[:, holes] = total / (len(neighbours) + 1)
    return flat.reshape(known.shape)


def widest(observation: Observation) -> int:
    """The side of the largest square of missing pixels in one plane."""
    if not observation.may_have_holes:
        return 0
    width = observation.pixels.shape[1]
    depth = np.zeros(width, np.int64)  # of the run of missing pixels that ends in this row
    side = 0
    for rows in strips(observation.pixels.shape):
        missing = observation.read((rows, slice(0, width)))[1]
        for row in [False] if missing is None else missing:
            depth = (depth + 1) * row
            # The largest square that ends in this row is at most one larger than any before it.
            shallow = np.flatnonzero(np.concatenate(([True], depth <= side, [True])))
            side += int(np.diff(shallow).max() > side + 1)
    return side


def _halve(x: Array) -> Array:
    """Sums of blocks of two pixels a side, in a (channels, *shape) array."""
    x = np.pad(x, [(0, 0)] + [(0, size % 2) for size in x.shape[1:]])
    for axis in range(1, x.ndim):
        lines = x.swapaxes(0, axis)
        x = (lines[::2] + lines[1::2]).swapaxes(0, axis)
    return np.ascontiguousarray(x)
