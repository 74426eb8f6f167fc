"""The noise of an image: its level, its correlation in space and colour, and its brightness law."""

from dataclasses import replace

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise.brightness import EVEN, Curve
from minsurf_cli.estimate.noise.constant_regions import constant_pixels
from minsurf_cli.estimate.noise.repeats import repeated_like
from minsurf_cli.estimate.noise.spectrum import Spectrum
from minsurf_cli.records import frozen

_CORRELATED = 0.25  # between neighbouring pixels; less is called white
_UNEVEN = 2.0  # a ratio of variances; less is called even


@frozen(eq=False)
class Component:
    """The noise along one axis of colour space. It is independent of that along the others."""

    axis: Array  # (channels,), of length 1
    spectrum: Spectrum  # where the curve is 1
    curve: Curve = EVEN  # its mean over the image is 1

    def relative_variance(self, values: Array) -> Array:
        """The curve at each pixel of (channels, ...) `values`."""
        if self.curve is EVEN:
            return np.ones(values.shape[1:], np.float32)
        return self.curve(mixed(np.square(self.axis), values))


@frozen(eq=False)
class NoiseModel:
    """Noise in grey levels, apart from the sample that it was measured on.

    The variance at a pixel is that of a stationary field times a function of its brightness.
    """

    level: float  # RMS over the channels, and over the pixels that have any noise
    components: tuple[Component, ...]  # one for each channel; their axes are orthonormal
    measurable: bool = True  # False where the image showed no more than its rounding

    @classmethod
    def white(cls, level: float, channels: int, measurable: bool = True) -> "NoiseModel":
        """The same at every pixel, and independent between pixels and channels."""
        parts = tuple(Component(axis, Spectrum.white(level**2)) for axis in np.eye(channels))
        return cls(level, parts, measurable)

    @property
    def axes(self) -> Array:
        """(channels, channels): orthonormal rows, along which the noise is uncorrelated."""
        return np.array([part.axis for part in self.components])

    @property
    def is_white(self) -> bool:
        """Whether it is independent from pixel to pixel. It may still follow the brightness."""
        return all(part.spectrum.is_white for part in self.components)

    def at_level(self, level: float) -> "NoiseModel":
        """The same kind of noise, stronger or weaker."""
        gain = (level / self.level) ** 2
        parts = tuple(replace(part, spectrum=part.spectrum.times(gain)) for part in self.components)
        return replace(self, level=level, components=parts)

    def density(self, direction: Array, shape: tuple[int, int]) -> Array:
        """The power spectral density of Σ_c direction_c·noise_c, laid out as `fft2` has it.

        Its mean is the variance, so white noise has σ² throughout.
        """
        shares = np.square(self.axes @ direction)
        total = np.zeros(shape)
        for share, part in zip(shares, self.components, strict=True):
            if share:
                total += share * part.spectrum.density(shape)
        return total

    def relative_variance(self, values: Array, direction: Array | None = None) -> Array:
        """The factor on `density` at each pixel of (channels, ...) `values`. It averages 1.

        It is that of the noise along `direction`, or else of all channels together.
        """
        shares = np.array([part.spectrum.variance for part in self.components])
        if direction is not None:
            shares = shares * np.square(self.axes @ direction)
        if not shares.any():
            return np.ones(values.shape[1:], np.float32)
        factors = np.zeros(values.shape[1:], np.float32)
        for share, part in zip((shares / shares.sum()).tolist(), self.components, strict=True):
            if share:
                factors += share * part.relative_variance(values)
        return factors

    def probe(self, values: Array, seed: int = 0) -> Array:
        """A float32 draw of the noise of (channels, ..., height, width) `values`.

        It is made of random signs, which vary less than Gaussians in a Monte-Carlo trace, and it
        is 0 where the image is constant. Stein's lemma for counted or clipped noise takes the
        variance at the noisy value, so `values` need not be clean.
        """
        bits = np.random.default_rng(seed).integers(2, size=values.shape, dtype=np.int8)
        signs = bits * np.float32(2) - 1
        drawn = np.zeros_like(signs)
        for part in self.components:
            if not part.spectrum.variance:
                continue
            field = replace(part.spectrum, zoom=(1.0, 1.0)).shaped(mixed(part.axis, signs))
            if part.spectrum.zoom != (1, 1):
                field = repeated_like(field, values)
            elif self.measurable:
                planes = mixed(part.axis, values).reshape(-1, *values.shape[-2:])
                field[constant_pixels(planes).reshape(field.shape)] = 0
            if part.curve is not EVEN:
                field *= np.sqrt(part.relative_variance(values))
            drawn += part.axis.astype(np.float32).reshape(-1, *[1] * field.ndim) * field
        return drawn

    def describe(self) -> str:
        """The kind of noise, in a few plain words."""
        if not self.measurable:
            return "no measurable noise"
        main = max(self.components, key=lambda part: part.spectrum.variance)
        correlated = main.spectrum.correlation > _CORRELATED
        words = ["coarse-grained noise" if correlated else "fine-grained noise"]
        variances = main.curve.variance
        if variances[-1] > _UNEVEN * variances[0]:
            words.append("stronger where the image is bright")
        elif variances[0] > _UNEVEN * variances[-1]:
            words.append("stronger where the image is dark")
        return ", ".join(words)


def mixed(weights: Array, values: Array) -> Array:
    """Σ_c weights_c·values_c, in the type of `values`. It may be a view."""
    if len(weights) == 1 and weights[0] == 1:
        return values[0]
    return np.einsum("c,c...->...", weights.astype(values.dtype), values)
