"""Cleaning, moving and resizing a kernel. Every side is odd, and every kernel sums to 1."""

import math

import numpy as np
from scipy import ndimage

from minsurf_cli.arrays import Array

NO_BLUR = np.ones((1, 1), np.float32)

_FAINT = 0.1  # of a typical weight
_LEAST_ISLAND = 0.02  # of the whole


def pruned(weights: Array) -> Array:
    """Without faint haze and stray specks.

    A weight is judged with its neighbours, and not against the peak, so that the thin trail of a
    fast movement survives beside the bright spot where the camera rested.
    """
    if not weights.any():
        return NO_BLUR
    smooth = ndimage.gaussian_filter(weights, 0.7, mode="constant")
    typical = (smooth * weights).sum() / weights.sum()
    islands, _ = ndimage.label(smooth > _FAINT * typical, np.ones((3, 3)))
    mass = np.bincount(islands.ravel(), weights.ravel())
    mass[0] = 0
    weights = weights * (mass >= min(_LEAST_ISLAND * mass.sum(), mass.max()))[islands]
    return weights / weights.sum()


def reframed(kernel: Array, largest: int, margin: int, zoom: float = 1) -> Array:
    """`kernel` enlarged by `zoom`, in the middle of a frame with `margin` pixels to grow into."""
    for _ in range(2):
        used = np.flatnonzero(kernel.any(axis=1))
        reach = min(math.ceil((used[-1] - used[0]) / 2 * zoom) + margin, largest // 2)
        kernel = _sampled(kernel, (used[0] + used[-1]) // 2 + np.arange(-reach, reach + 1) / zoom).T
    return kernel / kernel.sum() if kernel.any() else NO_BLUR


def centred(kernel: Array, largest: int) -> Array:
    """With its centre of mass in the middle, so that the picture does not move.

    It lies off the middle only as far as it must to fit into `largest` pixels.
    """
    half = (largest - 1) // 2
    for _ in range(2):
        profile = kernel.sum(axis=1)
        first, last = np.flatnonzero(profile)[[0, -1]]
        middle = round(float((profile * np.arange(len(profile))).sum() / profile.sum()))
        middle = min(max(middle, last - half), first + half)
        reach = min(max(middle - first, last - middle), half)
        kernel = _sampled(kernel, middle + np.arange(-reach, reach + 1)).T
    kernel = kernel.astype(np.float64)
    return kernel / kernel.sum()


def spread(kernel: Array) -> Array:
    """The 2×2 covariance of the weights' positions, in pixels squared."""
    positions = np.indices(kernel.shape).reshape(2, -1)
    return np.cov(positions, aweights=kernel.ravel(), ddof=0)


def _sampled(kernel: Array, rows: Array) -> Array:
    """Linear interpolation at `rows`, with zeros outside."""
    shares = np.maximum(1 - np.abs(rows[:, None] - np.arange(len(kernel))), 0)
    return np.einsum("ij,jk->ik", shares.astype(kernel.dtype), kernel)
