"""Where an image holds exactly one value, and so no noise: borders, saturation, drawings."""

import numpy as np

from minsurf_cli.arrays import Array

# Sizes at which noise, even clipped or in whole photons, next to never repeats itself.
_RUN, _SQUARE = 16, 4


def constant_pixels(values: Array) -> Array:
    """The pixels of (patches, height, width) `values` in a run or a square of one value."""
    across, down = values[..., 1:] == values[..., :-1], values[:, 1:] == values[:, :-1]
    if np.count_nonzero(across) + np.count_nonzero(down) < _RUN - 1:
        return np.zeros(values.shape, bool)
    rows_alike = _eroded(down, 1, _SQUARE - 1)[..., : 1 - _SQUARE]
    corners = {
        (1, _RUN): _eroded(across, 2, _RUN - 1),
        (_RUN, 1): _eroded(down, 1, _RUN - 1),
        (_SQUARE, _SQUARE): _eroded(_eroded(across, 2, _SQUARE - 1), 1, _SQUARE) & rows_alike,
    }
    found = np.zeros(values.shape, bool)
    for shape, starts in corners.items():
        if starts.any():
            found |= _covered(starts, shape)
    return found


def near(mask: Array, reach: int) -> Array:
    """The pixels within `reach` of `mask`."""
    if not mask.any():
        return mask
    return _covered(mask, (2 * reach + 1, 2 * reach + 1))[:, reach:-reach, reach:-reach]


def filled_corners(mask: Array, side: int) -> Array:
    """The top left corners of the squares that `mask` fills."""
    return _eroded(_eroded(mask, 1, side), 2, side)


def _covered(corners: Array, shape: tuple[int, int]) -> Array:
    """The rectangles that have these top left corners, on a grid grown to hold them."""
    rows, columns = shape
    bare = ~np.pad(corners, [(0, 0), (rows - 1,) * 2, (columns - 1,) * 2])
    return ~_eroded(_eroded(bare, 1, rows), 2, columns)


def _eroded(mask: Array, axis: int, length: int) -> Array:
    """Where runs of `length` start. The axis gets shorter by `length - 1`."""
    mask, done = mask.swapaxes(0, axis), 1
    while done < length:
        shift = min(done, length - done)
        mask, done = mask[shift:] & mask[:-shift], done + shift
    return mask.swapaxes(0, axis)
