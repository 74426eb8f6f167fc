"""Planes seen as a volume, and a volume seen as planes. No pixel is copied until it is read."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from minsurf_cli.arrays import Array, Raster, Shape, View, Window
from minsurf_cli.records import frozen


@frozen
class Stack:
    """Rasters or canvases of one size, as one of (depth, height, width, channels)."""

    planes: Sequence[Any]

    @property
    def shape(self) -> Shape:
        return len(self.planes), *self.planes[0].shape

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.planes[0].dtype)

    def __getitem__(self, window: Window, /) -> Array:
        return np.stack([plane[_in_plane(window)] for plane in self.planes[window[0]]])

    def __setitem__(self, window: Window, values: Array, /) -> None:
        for plane, part in zip(self.planes[window[0]], values, strict=True):
            plane[_in_plane(window)] = part


def plane_of(volume: Raster, index: int) -> Raster:
    """One plane of a (depth, height, width, channels) raster."""
    at = slice(index, index + 1)
    return View(volume.shape[1:], volume.dtype, lambda window: volume[(at, *window)][0])


def _in_plane(window: Window) -> Window:
    return (*window[1:], slice(None), slice(None))[:2]
