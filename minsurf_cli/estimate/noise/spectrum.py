"""The power spectral density of stationary noise, as a sum of a few smooth shapes."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.model.convolution import forward_fft, inverse_fft
from minsurf_cli.records import frozen

FREQUENCIES = np.fft.fftfreq(64)  # in cycles a pixel: a grid fine enough for every shape


class Shape(NamedTuple):
    """White noise, smoothed by a Gaussian and tilted towards low frequencies.

    Demosaicking and resampling smooth noise. Noise reduction and compression tilt it, by
    (1 + (f/knee)²)^(−tilt/2). Below the knee it is level, which no scene's spectrum is.
    """

    down: float = 0.0  # the Gaussian's widths, in pixels
    across: float = 0.0
    tilt: float = 0.0
    knee: float = 1.0  # in cycles a pixel

    def density(self, down: Array, across: Array) -> Array:
        """Of noise with variance 1, on the grid of these frequencies."""
        return _unscaled(self, down, across) / _mean(self)


WHITE = Shape()


@frozen
class Spectrum:
    """Independent parts, each with its variance and its shape."""

    parts: tuple[tuple[float, Shape], ...] = ()
    zoom: tuple[float, float] = (1.0, 1.0)  # how often each row and each column is then repeated

    @classmethod
    def white(cls, variance: float) -> "Spectrum":
        return cls(((variance, WHITE),))

    @property
    def variance(self) -> float:
        return sum(variance for variance, _ in self.parts)

    @property
    def is_white(self) -> bool:
        return self.zoom == (1, 1) and all(shape == WHITE for _, shape in self.parts)

    @property
    def correlation(self) -> float:
        """Between neighbouring pixels, along the axis where it is higher."""
        if self.is_white:
            return 0.0
        density, wave = self.at(FREQUENCIES, FREQUENCIES), np.cos(2 * np.pi * FREQUENCIES)
        return max(float(density.sum(axis) @ wave / density.sum()) for axis in (0, 1))

    def times(self, gain: float) -> "Spectrum":
        return replace(self, parts=tuple((gain * part, shape) for part, shape in self.parts))

    def density(self, shape: tuple[int, ...]) -> Array:
        """Laid out as `fft2` has it. Its mean is the variance."""
        return self.at(np.fft.fftfreq(shape[0]), np.fft.fftfreq(shape[1]))

    def at(self, down: Array, across: Array) -> Array:
        """The density on the grid of these frequencies, in cycles a pixel."""
        (down, held_down), (across, held_across) = map(_held, (down, across), self.zoom)
        total = np.zeros((len(down), len(across)))
        for variance, shape in self.parts:
            total += variance * shape.density(down, across)
        return total * np.outer(held_down, held_across)

    def shaped(self, white: Array) -> Array:
        """Unit white noise, filtered along its last two axes to have this spectrum."""
        if self.is_white:
            return white * np.float32(self.variance**0.5)
        shape = white.shape[-2:]
        density = self.at(np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1]))
        return inverse_fft(np.sqrt(density, dtype=np.float32) * forward_fft(white, shape), shape)


def _held(frequencies: Array, zoom: float) -> tuple[Array, Array]:
    """For samples repeated `zoom` times: the frequencies before that, and the gain in density."""
    if zoom == 1:
        return frequencies, np.ones(len(frequencies))
    lags = np.arange(-math.floor(zoom), math.floor(zoom) + 1)
    gains = np.cos(2 * np.pi * np.outer(frequencies, lags)) @ (1 - np.abs(lags) / zoom)
    return (frequencies * zoom + 0.5) % 1 - 0.5, np.maximum(gains, 0)


def _unscaled(shape: Shape, down: Array, across: Array) -> Array:
    density = np.outer(_gaussian(shape.down, down), _gaussian(shape.across, across))
    if shape.tilt:
        density *= (1 + np.add.outer(down**2, across**2) / shape.knee**2) ** (-shape.tilt / 2)
    return density


def _gaussian(width: float, frequencies: Array) -> Array:
    """The squared transfer function of a sampled Gaussian, up to a factor."""
    if not width:
        return np.ones(len(frequencies))
    aliases = np.add.outer(frequencies, (-1, 0, 1))
    return np.square(np.exp(-2 * np.square(np.pi * width * aliases)).sum(axis=1))


@cache
def _mean(shape: Shape) -> float:
    return float(_unscaled(shape, FREQUENCIES, FREQUENCIES).mean())
