"""A bounded sample of the planes that share λ."""

from collections.abc import Iterator, Sequence

import numpy as np

from minsurf_cli.arrays import Array, Window
from minsurf_cli.estimate.patches import Patches, normalised, remove_spikes
from minsurf_cli.model import holes
from minsurf_cli.model.model import Model
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources

_SAMPLES = 400_000
_SIDE, _SIDES_WITH_BLUR = 64, (48, 192)
_WIDE_SAMPLES, _WIDE_SIDE = 270_000, 256
_MOST_MISSING = 0.01  # of a wide window
_KERNEL_TAIL = 1e-4
_ROUNDS = 8  # of looking further, where most patches are blank
_MOST_SEPARATE_CHANNELS = 8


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
        remove_spikes(values)
    return normalised(values, np.array(known), skip)


def _varies(values: Array, missing: Array | None) -> bool:
    if missing is None and values[0, 0, 0] != values[0, -1, -1]:
        return True
    seen = values.reshape(len(values), -1) if missing is None else values[:, ~missing]
    return bool((seen != seen[:, :1]).any())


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
        corners = np.transpose([places[0], rows[places[1]], columns[places[2]]])
        for plane, top, left in corners.tolist():
            yield plane, (slice(top, top + shape[0]), slice(left, left + shape[1]))


def _starts(size: int, side: int) -> Array:
    """Multiples of 8, so that every patch meets a JPEG's blocks in the same way."""
    return np.linspace(0, size - side, max(1, round(size / side))).astype(int) // 8 * 8
