"""Masks: which pixels a picture marks, however it was drawn and saved."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from minsurf_cli.arrays import Array, Raster, Window
from minsurf_cli.files.images.colour import inverted
from minsurf_cli.files.images.reading import Plane, read_image
from minsurf_cli.files.spool import Allocator, in_memory
from minsurf_cli.spans import strips

Test = Callable[[Window], Array]  # which pixels of a window pass, as (rows, columns)


def read_mask(path: Path, max_pixels: int, allocate: Allocator = in_memory) -> list[Raster]:
    """One (height, width, 1) boolean raster for each plane of a file, true where it is marked.

    A pixel is marked if its stored value is not zero, whether the file shows zero as black or as
    white. In a lossy file it must pass half of the greatest value, since the codec leaves ripple
    round each stroke. On a layer that is mostly transparent, the strokes are what is painted.
    """
    image = read_image(path, max_pixels, allocate)
    masks: list[Raster] = []
    for plane in image.planes:
        windows: list[Window] = [(rows, slice(None)) for rows in strips(plane.pixels.shape)]
        marked = _marks(plane, windows, image.dataset.lossy)
        mask = allocate((*plane.pixels.shape[:2], 1), np.dtype(bool))
        for window in windows:
            mask[window] = marked(window)[..., None]
        masks.append(mask)
    return masks


def _marks(plane: Plane, windows: list[Window], lossy: bool) -> Test:
    def stored(window: Window) -> Array:
        values = plane.pixels[window]
        return inverted(values, plane.stored.opaque) if plane.stored.min_is_white else values

    def non_zero(read: Callable[[Window], Array]) -> Test:
        if not lossy:
            return lambda window: np.asarray(read(window).any(axis=2))
        half = max(float(read(window).max()) for window in windows) / 2
        return lambda window: read(window).max(axis=2) > half

    def count(test: Test) -> int:
        return sum(int(np.count_nonzero(test(window))) for window in windows)

    coloured = non_zero(stored)
    if plane.alpha is None:
        return coloured
    painted = non_zero(plane.alpha.__getitem__)
    share = count(painted) / (plane.stored.height * plane.stored.width)
    if share == 0:  # an alpha channel that was never filled in
        return coloured
    if share < 0.5:
        return painted
    if count(lambda window: coloured(window) & painted(window)):
        return lambda window: coloured(window) & painted(window)
    return lambda window: ~painted(window)  # strokes erased from black
