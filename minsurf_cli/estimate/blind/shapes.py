"""The Gaussian, the disc and the straight streak that are nearest to a free-form kernel.

One or two numbers are known far better than hundreds of weights, so where such a shape explains
the image as well as the free kernel does, it restores the image better.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy import ndimage

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.blind.evidence import Evidence
from minsurf_cli.estimate.blind.kernels import centred, spread
from minsurf_cli.model.psf import disk, gaussian_of_widths, motion

_ALIKE = 0.9  # the least cosine between the kernel and a shape that is worth trying


class Shapes:
    def __init__(self, kernel: Array, evidence: Evidence) -> None:
        self._evidence = evidence
        self._kernel = centred(kernel, 2 * max(kernel.shape) + 1)
        self._reach = max(self._kernel.shape) // 2 + 2
        self._target = self._smoothed(self._kernel)
        # Squaring the weights keeps faint haze from swaying the moments.
        variances, axes = np.linalg.eigh(spread(self._target**2))
        self._width = math.sqrt(max(2 * variances[1] - 1, 0.25))
        self._degrees = math.degrees(math.atan2(-axes[0, 1], axes[1, 1]))

    def gaussian(self) -> tuple[float, float]:
        """The width of the nearest Gaussian, and the cosine between the two."""
        return self._nearest(lambda width: gaussian_of_widths((width, width)), self._width)

    def disc(self) -> Array | None:
        radius, likeness = self._nearest(disk, 1.6 * self._width)
        if likeness < _ALIKE:
            return None
        radius = _best(lambda r: self._evidence(disk(r)), radius * np.linspace(0.8, 1.1, 6))[0]
        return disk(_climb(lambda r: self._evidence(disk(r)), radius, 0.03 * radius))

    def streak(self) -> Array | None:
        degrees = self._degrees
        length, likeness = self._nearest(lambda n: motion(n, degrees), 2.6 * self._width)
        if likeness < _ALIKE - 0.1 or length < 3:
            return None
        for step in 1.0, 0.4:
            turn = math.degrees(step / length)
            length = _climb(lambda n, d=degrees: self._evidence(motion(n, d)), length, step)
            degrees = _climb(lambda d, n=length: self._evidence(motion(n, d)), degrees, turn)
        return motion(length, degrees)

    def _nearest(self, shape: Callable[[float], Array], guess: float) -> tuple[float, float]:
        def likeness(size: float) -> float:
            return float((self._smoothed(shape(size)) * self._target).sum())

        size, _ = _best(likeness, guess * np.geomspace(0.5, 1.5, 8))
        size = _climb(likeness, size, 0.05 * size)
        return size, likeness(size)

    def _smoothed(self, kernel: Array) -> Array:
        """In a common frame and of unit norm. Smoothing hides a shift by part of a pixel."""
        wide = np.pad(kernel, self._reach)
        frame = tuple(slice(n // 2 - self._reach, n // 2 + self._reach + 1) for n in wide.shape)
        smooth = ndimage.gaussian_filter(wide[frame], 1, mode="constant")
        return smooth / math.sqrt(np.square(smooth).sum())


def _best(score: Callable[[float], float], values: Iterable[float]) -> tuple[float, float]:
    return max(((float(value), score(value)) for value in values), key=lambda pair: pair[1])


def _climb(score: Callable[..., float], start: float, step: float) -> float:
    """A few steps uphill, then the top of the parabola through the last three scores."""
    left, middle, right = (score(start + side * step) for side in (-1, 0, 1))
    for _ in range(4):
        if middle >= max(left, right):
            bend = left + right - 2 * middle
            return start + step * (left - right) / (2 * bend) if bend else start
        if right > left:
            start += step
            left, middle, right = middle, right, score(start + step)
        else:
            start -= step
            left, middle, right = score(start - step), left, middle
    return start
