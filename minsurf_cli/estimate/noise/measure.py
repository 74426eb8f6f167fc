"""Measures the noise of an image from a sample of it."""

from collections.abc import Sequence

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise import spectrum
from minsurf_cli.estimate.noise.blocks import RADIUS, Blocks, cut
from minsurf_cli.estimate.noise.brightness import EVEN, Curve, fit_curve
from minsurf_cli.estimate.noise.constant_regions import constant_pixels
from minsurf_cli.estimate.noise.flat_blocks import find_floor
from minsurf_cli.estimate.noise.model import Component, NoiseModel, mixed
from minsurf_cli.estimate.noise.spectrum import Spectrum
from minsurf_cli.estimate.sample import Patches, plane_kernel, sample
from minsurf_cli.model.model import Model
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources

_ROUNDS = 2
_NEARLY_EVEN = 0.05  # Such a curve changes no ranking, so another round would repeat the last.
# Darker blocks add little to the error, and their few photons make them far from Gaussian.
_LEAST_GAIN = 0.4
_BLANK_LEVEL = 12**-0.5  # the rounding of an 8-bit file, for want of anything to measure


def measure_noise(
    observations: Sequence[Observation],
    model: Model,
    resources: Resources,
    sigma: float | None = None,
) -> NoiseModel:
    """The noise of planes or volumes that share `model`, of which the PSF and colour mode count.

    A given `sigma` sets the level.
    """
    patches = sample(observations, model, resources)
    return with_sigma(noise_of(patches, observations[0].channels, model), sigma)


def with_sigma(noise: NoiseModel, sigma: float | None) -> NoiseModel:
    """A given σ keeps the kind of noise that was found, unless that is plainly other noise."""
    if not sigma:
        return noise
    if (
        noise.measurable or sigma < 1.001 * noise.level
    ) and noise.level / 2 < sigma < 2 * noise.level:
        return noise.at_level(sigma)
    return NoiseModel.white(sigma, len(noise.components))


def noise_of(patches: Patches | None, channels: int, model: Model) -> NoiseModel:
    """Channels that are solved apart are measured apart, since no λ feels their correlation."""
    if patches is None:
        return NoiseModel.white(_BLANK_LEVEL, channels, measurable=False)
    scene = spectrum.textures(plane_kernel(model.psf))
    separate = model.color == "separate"
    axes = np.eye(len(patches.values)) if separate else _principal_colours(patches.values)
    parts, total, noisy = [], 0.0, np.zeros_like(patches.known)
    for axis in axes:
        values = mixed(axis, patches.values)
        constant = constant_pixels(values)
        part = Component(axis, Spectrum(0))
        if blocks := cut(values, mixed(axis**2, patches.values), patches.known, constant):
            power, curve = _fit(blocks, scene)
            gain = float(curve(blocks.brightness).mean())
            if curve is not EVEN:
                brightness = curve.brightness * patches.unit + axis**2 @ patches.offsets
                curve = Curve(brightness, curve.variance / gain)
            part = Component(axis, power.times(gain * patches.unit**2), curve)
            counted = patches.known & ~constant
            total += part.spectrum.variance * np.count_nonzero(counted)
            noisy |= counted
        parts.append(part)
    level = float(np.sqrt(total / (np.count_nonzero(noisy) or 1) / len(axes)))
    least = patches.least_noise * patches.unit
    if level <= least:
        return NoiseModel.white(least, channels, measurable=False)
    if len(parts) < channels:  # A channel that was not sampled is like the last one that was.
        alike = (parts[channel // patches.channel_step] for channel in range(channels))
        parts = [
            Component(a, p.spectrum, p.curve) for a, p in zip(np.eye(channels), alike, strict=True)
        ]
    return NoiseModel(level, tuple(parts))


def _fit(blocks: Blocks, scene: Array) -> tuple[Spectrum, Curve]:
    """In turns: the spectrum says where to read the curve, and the curve which blocks are flat."""
    fit = spectrum.fit_white if blocks.packed else spectrum.fit_noise
    curve, floor = EVEN, find_floor(blocks, np.ones_like(RADIUS))
    for _ in range(_ROUNDS):
        curve, trusted = fit_curve(blocks, curve, floor, fit(floor, scene).in_blocks())
        gains = curve(blocks.brightness)
        chosen = trusted[gains[trusted] >= _LEAST_GAIN * gains[trusted].mean()]
        floor = find_floor(blocks.subset(chosen, gains), floor.weights())
        if gains.std() < _NEARLY_EVEN * gains.mean():
            break
    return fit(floor, scene), curve


def _principal_colours(values: Array) -> Array:
    """Orthonormal rows along which fine detail, and so the noise, is uncorrelated."""
    detail = np.diff(values[:, :, ::4]).reshape(len(values), -1).astype(np.float64)
    return np.linalg.eigh(np.einsum("cn,dn->cd", detail, detail))[1].T
