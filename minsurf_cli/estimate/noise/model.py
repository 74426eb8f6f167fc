"""The noise of a sample: its level at each pixel, and its correlation in space and colour."""

from dataclasses import dataclass

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise import spectrum
from minsurf_cli.estimate.noise.blocks import RADIUS, Blocks, cut
from minsurf_cli.estimate.noise.brightness import EVEN, Curve, fit_curve
from minsurf_cli.estimate.noise.constant_regions import still
from minsurf_cli.estimate.noise.flat_blocks import find_floor
from minsurf_cli.estimate.noise.spectrum import Spectrum
from minsurf_cli.estimate.sample import Patches
from minsurf_cli.model.convolution import forward_fft, inverse_fft

_ROUNDS = 2
_NEARLY_EVEN = 0.05  # Such a curve changes no ranking, so another round would repeat the last.
# Darker blocks add little to the error, and their few photons make them far from Gaussian.
_LEAST_GAIN = 0.4


@dataclass(frozen=True)
class _Component:
    """The noise along one direction in colour space."""

    direction: Array
    spectrum: Spectrum
    curve: Curve

    def shaped(self, white: Array, patches: Patches) -> Array:
        """This component of unit white noise, made like that of `patches`."""
        field = _mixed(self.direction, white)
        if self.spectrum.smooth:
            shape = field.shape[1], field.shape[2]
            density = self.spectrum.density(shape)[:, : shape[1] // 2 + 1] / self.spectrum.variance
            field = inverse_fft(
                np.sqrt(density, dtype=np.float32) * forward_fft(field, shape), shape
            )
        # Stein's lemma, for counted or clipped noise, takes the variance at the noisy value.
        gain = self.curve(_mixed(np.square(self.direction), patches.values))
        gain[still(_mixed(self.direction, patches.values))] = 0
        return np.multiply.outer(self.direction, field * np.sqrt(self.spectrum.variance * gain))


@dataclass(frozen=True)
class Noise:
    """With no components it is white, and the same everywhere."""

    level: float  # RMS over the channels, and over the pixels that have any
    components: tuple[_Component, ...] = ()

    def probe(self, patches: Patches) -> Array:
        """A draw at level 1, always the same. Random signs vary less than Gaussians would."""
        bits = np.random.default_rng(0).integers(2, size=patches.values.shape, dtype=np.int8)
        signs = bits * np.float32(2) - 1
        if not self.components:
            return signs
        drawn = np.zeros_like(signs)
        for part in self.components:
            drawn += part.shaped(signs, patches)
        return drawn / self.level


def estimate(patches: Patches, kernel: Array | None, separate: bool) -> Noise:
    """Channels that are solved apart are measured apart, since no λ feels their correlation."""
    scene = spectrum.textures(kernel)
    directions = np.eye(len(patches.values)) if separate else _principal_colours(patches.values)
    components, total, noisy = [], 0.0, np.zeros_like(patches.known)
    for direction in directions.astype(np.float32):
        values = _mixed(direction, patches.values)
        quiet = still(values)
        if blocks := cut(values, _mixed(direction**2, patches.values), patches.known, quiet):
            part = _Component(direction, *_fit(blocks, scene))
            components.append(part)
            counted = patches.known & ~quiet
            gain = float(part.curve(blocks.brightness).mean())
            total += part.spectrum.variance * gain * np.count_nonzero(counted)
            noisy |= counted
    level = np.sqrt(total / (np.count_nonzero(noisy) or 1) / len(directions))
    return Noise(float(level), tuple(components))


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


def _mixed(weights: Array, values: Array) -> Array:
    return np.einsum("c,c...->...", weights, values)
