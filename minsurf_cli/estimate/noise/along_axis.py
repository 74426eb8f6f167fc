"""The noise along one axis of colour space: its spectrum, and how it follows brightness."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise.blocks import RADIUS, TINY, Blocks, cut_blocks, in_blocks
from minsurf_cli.estimate.noise.brightness import EVEN, Curve, fit_curve
from minsurf_cli.estimate.noise.constant_regions import constant_pixels
from minsurf_cli.estimate.noise.correlated import (
    SCALES,
    Correlated,
    fit_colour,
    fit_correlated,
    may_be_correlated,
)
from minsurf_cli.estimate.noise.flat_blocks import FlatSpectrum, flat_spectrum
from minsurf_cli.estimate.noise.model import Component, mixed
from minsurf_cli.estimate.noise.photons import photon_line, sparse_gain
from minsurf_cli.estimate.noise.spectrum import FREQUENCIES, WHITE, Spectrum
from minsurf_cli.estimate.noise.white import fine_textures, white_variance
from minsurf_cli.estimate.patches import Patches
from minsurf_cli.records import frozen

_ROUNDS = 2
_NEARLY_EVEN = 0.05  # Such a curve changes no ranking, so another round would repeat the last.
# Darker blocks add little to the error, and their few photons make them far from Gaussian.
_LEAST_GAIN = 0.4
_MISSED = 1.15  # The photon line counts where it finds this many times the flat blocks' variance.
_FEWEST_BLOCKS = 16


@frozen(eq=False)
class AxisNoise:
    """What was found along one axis, in the units of the patches."""

    axis: Array
    noisy: Array  # (patches, height, width): the pixels that have any noise
    white: float = 0.0  # the variance where the curve is 1, if the noise is white
    correlated: Correlated | None = None  # the other explanation of the flat blocks
    curve: Curve = EVEN
    mean_gain: float = 1.0  # of the curve, over the noisy pixels
    scales: Sequence[Blocks] = ()  # what `correlated` was fitted to

    @property
    def belief(self) -> float:
        return self.correlated.belief if self.correlated else 0.0

    @property
    def is_even(self) -> bool:
        return self.correlated is not None and self.correlated.is_even

    @property
    def spectrum(self) -> Spectrum:
        """The two explanations, mixed by the belief in the correlated one."""
        belief = self.belief
        if not (self.correlated and belief):
            return Spectrum.white(self.white)
        return Spectrum(
            (((1 - belief) * self.white, WHITE), *self.correlated.spectrum.times(belief).parts)
        )

    def component(self, patches: Patches) -> Component:
        """In grey levels."""
        curve = self.curve
        if curve is not EVEN:
            grey_levels = curve.brightness * patches.unit + self.axis**2 @ patches.offsets
            curve = Curve(grey_levels, curve.variance / self.mean_gain)
        spectrum = self.spectrum.times(self.mean_gain * patches.unit**2)
        return Component(self.axis, spectrum, curve)


def measure_axis(
    patches: Patches, axis: Array, kernel: Array | None, white_only: bool = False
) -> AxisNoise:
    """The noise along the unit vector `axis`. With `white_only`, no correlation is looked for."""
    values = mixed(axis, patches.values)
    brightness = values if len(axis) == 1 else mixed(axis**2, patches.values)
    if gain := sparse_gain(values, patches.known):
        ends = np.array([brightness.min(), brightness.max()])
        curve = Curve(ends, ends - ends[0])
        mean = float(curve(brightness[patches.known]).mean())
        return AxisNoise(axis, patches.known, gain, None, curve, mean)
    constant = constant_pixels(values)
    noisy, blocks = (
        patches.known & ~constant,
        cut_blocks(values, brightness, patches.known, constant),
    )
    if not blocks:
        return AxisNoise(axis, np.zeros_like(noisy))
    textures = fine_textures(kernel)
    white_only = white_only or blocks.packed or len(blocks) < _FEWEST_BLOCKS
    scales = cache(lambda: [blocks, *_reductions(values, brightness, noisy)])

    def explained(flat: FlatSpectrum, curve: Curve, mean: float) -> AxisNoise:
        white, correlated = white_variance(flat, textures), None
        if not white_only and may_be_correlated(flat, white):
            evened = [_evened(each, curve) for each in scales()]
            correlated = fit_correlated(evened, kernel, patches.grey_level / mean**0.5)
        return AxisNoise(
            axis, noisy, white, correlated, curve, mean, scales() if correlated else ()
        )

    # In turns: the spectrum says where to read the curve, and the curve which blocks are flat.
    flat = flat_spectrum(blocks, np.ones_like(RADIUS))
    found = first = explained(flat, EVEN, 1.0)
    for _ in range(_ROUNDS):
        curve, trusted = fit_curve(blocks, found.curve, flat, _in_blocks(found))
        gains = curve(blocks.brightness)
        chosen = trusted[gains[trusted] >= _LEAST_GAIN * gains[trusted].mean()]
        flat = flat_spectrum(blocks.subset(chosen, gains), flat.weights())
        found = explained(flat, curve, float(gains.mean()))
        if gains.std() < _NEARLY_EVEN * gains.mean():
            break
    if found.correlated and found.belief < first.belief:  # A bent curve can only hide flat blocks.
        found = replace(found, correlated=replace(found.correlated, belief=first.belief))
    line = photon_line(blocks, _in_blocks(found), float(brightness.max()))
    if line and (mean := float(line(blocks.brightness).mean())) > _MISSED * found.mean_gain:
        return replace(found, curve=line, mean_gain=mean)
    return found


def measure_colour(
    patches: Patches, axis: Array, kernel: Array | None, luminance: AxisNoise
) -> AxisNoise:
    """Processing that has smoothed the noise of the luminance has smoothed that of colour more."""
    values, noisy = mixed(axis, patches.values), luminance.noisy
    blocks = cut_blocks(values, values, patches.known, patches.known & ~noisy)
    scales = [blocks, *_reductions(values, values, noisy)] if blocks else []
    guides = luminance.scales[: len(scales)]
    if not scales or any(len(a) != len(b) for a, b in zip(scales, guides, strict=False)):
        return measure_axis(patches, axis, kernel)
    spectrum = fit_colour(scales, guides, kernel)
    return AxisNoise(axis, noisy, 0.0, Correlated(spectrum, luminance.belief))


def _evened(blocks: Blocks, curve: Curve) -> Blocks:
    """With the curve divided out, and without the darkest blocks."""
    gains = curve(blocks.brightness)
    chosen = np.flatnonzero(gains >= _LEAST_GAIN * gains.mean())
    return blocks.subset(chosen if len(chosen) >= _FEWEST_BLOCKS else np.arange(len(gains)), gains)


def _reductions(values: Array, brightness: Array, noisy: Array) -> Iterator[Blocks]:
    """The blocks of each halving of the patches, for as long as there are enough."""
    for _ in range(1, SCALES):
        values, brightness = _halved(values) / 2, _halved(brightness) / 4
        noisy = _halved(noisy.astype(np.uint8)) == 4
        blocks = cut_blocks(values, brightness, noisy, np.zeros_like(noisy))
        if not blocks or blocks.packed or len(blocks) < _FEWEST_BLOCKS:
            return
        yield blocks


def _in_blocks(found: AxisNoise) -> Array:
    if not found.belief:
        return np.full(len(RADIUS), found.white + TINY)
    return in_blocks(found.spectrum.at(FREQUENCIES, FREQUENCIES)) + TINY


def _halved(planes: Array) -> Array:
    """The sums of 2×2 pixels."""
    rows = planes[:, :-1:2] + planes[:, 1::2]
    return rows[..., :-1:2] + rows[..., 1::2]
