"""Cutting an axis into pieces."""

from itertools import pairwise, product

from minsurf_cli.arrays import Shape, Window

_STRIP_SAMPLES = 1 << 18


def split(size: int, pieces: int) -> list[slice]:
    """At most `pieces` near-equal slices that cover `range(size)`; none is empty."""
    pieces = max(1, min(pieces, size))
    cuts = (size * index // pieces for index in range(pieces + 1))
    return [slice(start, stop) for start, stop in pairwise(cuts)]


def bands(shape: Shape) -> list[Window]:
    """Windows of whole rows that cover a (..., height, width, channels) image, plane by plane."""
    planes = ([slice(index, index + 1) for index in range(size)] for size in shape[:-3])
    return list(product(*planes, strips(shape[-3:]), [slice(0, shape[-2])]))


def strips(shape: tuple[int, ...], least_rows: int = 1) -> list[slice]:
    """Runs of rows of a (height, width, channels) image, each small enough to work on at once."""
    height, width, channels = shape
    rows = max(least_rows, _STRIP_SAMPLES // (width * channels))
    return split(height, -(-height // rows))
