"""From floats on a plane's own scale to the samples of its output, and what is lost on the way."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from minsurf_cli.arrays import Array, Window
from minsurf_cli.files.images.dataset import Scale
from minsurf_cli.files.images.reading import Plane
from minsurf_cli.files.spool import Store
from minsurf_cli.spans import strips

_NOTEWORTHY_CLIPPING = 0.01  # of the samples
_NOTEWORTHY_ROUNDING = 0.02  # of the sum of the values
_FEW_COUNTS = 50  # rounding moves a greater mean by less than 1%
_DARK = 25  # of 255
_STRAY_LIGHT = 0.001  # the share of samples, such as hot pixels, that may be brighter


class ScaledCanvas:
    """Takes floats on the input's scale, and stores them rescaled, rounded and clipped.

    Where the input has no data, it stores the output's no-data value whatever it is given.
    """

    def __init__(self, store: Store, scale: Scale, plane: Plane, nan_is_blank: bool) -> None:
        self._store, self._scale, self._plane = store, scale, plane
        self._lock = threading.Lock()
        self.no_data: float | None = None  # among the stored samples
        if plane.no_data is not None and nan_is_blank and store.dtype.kind == "f":
            self.no_data = np.nan
        elif plane.no_data is not None:
            self.no_data = self._quantised(self._scaled(np.array([plane.no_data]))).item()
        self.samples = 0
        self.clipped = 0
        self.counts = 0.0  # the sum of the values' sizes, in steps of the output
        self.rounding = 0.0  # what rounding added to it
        self.dark = 0  # samples that a reduction to 8 bits left nearly black
        self.dark_peak = 0.0  # how far above black the input is at the brightest of them

    def __setitem__(self, window: Window, values: Array, /) -> None:
        top = window[0].indices(self._store.shape[0])[0]
        for rows in strips(values.shape):
            place = slice(top + rows.start, top + rows.stop), window[1]
            given = values[rows]
            band = self._scaled(given)
            samples = self._quantised(band)
            if self._plane.no_data is None:
                self._count(given, band, samples)
            else:
                blank = is_no_data(self._plane.pixels[place], self._plane.no_data)
                self._count(given[~blank], band[~blank], samples[~blank])
                samples = self._with_no_data(samples, blank)
            self._store[place] = samples

    def _scaled(self, values: Array) -> Array:
        if not self._scale.changes_values:
            return values
        return (values.astype(np.float64) - self._scale.black) * self._scale.gain

    def _quantised(self, band: Array) -> Array:
        return quantise(band, self._store.dtype, self._scale.maximum)

    def _with_no_data(self, samples: Array, blank: Array) -> Array:
        """Mark the blanks, and move any other sample that would pass for one by one step."""
        mark = np.array(self.no_data, samples.dtype)
        if samples.dtype.kind == "f":
            neighbour = np.nextafter(mark, np.array(0 if mark else 1, mark.dtype))
        else:
            neighbour = mark - 1 if mark > 0 else mark + 1
        return np.where(blank, mark, np.where(samples == mark, neighbour, samples))

    def _count(self, given: Array, band: Array, samples: Array) -> None:
        if samples.dtype.kind == "f" or not samples.size:
            return
        counts = float(np.abs(given).sum(dtype=np.float64)) * abs(self._scale.gain)
        with self._lock:
            self.samples += samples.size
            if np.isfinite(counts):
                self.counts += counts
            if counts < _FEW_COUNTS * samples.size and not (
                self._scale.converted or self._scale.maximum == 1
            ):
                self.rounding += float((np.rint(band) - band).sum(dtype=np.float64))
            if self._scale.converted:
                self.clipped += int(np.count_nonzero(np.abs(band - samples) > 1))
            if self._scale.converted and samples.dtype == np.uint8:
                dark = given[(samples < _DARK) & np.isfinite(given)] - self._scale.black
                self.dark += dark.size
                self.dark_peak = max(self.dark_peak, float(dark.max(initial=0)))


def losses(canvases: list[ScaledCanvas]) -> Iterator[str]:
    """A note for each way in which an integer output falls short of the result."""
    samples = sum(canvas.samples for canvas in canvases)
    if not samples:
        return
    clipped = sum(canvas.clipped for canvas in canvases) / samples
    if clipped >= _NOTEWORTHY_CLIPPING:
        yield f"{clipped:.0%} of the values were clipped: raise data_range, or write floats"
    peak = max(canvas.dark_peak for canvas in canvases)
    if peak and sum(canvas.dark for canvas in canvases) >= (1 - _STRAY_LIGHT) * samples:
        white = np.ceil(peak) if peak > 10 else peak
        yield (
            f"the 8-bit output is nearly black, since the values reach only {white:.6g}: "
            f"pass --data-range {white:.6g}"
        )
    counts = sum(canvas.counts for canvas in canvases)
    change = sum(canvas.rounding for canvas in canvases) / (counts or 1)
    if abs(change) >= _NOTEWORTHY_ROUNDING:
        yield (
            f"rounding to whole numbers {'adds' if change > 0 else 'loses'} {abs(change):.0%} of "
            "the counts: pass --dtype float32"
        )


def is_no_data(values: Array, no_data: float) -> Array:
    return np.isnan(values) if np.isnan(no_data) else values == no_data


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
