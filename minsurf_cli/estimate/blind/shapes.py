"""The Gaussian, the disc and the straight streak that are nearest to a free-form kernel.

One or two numbers are known far better than hundreds of weights, so where such a shape explains
the image as well as the free kernel does, it restores the image better.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.blind.evidence import Evidence
from minsurf_cli.model.psf import disk, motion
from minsurf_cli.records import frozen

_SMOOTHING = 0.8  # pixels; hides the speckle of single weights
_DISC_RADIUS, _STREAK_LENGTH = 1.65, 2.75  # in widths of their nearest Gaussians
_SHORTEST_STREAK = 4


@frozen
class Ellipse:
    """The elliptical Gaussian that is nearest to a kernel."""

    minor: float  # standard deviations, in pixels
    major: float
    degrees: float  # of the major axis, anticlockwise from horizontal
    likeness: float  # the cosine between it and the kernel

    @property
    def is_round(self) -> bool:
        return self.likeness > 0.9 and self.minor > 0.6 * self.major

    @property
    def width(self) -> float:
        """Of the round Gaussian that it holds. A scene's own lines stretch it a little."""
        return min(math.sqrt(self.minor * self.major), 1.25 * self.minor)


def nearest_ellipse(kernel: Array) -> Ellipse:
    """By adaptive moments: each fit weighs the next, so that faint haze does not sway it."""
    smooth = ndimage.gaussian_filter(np.pad(kernel, 4).astype(np.float64), _SMOOTHING).ravel()
    places = np.indices([size + 8 for size in kernel.shape]).reshape(2, -1)
    fit = smooth
    for _ in range(12):
        weights = smooth * fit / (smooth * fit).sum()
        offsets = places - (places * weights).sum(axis=1, keepdims=True)
        covariance = 2 * np.einsum("ik,jk,k", offsets, offsets, weights)
        fit = np.exp(-np.einsum("ik,ij,jk->k", offsets, np.linalg.inv(covariance), offsets) / 2)
    variances, axes = np.linalg.eigh(covariance)
    minor, major = np.sqrt(np.maximum(variances - _SMOOTHING**2, 0.01)).tolist()
    likeness = (smooth * fit).sum() / math.sqrt(np.square(smooth).sum() * np.square(fit).sum())
    return Ellipse(minor, major, math.degrees(math.atan2(-axes[0, 1], axes[1, 1])), likeness)


def best_disc(ellipse: Ellipse, evidence: Evidence, least: float) -> Array | None:
    """The disc near `ellipse` whose dark rings match those of the image's spectrum.

    None unless a first scan finds the evidence `least`.
    """
    if ellipse.likeness < 0.85 or ellipse.minor < 0.5 * ellipse.major or ellipse.major < 0.8:
        return None

    def score(radius: float) -> float:
        return evidence(disk(radius))

    radii = _DISC_RADIUS * np.linspace(0.88 * ellipse.width, 1.15 * ellipse.major, 6)
    found, radius = max((score(radius), radius) for radius in radii.tolist())
    return disk(_climb(score, radius, 0.03 * radius)) if found >= least else None


def best_streak(ellipse: Ellipse, evidence: Evidence, least: float) -> Array | None:
    """The same for a streak, which cuts straight bands."""
    length, degrees = _STREAK_LENGTH * ellipse.major, ellipse.degrees
    if ellipse.likeness < 0.7 or ellipse.minor > 0.75 * ellipse.major or length < _SHORTEST_STREAK:
        return None
    lengths = length * np.linspace(0.85, 1.2, 8)
    found, length = max((evidence(motion(each, degrees)), each) for each in lengths.tolist())
    if found < least:
        return None
    for step in 1.0, 0.4:  # pixels, at the streak's end
        turn = math.degrees(step / length)
        degrees = _climb(lambda d, n=length: evidence(motion(n, d)), degrees, turn)
        length = _climb(lambda n, d=degrees: evidence(motion(n, d)), length, step / 2)
    return motion(length, degrees) if length >= _SHORTEST_STREAK else None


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
