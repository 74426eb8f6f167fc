"""The flat pictures that show an image: the image itself, or three cuts through a volume."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from minsurf_cli.arrays import Array, Raster, Spacing
from minsurf_cli.report.drawing import busiest_plane, sample_of


@dataclass(frozen=True)
class Cut:
    title: str  # empty for an image that is flat
    layers: dict[str, Raster]  # before, after and perhaps clean
    aspect: float = 1.0  # a pixel's height over its width


Point = tuple[int, int, int]  # z, y, x


def busiest_point(planes: Sequence[Raster]) -> Point:
    """Where to cut: the plane with the most contrast, and its lines that cross the most edges."""
    z = busiest_plane(planes)
    grey = np.nan_to_num(sample_of(planes[z])).mean(axis=2)
    y = _busiest_row(grey) * planes[z].shape[0] // grey.shape[0]
    x = _busiest_row(grey.T) * planes[z].shape[1] // grey.shape[1]
    return z, y, x


def three_cuts(layers: Mapping[str, Sequence[Raster]], point: Point, spacing: Spacing) -> list[Cut]:
    """XY, XZ and YZ through `point`. Z runs down the side cuts, to scale where that is known."""
    z, y, x = point
    step, _, pixel = spacing
    aspect = step / pixel if step and pixel else 1.0

    def side(rows: slice, columns: slice) -> dict[str, Raster]:
        return {
            name: np.stack([_line(plane[rows, columns]) for plane in planes])
            for name, planes in layers.items()
        }

    return [
        Cut(f"XY at z={z}", {name: planes[z] for name, planes in layers.items()}),
        Cut(f"XZ at y={y}", side(slice(y, y + 1), slice(None)), aspect),
        Cut(f"YZ at x={x}", side(slice(None), slice(x, x + 1)), aspect),
    ]


def _busiest_row(grey: Array) -> int:
    return int(np.abs(np.diff(grey, axis=1)).sum(axis=1).argmax())


def _line(pixels: Array) -> Array:
    return pixels.reshape(-1, pixels.shape[2])
