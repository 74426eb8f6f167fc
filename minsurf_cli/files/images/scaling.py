"""From floats on a plane's own scale to the samples of its output."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from minsurf_cli.arrays import Array, Window
from minsurf_cli.files.images.dataset import (
    Scale,
)
from minsurf_cli.files.images.reading import Plane
from minsurf_cli.files.spool import Store
from minsurf_cli.spans import strips

_STRAY_SHARE = 0.02  # of a float image's values: hot pixels and the tails of noise


class ScaledCanvas:
    """Takes floats on the input's scale, and stores them rescaled, rounded and clipped."""

    def __init__(self, store: Store, scale: Scale) -> None:
        self._store, self._scale = store, scale
        self._lock = threading.Lock()
        self.clipped = 0

    def __setitem__(self, window: Window, values: Array, /) -> None:
        store, scale = self._store, self._scale
        top = window[0].indices(store.shape[0])[0]
        for rows in strips(values.shape):
            band = values[rows]
            if scale.changes_values:
                band = (band.astype(np.float64) - scale.black) * scale.gain
            samples = quantise(band, store.dtype, scale.maximum)
            store[top + rows.start : top + rows.stop, window[1]] = samples
            if scale.converted:
                with self._lock:
                    self.clipped += int(np.count_nonzero(np.abs(band - samples) > 1))


def quantise(values: Array, dtype: np.dtype[Any], maximum: float | None = None) -> Array:
    """The nearest values that a type holds."""
    if dtype.kind == "f":
        if dtype.itemsize < values.dtype.itemsize:
            most = float(np.finfo(dtype).max)
            values = np.where(np.isinf(values), values, np.clip(values, -most, most))
        return values.astype(dtype, copy=False)
    limits = np.iinfo(dtype)
    exact = np.result_type(values.dtype, np.float32 if dtype.itemsize <= 2 else np.float64)
    # The largest 64-bit integer rounds up as a float, and would wrap round.
    top = maximum or (limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0))
    rounded = np.rint(values, dtype=exact)
    np.clip(rounded, float(limits.min), float(top), out=rounded)
    rounded[np.isnan(rounded)] = 0
    return rounded.astype(dtype)


def choose_scales(
    planes: list[Plane],
    dtypes: list[np.dtype[Any]],
    data_ranges: Sequence[float],
    any_maximum: bool,
) -> list[Scale]:
    """Each plane's scale; one for a whole group, so that a time series does not flicker.

    `any_maximum` says that the format can declare any value as white.
    """
    keys = list(zip((plane.group for plane in planes), dtypes, data_ranges, strict=True))
    groups: dict[tuple[int, np.dtype[Any], float], list[Plane]] = {}
    for key, plane in zip(keys, planes, strict=True):
        groups.setdefault(key, []).append(plane)
    scales = {key: _scale(group, key[1], key[2], any_maximum) for key, group in groups.items()}
    return [scales[key] for key in keys]


def _scale(group: list[Plane], dtype: np.dtype[Any], data_range: float, any_maximum: bool) -> Scale:
    stored = group[0].stored
    if dtype.kind == "f":
        return Scale()
    white = float(np.iinfo(dtype).max)
    if dtype == stored.dtype:
        if stored.maximum is None or (any_maximum and stored.maximum >= 255):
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
    floats = group[0].stored.dtype.kind == "f"
    floor = np.float64(-data_range / 2 if floats else 0)
    low, high, outside, count = np.inf, -np.inf, 0, 0
    for plane in group:
        for rows in strips(plane.pixels.shape):
            band = plane.pixels[rows, :]
            values = band[np.isfinite(band)]
            if values.size:
                low, high = min(low, float(values.min())), max(high, float(values.max()))
                outside += int(np.count_nonzero(values < floor))
                count += values.size
    negative = outside > (_STRAY_SHARE * count if floats else 0)
    return (low, high) if negative or (count and low > data_range) else None
