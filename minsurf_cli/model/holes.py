"""A first guess for missing pixels, and how wide the holes are."""

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.model.observation import Observation
from minsurf_cli.spans import strips

_SMOOTHING_PASSES = 4


def fill(values: Array, missing: Array) -> Array:
    """(channels, height, width) `values`, with the holes filled smoothly from coarse to fine.

    What the missing pixels held has no effect. With nothing known, the guess is 0.
    """
    known = np.where(missing, 0, values)
    if missing.all() or not missing.any():
        return known
    counts = _halve((~missing).astype(values.dtype))
    coarse = fill(_halve(known) / np.maximum(counts, 1), counts == 0)
    rows, columns = np.nonzero(missing)
    known[:, rows, columns] = coarse[:, rows // 2, columns // 2]
    height, width = missing.shape
    flat, holes = known.reshape(len(known), -1), np.flatnonzero(missing)
    neighbours = (
        holes - width * (rows > 0),
        holes + width * (rows < height - 1),
        holes - (columns > 0),
        holes + (columns < width - 1),
    )
    for _ in range(_SMOOTHING_PASSES):
        flat[:, holes] = sum((flat[:, near] for near in neighbours), flat[:, holes]) / 5
    return flat.reshape(known.shape)


def widest(observation: Observation) -> int:
    """The side of the largest square of missing pixels."""
    if observation.missing is None and observation.pixels.dtype.kind != "f":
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
    """Sums of 2×2 blocks."""
    height, width = x.shape[-2:]
    x = np.pad(x, [(0, 0)] * (x.ndim - 2) + [(0, height % 2), (0, width % 2)])
    x = x[..., ::2, :] + x[..., 1::2, :]
    return x[..., ::2] + x[..., 1::2]
