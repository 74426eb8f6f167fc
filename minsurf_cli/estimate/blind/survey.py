"""Looks over the planes for the regions from which a blur can best be read."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from minsurf_cli.arrays import Array, Window
from minsurf_cli.estimate.blind.cleaning import clean_region
from minsurf_cli.estimate.blind.region import Region, window_shape
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources

_WINDOWS = 24  # are looked at in one round
_ROUNDS = 8  # of looking further, where all were blank
_NO_DATA = 1e20  # grey levels; a mark such as -3e38, and no measurement
_RIM = 2  # pixels left out on each side, where scanners and resizers leave a sharp line


def find_regions(
    observations: Sequence[Observation], side: int, count: int, resources: Resources
) -> list[Region]:
    """Up to `count` regions of about `side`² pixels, the richest in edges first."""
    planes = [plane for observation in observations for plane in observation.planes()]
    found: list[tuple[float, Region]] = []
    for index, (plane, window) in enumerate(_windows(planes, side)):
        if found and index % _WINDOWS == 0:
            break
        resources.check()
        if (region := clean_region(*_read_grey(plane, window))) is not None:
            found.append((region.strength * region.contrast, region))
            found = sorted(found, key=lambda each: -each[0])[:count]
    return [region for _, region in found]


def _read_grey(plane: Observation, window: Window) -> tuple[Array, Array | None]:
    """The mean of the channels, and the missing pixels."""
    with np.errstate(over="ignore", invalid="ignore"):
        values, missing = plane.read(window)
        grey = values.mean(axis=0, dtype=np.float64)
    if (no_data := ~(np.abs(grey) < _NO_DATA)).any():
        missing = no_data if missing is None else missing | no_data
    return grey, missing


def _windows(planes: Sequence[Observation], side: int) -> Iterator[tuple[Observation, Window]]:
    """Windows that tile the planes, in an order of which any first few are spread over them all."""
    size = tuple(np.min([plane.shape for plane in planes], axis=0).tolist())
    height, width = window_shape(size, side)
    tops, lefts = (
        np.linspace(0, whole - part, math.ceil(whole / part - 0.1)).astype(int).tolist()
        for whole, part in zip(size, (height, width), strict=True)
    )
    counts = len(planes), len(tops), len(lefts)
    total = math.prod(counts)
    stride = next(n for n in range(round(0.618 * total), 2 * total) if math.gcd(n, total) == 1)
    for turn in range(min(total, _WINDOWS * _ROUNDS)):
        plane, row, column = np.unravel_index((total // 2 + turn * stride) % total, counts)
        top, left = tops[row] + _RIM, lefts[column] + _RIM
        yield (
            planes[int(plane)],
            (slice(top, top + height - 2 * _RIM), slice(left, left + width - 2 * _RIM)),
        )
