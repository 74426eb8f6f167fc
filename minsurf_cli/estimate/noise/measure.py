"""Measures the noise of an image from a sample of it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise import stop_band
from minsurf_cli.estimate.noise.along_axis import AxisNoise, measure_axis, measure_colour
from minsurf_cli.estimate.noise.model import NoiseModel, mixed
from minsurf_cli.estimate.noise.repeats import without_repeats
from minsurf_cli.estimate.patches import Patches
from minsurf_cli.estimate.sample import plane_kernel, sample, wide_sample
from minsurf_cli.model.model import Model
from minsurf_cli.model.observation import Observation
from minsurf_cli.records import frozen
from minsurf_cli.resources import Resources

_BLANK_LEVEL = 12**-0.5  # the rounding of an 8-bit file, for want of anything to measure
# The stop band's error counts where it is this many times the noise of the flat blocks. At its
# low edge, where compression shows, a few nulls must do, and chance plays a larger part.
_EXCESS, _EXCESS_AT_LOW_EDGE = 1.7, 2.2
# Error that flat blocks do not show, and that is this much of the contrast, is the scene itself.
_UNSEEN, _CONTRADICTION = 3.0, 0.08
# Correlated noise in the flat blocks counts where it is this many times the stop band's error,
# and where its share of that band's power lies in this range.
_CLEARLY_MORE, _FILLS = 1.15, (0.35, 1.45)
_LITTLE_WHITE = 0.25
_MOST_OF_CONTRAST = 0.3  # Smooth noise that would be more of a blurred image is its texture.
_PROCESSED = 0.5  # the belief in correlated luminance noise from which colour is taken to follow


@frozen(eq=False)
class BlurredScene:
    """The spectra that a blurred image splits into, in grey levels, for each sampled component."""

    bands: stop_band.Bands
    power: Array  # (components, bins): the image's own
    scene: Array  # (components, bins): the sharp scene's


@frozen(eq=False)
class Measurement:
    """The noise, and what else was learnt on the way that the choice of λ can use."""

    noise: NoiseModel
    patches: Patches | None = None  # None for a blank image
    blurred: BlurredScene | None = None  # where the noise was read from a blur's stop band
    contradicts_blur: bool = False


def measure_noise(
    observations: Sequence[Observation],
    model: Model,
    resources: Resources,
    sigma: float | None = None,
) -> NoiseModel:
    """The noise of planes or volumes that share `model`, of which the PSF and colour mode count.

    A given `sigma` sets the level.
    """
    return with_sigma(measure(observations, model, resources).noise, sigma)


def with_sigma(noise: NoiseModel, sigma: float | None) -> NoiseModel:
    """A given σ keeps the kind of noise that was found, unless that is plainly other noise."""
    if not sigma:
        return noise
    if (noise.measurable or sigma < 1.001 * noise.level) and 0.5 < sigma / noise.level < 2:
        return noise.at_level(sigma)
    return NoiseModel.white(sigma, len(noise.components))


def measure(observations: Sequence[Observation], model: Model, resources: Resources) -> Measurement:
    """Reads the noise from flat blocks and, under a blur, from the blur's stop band."""
    channels, patches = observations[0].channels, sample(observations, model, resources)
    if patches is None:
        return Measurement(NoiseModel.white(_BLANK_LEVEL, channels, measurable=False))
    kernel, least = plane_kernel(model.psf), patches.least_noise * patches.unit
    original, zoom = without_repeats(patches)
    if zoom != (1, 1):  # The blur that the original pixels have is not known.
        kernel = None

    along_axes = partial(_along_axes, original, kernel, model.color == "separate", resources)
    found = along_axes(white_only=False)
    noise = seen = _combined(found, original, zoom)
    blurred: BlurredScene | None = None
    contradicts = False
    wide = None if kernel is None else wide_sample(observations, model, resources)
    if kernel is not None and wide and (bands := stop_band.bands_of(kernel, wide.known.shape[1:])):
        white = seen if seen.is_white else _combined(along_axes(white_only=True), original, zoom)
        noise, blurred = _with_stop_band(white, wide, bands)
        contrast = wide.unit * float(wide.values.std(axis=(2, 3)).mean())
        contradicts = noise.level > max(_UNSEEN * max(seen.level, least), _CONTRADICTION * contrast)
        # A blurred texture looks much like smooth noise. So the flat blocks must leave no doubt,
        # and the stop band must bear them out.
        is_plain = found[-1].is_even and white.level < _LITTLE_WHITE * seen.level
        is_faint = seen.level < max(_MOST_OF_CONTRAST * contrast, _UNSEEN * noise.level)
        is_more = seen.level > _CLEARLY_MORE * noise.level
        if is_plain and is_faint and is_more and _fills_stop_band(seen, blurred):
            noise, blurred = seen, None
    if noise.level <= least:
        noise = NoiseModel.white(least, len(patches.values), measurable=False)
    if len(noise.components) < channels:  # One that was not sampled is like the last that was.
        alike = (noise.components[channel // patches.channel_step] for channel in range(channels))
        parts = (replace(p, axis=axis) for p, axis in zip(alike, np.eye(channels), strict=True))
        noise = replace(noise, components=tuple(parts))
    return Measurement(noise, patches, blurred, contradicts)


def _along_axes(
    patches: Patches, kernel: Array | None, separate: bool, resources: Resources, white_only: bool
) -> list[AxisNoise]:
    """Channels that are solved apart are measured apart, since no λ feels their correlation."""
    alone = partial(measure_axis, patches, kernel=kernel, white_only=white_only)
    if separate or len(patches.values) == 1:
        return resources.map(alone, list(np.eye(len(patches.values))))
    *axes, last = _principal_colours(patches.values)
    main = alone(last)
    guided = partial(measure_colour, patches, kernel=kernel, luminance=main)
    return [*resources.map(guided if main.belief > _PROCESSED else alone, axes), main]


def _combined(found: list[AxisNoise], patches: Patches, zoom: tuple[float, float]) -> NoiseModel:
    parts = [each.component(patches) for each in found]
    counts = [np.count_nonzero(each.noisy) for each in found]
    total = np.dot([part.spectrum.variance for part in parts], counts)
    pixels = np.count_nonzero(np.any([each.noisy for each in found], axis=0))
    parts = [replace(part, spectrum=replace(part.spectrum, zoom=zoom)) for part in parts]
    return NoiseModel(float(np.sqrt(total / (pixels or 1) / len(parts))), tuple(parts))


def _with_stop_band(
    white: NoiseModel, wide: Patches, bands: stop_band.Bands
) -> tuple[NoiseModel, BlurredScene]:
    """The error in the blur's stop band, unless the flat blocks' `white` noise accounts for it.

    Flat blocks cannot show the errors that gather round edges, and they may take texture for noise.
    """
    powers = np.array([bands.periodogram(mixed(axis, wide.values)) for axis in white.axes])
    fits = [stop_band.separate(bands, power) for power in powers]
    gain = wide.unit**2
    errors = [error.times(gain) for _, error in fits]
    blurred = BlurredScene(bands, gain * powers, gain * np.array([scene for scene, _ in fits]))
    found = sum(bands.density(error) for error in errors)
    expected = sum(bands.density(part.spectrum) for part in white.components)
    weighings = (bands.counts * bands.stopped, _EXCESS), (bands.low_edge, _EXCESS_AT_LOW_EDGE)
    if all(weights @ found <= limit * (weights @ expected) for weights, limit in weighings):
        return white, blurred
    parts = (replace(p, spectrum=error) for p, error in zip(white.components, errors, strict=True))
    level = float(np.sqrt(np.mean([error.variance for error in errors])))
    return NoiseModel(level, tuple(parts)), blurred


def _fills_stop_band(seen: NoiseModel, blurred: BlurredScene) -> bool:
    """Whether the noise of the flat blocks is about what the stop band holds, as texture is not.

    Noise that is as smooth as the blur passes for the scene in a periodogram, but not in a block.
    """
    weights = blurred.bands.low_edge
    expected = sum(weights @ blurred.bands.density(part.spectrum) for part in seen.components)
    return bool(_FILLS[0] < expected / (blurred.power @ weights).sum() < _FILLS[1])


def _principal_colours(values: Array) -> Array:
    """Orthonormal rows along which fine detail, and so the noise, is uncorrelated.

    The last has the most, and in a photograph is the luminance.
    """
    detail = np.diff(values[:, :, ::4]).reshape(len(values), -1).astype(np.float64)
    return np.linalg.eigh(np.einsum("cn,dn->cd", detail, detail))[1].T
