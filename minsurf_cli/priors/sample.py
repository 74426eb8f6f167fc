"""A few windows of the images, on which the prior's choices are tried before any tile is run."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from minsurf_cli.arrays import Array, Shape
from minsurf_cli.model.model import Model
from minsurf_cli.model.observation import Observation
from minsurf_cli.spans import split

_SIDE, _SIDE_WITH_BLUR, _DEPTH = 64, 112, 12
_SHARE, _PIXELS = 1 / 16, (16_000, 100_000)  # of the images' pixels; but no fewer, and no more
_SAMPLES, _MOST_WINDOWS = 400_000, 64
_LOOKED_AT = 6  # windows, for each that is taken


class Scene(NamedTuple):
    """Grey levels, (channels, *shape), to be restored as an image of their own."""

    values: Array
    missing: Array | None
    counted: Array  # the known pixels that lie away from a false edge


def sample_scenes(images: Sequence[Observation], model: Model) -> list[Scene]:
    """Windows from the smoothest to the busiest. With no blur they are joined into one mosaic."""
    size = np.min([image.shape for image in images], axis=0).tolist()
    shape = _window_shape(size, model)
    total = sum(math.prod(image.shape) for image in images)
    count = max(1, round(np.clip(_SHARE * total, *_PIXELS) / math.prod(shape)))
    count = min(count, _MOST_WINDOWS, max(1, _SAMPLES // (math.prod(shape) * images[0].channels)))
    grid = (len(images), *(whole // side for whole, side in zip(size, shape, strict=True)))
    strata, rng = split(math.prod(grid), _LOOKED_AT * count), np.random.default_rng(0)
    found = []
    for stratum in strata:
        index, *cell = np.unravel_index(rng.integers(stratum.start, stratum.stop), grid)
        starts = [
            (2 * at + 1) * whole // (2 * cells) - side // 2
            for at, whole, cells, side in zip(cell, size, grid[1:], shape, strict=True)
        ]
        window = tuple(slice(int(a), int(a) + side) for a, side in zip(starts, shape, strict=True))
        if detail := _detail(*images[index].read(window, np.float64)):
            found.append((detail, int(index), window))
    found.sort(key=lambda each: each[0])
    chosen = [found[(part.start + part.stop) // 2] for part in split(len(found), count) if found]
    read = (images[index].read(window, np.float64) for _, index, window in chosen)
    scenes = [_scene(values, missing, model) for values, missing in read]
    return scenes if model.psf is not None or len(scenes) < 2 else [_mosaic(scenes)]


def _window_shape(size: Sequence[int], model: Model) -> Shape:
    side = _SIDE if model.psf is None else _SIDE_WITH_BLUR + min(max(model.psf.shape[-2:]), 64)
    depth = _DEPTH if model.psf is None else 2 * _DEPTH
    return tuple(map(min, size, (depth, side, side)[-len(size) :]))


def _detail(values: Array, missing: Array | None) -> float:
    """0 for a window that shows nothing."""
    known = values.reshape(len(values), -1) if missing is None else values[:, ~missing]
    return float(known.clip(-1e30, 1e30).var(axis=1).sum()) if known.size else 0.0


def _scene(values: Array, missing: Array | None, model: Model) -> Scene:
    kernel = (1,) * (values.ndim - 1) if model.psf is None else model.psf.shape
    rims = [min(2 + k // 2, n // 6) for k, n in zip(kernel, values.shape[1:], strict=True)]
    counted = np.zeros(values.shape[1:], bool)
    counted[tuple(slice(rim, -rim or None) for rim in rims)] = True
    if missing is not None:
        counted = counted & ~missing if (counted & ~missing).any() else ~missing
    return Scene(values, missing, counted)


def _mosaic(scenes: list[Scene]) -> Scene:
    rows = max(n for n in range(1, math.isqrt(len(scenes)) + 1) if len(scenes) % n == 0)

    def joined(parts: list[Array]) -> Array:
        return np.block([parts[row] for row in split(len(parts), rows)])

    holes = [np.zeros_like(s.counted) if s.missing is None else s.missing for s in scenes]
    missing = joined(holes)
    values, counted = joined([s.values for s in scenes]), joined([s.counted for s in scenes])
    return Scene(values, missing if missing.any() else None, counted)
