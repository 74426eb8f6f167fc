"""Windows of an image, on a scale that neither its gain nor a few extreme pixels sway."""

from dataclasses import replace

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.records import frozen

_MOST_OUTLYING = 4  # times the bulk of a patch's range
_THINNING = 13
_FEW_TONES = 16
_LEAST_NOISE = 1e-3  # units
_FARTHEST = 1e6  # units; a no-data value such as -3e38 would overflow once squared
_SPIKE = 20  # times the mean step between pixels
_MOST_SPIKES = 0.005  # of the pixels; more are the noise itself
_AROUND = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])


@frozen
class Patches:
    """Windows of one size, without their offset and gain, so that neither sways a choice."""

    values: Array  # (channels, patches, height, width), float32; holes hold a first guess
    known: Array  # (patches, height, width), bool
    unit: float  # grey levels in one unit of `values`
    least_noise: float  # in units: the rounding of the levels, or what could pass unseen
    offsets: Array  # (channels,): the grey level of 0 in `values`
    grey_level: float  # in units: one level of the image, were it an 8-bit one
    channel_step: int = 1  # of many separate channels, only every so many are sampled

    def grey_levels(self) -> Array:
        """`values` with their gain and offset, in float64."""
        return self.values * np.float64(self.unit) + self.offsets.reshape(-1, 1, 1, 1)

    def spread_over_detail(self, count: int) -> "Patches":
        """`count` of them, from the smoothest to the busiest in even strides."""
        thinned = self.values[..., ::2, ::2]
        detail = sum(np.square(np.diff(thinned, axis=axis)).sum((0, 2, 3)) for axis in (2, 3))
        chosen = np.argsort(detail)[(2 * np.arange(count) + 1) * len(self.known) // (2 * count)]
        return self.only(chosen)

    def only(self, chosen: Array) -> "Patches":
        return replace(self, values=self.values[:, chosen], known=self.known[chosen])

    def in_units_of(self, unit: float) -> "Patches":
        gain = self.unit / unit
        values = self.values * min(gain, _FARTHEST)
        least, level = self.least_noise * gain, self.grey_level * gain
        return replace(self, values=values, unit=unit, least_noise=least, grey_level=level)


def remove_spikes(values: Array) -> None:
    """Levels lone extreme pixels. No blurred scene has them, and they would swamp its noise."""
    if min(values.shape[2:]) < 3:
        return
    steps = np.abs(np.diff(values))
    limit = _SPIKE * np.sort(steps.mean(axis=3), axis=None)[-1 - steps[..., 0].size // 4]
    *where, row, column = np.nonzero(steps > limit)
    if not 0 < len(row) <= 2 * _MOST_SPIKES * values.size:
        return
    for x in column, column + 1:
        rows = _mirrored(row + _AROUND[:, :1], values.shape[2])
        columns = _mirrored(x + _AROUND[:, 1:], values.shape[3])
        around = np.sort(values[*where, rows, columns], axis=0)
        here, middle = values[*where, row, x], around[len(around) // 2]
        lone = np.abs(here - middle) > limit + 3 * (around[-2] - around[1])
        values[*where, row, x] = np.where(lone, middle, here)


def _mirrored(index: Array, size: int) -> Array:
    return size - 1 - np.abs(size - 1 - np.abs(index))


def normalised(values: Array, known: Array, channel_step: int) -> Patches:
    """Patches of these grey levels, which it overwrites. The unit is a typical patch's range."""
    unit = _typical_range(values)
    seen = values.reshape(len(values), -1) if known.all() else values[:, known]
    some = np.sort(seen[:, ::_THINNING])
    trim = some.shape[1] // 200
    spread = float((some[:, -1 - trim] - some[:, trim]).max())
    offsets = some[:, some.shape[1] // 2]
    values -= offsets.reshape(-1, 1, 1, 1)
    with np.errstate(over="ignore"):
        values = np.multiply(values, 1 / unit, out=np.empty(values.shape, np.float32))
    values.clip(-_FARTHEST, _FARTHEST, out=values)
    # Few pixels cannot show that the noise is faint.
    unseen = max(_LEAST_NOISE, 0.1 / np.sqrt(np.count_nonzero(known)))
    step = _step(some, unit) / unit
    least_noise, grey_level = max(step / 12**0.5, float(unseen)), max(step, spread / unit / 255)
    return Patches(values, known, unit, least_noise, offsets, grey_level, channel_step)


def _typical_range(values: Array) -> float:
    """The median of the patches' ranges, each held to a few times that of its bulk."""
    pixels = values.reshape(*values.shape[:2], -1)
    some = np.sort(pixels[..., :: 1 + 2 * (pixels.shape[2] // 1000)])

    def trimmed(share: float) -> Array:
        count = int(share * some.shape[2])
        return (some[..., -1 - count] - some[..., count]).max(axis=0)

    full, bulk = np.ptp(pixels, axis=2).max(axis=0), np.maximum(trimmed(0.05), trimmed(0.005) / 16)
    ranges = np.sort(np.where(bulk > 0, np.minimum(full, _MOST_OUTLYING * bulk), full))
    return float(ranges[(len(ranges) - 1) // 2] + ranges[len(ranges) // 2]) / 2


def _step(ordered: Array, unit: float) -> float:
    """The spacing of the levels. A few tones say nothing of it, and count as 8-bit."""
    gaps = np.diff(ordered)
    gaps = gaps[gaps > 0]
    if len(gaps) > _FEW_TONES * len(ordered):
        return float(gaps.min())
    return unit / 255
