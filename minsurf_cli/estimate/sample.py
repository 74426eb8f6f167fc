"""A bounded sample of the planes that share λ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from minsurf_cli.arrays import Array, Window
from minsurf_cli.model import holes
from minsurf_cli.model.model import Model
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources

_SAMPLES = 400_000
_SIDE, _SIDES_WITH_BLUR = 64, (48, 192)
_KERNEL_TAIL = 1e-4
_ROUNDS = 8  # of looking further, where most patches are blank
_MOST_SEPARATE_CHANNELS = 8
_THINNING = 13
_FEW_TONES = 16
_LEAST_NOISE = 1e-3  # units
_FARTHEST = 1e6  # units; a no-data value such as -3e38 would overflow once squared


@dataclass(frozen=True)
class Patches:
    """Windows of one size, without their offset and gain, so that neither sways a choice."""

    values: Array  # (channels, patches, height, width), float32; holes hold a first guess
    known: Array  # (patches, height, width), bool
    unit: float  # grey levels in one unit of `values`
    least_noise: float  # in units: the rounding of the levels, or what could pass unseen
    offsets: Array  # (channels,): the grey level of 0 in `values`
    channel_step: int = 1  # of many separate channels, only every so many are sampled

    def grey_levels(self) -> Array:
        """`values` with their gain and offset, in float64."""
        return self.values * np.float64(self.unit) + self.offsets.reshape(-1, 1, 1, 1)

    def spread_over_detail(self, count: int) -> "Patches":
        """`count` of them, from the smoothest to the busiest in even strides."""
        thinned = self.values[..., ::2, ::2]
        detail = sum(np.square(np.diff(thinned, axis=axis)).sum((0, 2, 3)) for axis in (2, 3))
        chosen = np.argsort(detail)[(2 * np.arange(count) + 1) * len(self.known) // (2 * count)]
        return replace(self, values=self.values[:, chosen], known=self.known[chosen])

    def in_units_of(self, unit: float) -> "Patches":
        gain = self.unit / unit
        values = self.values * min(gain, _FARTHEST)
        return replace(self, values=values, unit=unit, least_noise=self.least_noise * gain)


def plane_kernel(psf: Array | None) -> Array | None:
    """The blur within a plane, less the rows and columns that weigh next to nothing."""
    if psf is None:
        return None
    kernel = psf.reshape(-1, *psf.shape[-2:]).sum(axis=0)
    for axis in 0, 1:
        mass = np.abs(kernel).sum(axis=1 - axis)
        inner = np.minimum(np.cumsum(mass), np.cumsum(mass[::-1])[::-1]) > _KERNEL_TAIL
        kernel = np.compress(inner, kernel, axis)
    return None if kernel.size == 1 else kernel / kernel.sum()


def sample(
    observations: Sequence[Observation], model: Model, resources: Resources
) -> Patches | None:
    """Patches spread over all the planes. None if all is flat or missing.

    Under a blur their side follows the kernel's. A volume is sampled as the planes that it holds.
    """
    kernel, separate = plane_kernel(model.psf), model.color == "separate"
    side = _SIDE if kernel is None else int(np.clip(3 * max(kernel.shape), *_SIDES_WITH_BLUR))
    planes = [(each, depth) for each in observations for depth in np.ndindex(each.shape[:-2])]
    height, width, channels = np.min([each.pixels.shape[-3:] for each in observations], 0).tolist()
    skip = -(-channels // _MOST_SEPARATE_CHANNELS) if separate else 1
    shape = min(height, max(side, side**2 // width)), min(width, max(side, side**2 // height))
    wanted = max(1, _SAMPLES // (shape[0] * shape[1] * -(-channels // skip)))
    found, known = [], []
    for plane, window in _windows(len(planes), (height, width), shape, wanted):
        resources.check()
        observation, depth = planes[plane]
        values, missing = observation.read((*(slice(z, z + 1) for z in depth), *window), np.float64)
        values = values[::skip].reshape(-1, *shape)
        missing = None if missing is None else missing.reshape(shape)
        seen = values.reshape(len(values), -1) if missing is None else values[:, ~missing]
        if (seen != seen[:, :1]).any():
            found.append(values if missing is None else holes.fill(values, missing))
            known.append(np.ones(shape, bool) if missing is None else ~missing)
        if len(found) == wanted:
            break
    return _normalised(np.stack(found, axis=1), np.array(known), skip) if found else None


def _windows(
    planes: int, size: tuple[int, int], shape: tuple[int, int], wanted: int
) -> Iterator[tuple[int, Window]]:
    """Rounds of `wanted` windows, each round spread over all the planes. None comes twice."""
    rows, columns = (_starts(*axis) for axis in zip(size, shape, strict=True))
    total = planes * len(rows) * len(columns)
    strata = np.arange(min(wanted, total) + 1) * total // min(wanted, total)
    sizes = np.diff(strata)
    jitter = np.random.default_rng(0).integers(sizes)
    rounds = min(_ROUNDS, sizes.max())
    for turn in range(rounds):
        cells = strata[:-1] + (jitter + turn * np.maximum(sizes // rounds, 1)) % sizes
        places = np.unravel_index(cells[turn < sizes], (planes, len(rows), len(columns)))
        for plane, top, left in zip(places[0], rows[places[1]], columns[places[2]], strict=True):
            yield plane, (slice(top, top + shape[0]), slice(left, left + shape[1]))


def _starts(size: int, side: int) -> Array:
    """Multiples of 8, so that every patch meets a JPEG's blocks in the same way."""
    return np.linspace(0, size - side, max(1, round(size / side))).astype(int) // 8 * 8


def _normalised(values: Array, known: Array, channel_step: int) -> Patches:
    """The unit is the range of a typical patch, which a stray value does not sway."""
    unit = float(np.median(np.ptp(values, axis=(2, 3)).max(axis=0)))
    some = np.sort(values.reshape(len(values), -1)[:, np.flatnonzero(known)[::_THINNING]])
    offsets = some[:, some.shape[1] // 2]
    values -= offsets.reshape(-1, 1, 1, 1)
    values /= unit
    values = values.clip(-_FARTHEST, _FARTHEST, out=values).astype(np.float32)
    # Few pixels cannot show that the noise is faint.
    unseen = max(_LEAST_NOISE, 0.1 / np.sqrt(np.count_nonzero(known)))
    least_noise = max(_step(some, unit) / unit / 12**0.5, float(unseen))
    return Patches(values, known, unit, least_noise, offsets, channel_step)


def _step(ordered: Array, unit: float) -> float:
    """The spacing of the levels. A few tones say nothing of it, and count as 8-bit."""
    gaps = np.diff(ordered)
    gaps = gaps[gaps > 0]
    if len(gaps) > _FEW_TONES * len(ordered):
        return float(gaps.min())
    return unit / 255
