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
_WIDE_SAMPLES, _WIDE_SIDE = 270_000, 256
_MOST_MISSING = 0.01  # of a wide window
_KERNEL_TAIL = 1e-4
_MOST_OUTLYING = 4  # times the bulk of a patch's range
_SPIKE = 20  # times the mean step between pixels
_MOST_SPIKES = 0.005  # of the pixels; more are the noise itself
_ROUNDS = 8  # of looking further, where most patches are blank
_MOST_SEPARATE_CHANNELS = 8
_THINNING = 13
_FEW_TONES = 16
_LEAST_NOISE = 1e-3  # units
_AROUND = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])
_FARTHEST = 1e6  # units; a no-data value such as -3e38 would overflow once squared


@dataclass(frozen=True)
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
    kernel = plane_kernel(model.psf)
    side = _SIDE if kernel is None else int(np.clip(3 * max(kernel.shape), *_SIDES_WITH_BLUR))
    return _sample(observations, model, side, _SAMPLES, resources)


def wide_sample(
    observations: Sequence[Observation], model: Model, resources: Resources
) -> Patches | None:
    """A few windows that are wide enough to resolve the PSF's spectrum, and have few holes."""
    side = _WIDE_SIDE if model.psf is None else max(_WIDE_SIDE, 4 * max(model.psf.shape[-2:]))
    patches = _sample(observations, model, side, _WIDE_SAMPLES, resources)
    if patches is None or min(patches.known.shape[1:]) < _SIDES_WITH_BLUR[0]:
        return None
    whole = patches.known.mean(axis=(1, 2)) >= 1 - _MOST_MISSING
    return patches.only(whole) if whole.any() else None


def _sample(
    observations: Sequence[Observation], model: Model, side: int, samples: int, resources: Resources
) -> Patches | None:
    planes = [(each, depth) for each in observations for depth in np.ndindex(each.shape[:-2])]
    height, width, channels = np.min([each.pixels.shape[-3:] for each in observations], 0).tolist()
    skip = -(-channels // _MOST_SEPARATE_CHANNELS) if model.color == "separate" else 1
    shape = min(height, max(side, side**2 // width)), min(width, max(side, side**2 // height))
    wanted = max(1, samples // (shape[0] * shape[1] * -(-channels // skip)))

    def read(plane: int, window: Window) -> tuple[Array, Array | None]:
        resources.check()
        observation, depth = planes[plane]
        values, missing = observation.read((*(slice(z, z + 1) for z in depth), *window), np.float64)
        size = values.shape[-2:]
        return values[::skip].reshape(-1, *size), None if missing is None else missing.reshape(size)

    # A plane that is not much larger than the sample is quicker to read at once.
    is_small = len(planes) == 1 and height * width * channels <= 2 * samples
    whole = read(0, (slice(0, height), slice(0, width))) if is_small else None
    found, known = [], []
    for plane, window in _windows(len(planes), (height, width), shape, wanted):
        if whole is None:
            values, missing = read(plane, window)
        else:
            values, missing = whole[0][:, *window], None if whole[1] is None else whole[1][window]
        if _varies(values, missing):
            found.append(values if missing is None else holes.fill(values.copy(), missing))
            known.append(np.ones(shape, bool) if missing is None else ~missing)
        if len(found) == wanted:
            break
    if not found:
        return None
    values = np.stack(found, axis=1)
    if plane_kernel(model.psf) is not None:
        _remove_spikes(values)
    return _normalised(values, np.array(known), skip)


def _varies(values: Array, missing: Array | None) -> bool:
    if missing is None and values[0, 0, 0] != values[0, -1, -1]:
        return True
    seen = values.reshape(len(values), -1) if missing is None else values[:, ~missing]
    return bool((seen != seen[:, :1]).any())


def _remove_spikes(values: Array) -> None:
    """Levels lone extreme pixels. No blurred scene has them, and they would swamp its noise."""
    if min(values.shape[2:]) < 3:
        return
    steps = np.abs(np.diff(values))
    limit = _SPIKE * np.sort(steps.mean(axis=3), axis=None)[-1 - steps[..., 0].size // 4]
    *where, row, column = np.nonzero(steps > limit)
    if not 0 < len(row) <= 2 * _MOST_SPIKES * values.size:
        return
    for x in column, column + 1:
        rows = np.abs(values.shape[2] - 1 - np.abs(values.shape[2] - 1 - row - _AROUND[:, :1]))
        columns = np.abs(values.shape[3] - 1 - np.abs(values.shape[3] - 1 - x - _AROUND[:, 1:]))
        around = np.sort(values[*where, rows, columns], axis=0)
        here, middle = values[*where, row, x], around[len(around) // 2]
        lone = np.abs(here - middle) > limit + 3 * (around[-2] - around[1])
        values[*where, row, x] = np.where(lone, middle, here)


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
        for plane, top, left in np.transpose(
            [places[0], rows[places[1]], columns[places[2]]]
        ).tolist():
            yield plane, (slice(top, top + shape[0]), slice(left, left + shape[1]))


def _starts(size: int, side: int) -> Array:
    """Multiples of 8, so that every patch meets a JPEG's blocks in the same way."""
    return np.linspace(0, size - side, max(1, round(size / side))).astype(int) // 8 * 8


def _normalised(values: Array, known: Array, channel_step: int) -> Patches:
    """The unit is the range of a typical patch, which a few extreme pixels do not sway."""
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
