"""How an input's values are mapped to those of an output of another type."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.files.images.canvas import is_no_data
from minsurf_cli.files.images.dataset import Scale
from minsurf_cli.files.images.reading import Plane
from minsurf_cli.spans import strips

_STRAY_SHARE = 0.02  # of a float image's values: hot pixels and the tails of noise


def choose_scales(
    planes: list[Plane],
    dtypes: list[np.dtype[Any]],
    data_ranges: Sequence[float],
    least_white: float,
    keeps_scale: bool,
) -> list[Scale]:
    """Each plane's scale; one for a whole group, so that a time series does not flicker.

    The format can declare any value from `least_white` up as white. With `keeps_scale`, a plane
    that was stored under a value scale is stored under it again.
    """
    keys = list(zip((plane.group for plane in planes), dtypes, data_ranges, strict=True))
    own = [plane.stored.value_scale if keeps_scale else None for plane in planes]
    groups: dict[tuple[int, np.dtype[Any], float], list[Plane]] = {}
    for key, plane, kept in zip(keys, planes, own, strict=True):
        if not kept:
            groups.setdefault(key, []).append(plane)
    scales = {key: _scale(group, key[1], key[2], least_white) for key, group in groups.items()}
    return [
        Scale(1 / kept.slope, kept.intercept) if kept else scales[key]
        for key, kept in zip(keys, own, strict=True)
    ]


def _scale(
    group: list[Plane], dtype: np.dtype[Any], data_range: float, least_white: float
) -> Scale:
    stored = group[0].stored
    if dtype.kind == "f":
        return Scale()
    white = float(np.iinfo(dtype).max)
    if dtype == stored.dtype:
        if stored.maximum is None or stored.maximum >= least_white:
            return Scale(maximum=stored.maximum)
        return Scale(white / stored.maximum)
    if stored.min_is_white and stored.dtype.kind != "u":
        return Scale(white / data_range, -data_range, converted=True)
    extent = None if stored.dtype.kind == "u" else _extent_if_off_scale(group, data_range)
    if extent is None:
        return Scale(white / data_range, converted=True)
    black, span = extent[0], max(extent[1] - extent[0], data_range)
    note = f"values from {black:g} to {black + span:g} were mapped to 0-{white:.0f}"
    return Scale(white / span, black, converted=True, note=note)


def _extent_if_off_scale(group: list[Plane], data_range: float) -> tuple[float, float] | None:
    """The least and greatest value, where keeping zero as black would clip the picture away."""
    low, high, count = np.inf, -np.inf, 0
    for values in _measured(group):
        low, high = min(low, float(values.min())), max(high, float(values.max()))
        count += values.size
    off_scale = bool(count) and (low > data_range or low < 0)
    if low < 0 and group[0].stored.dtype.kind == "f":
        # Noise takes some floats below zero, but not by much of their range or of their extent.
        floor = np.float64(-min(data_range / 2, (high - low) / 5))
        below = sum(int(np.count_nonzero(values < floor)) for values in _measured(group))
        off_scale = below > _STRAY_SHARE * count
    return (low, high) if off_scale else None


def _measured(group: list[Plane]) -> Iterator[Array]:
    """The values that are finite and not marked as no data, some at a time."""
    for plane in group:
        for rows in strips(plane.pixels.shape):
            band = plane.pixels[rows, :]
            values = band[np.isfinite(band)]
            if plane.no_data is not None:
                values = values[~is_no_data(values, plane.no_data)]
            if values.size:
                yield values
