"""Cleaning, moving and resizing a kernel. Every side is odd."""

import math

import numpy as np
from scipy import ndimage

from minsurf_cli.arrays import Array

NO_BLUR = np.ones((1, 1), np.float32)

_LEAST_ISLAND = 0.02  # of the whole
_WIDEST_GAP = 4  # pixels, where a fast part of a trail is too faint to be found
_THICKEST_TRAIL = 6  # pixels of area for each pixel of extent


def prominence(weights: Array) -> Array:
    """The mean weight round each place, as a multiple of the kernel's typical one.

    The measure is not the peak, so that the thin trail of a fast movement still counts beside
    the bright spot where the camera rested.
    """
    smooth = ndimage.gaussian_filter(weights, 0.7, mode="constant")
    return smooth * (weights.sum() / (smooth * weights).sum())


def pruned(weights: Array, faint: float) -> Array:
    """Without stray specks, and without haze whose prominence is under `faint`."""
    if not weights.sum() > 1e-6:
        return NO_BLUR
    islands, _ = ndimage.label(prominence(weights) > faint, np.ones((3, 3)))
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

    It lies off the middle only as far as it must to fit into `largest` pixels. What still
    does not fit is cut off, and is then missing from the sum.
    """
    half = (largest - 1) // 2
    for _ in range(2):
        profile = kernel.sum(axis=1)
        first, last = np.flatnonzero(profile)[[0, -1]]
        middle = round(float((profile * np.arange(len(profile))).sum() / profile.sum()))
        if last - first <= 2 * half:
            middle = min(max(middle, last - half), first + half)
        reach = min(max(middle - first, last - middle), half)
        kernel = _sampled(kernel, middle + np.arange(-reach, reach + 1)).T
    return kernel.astype(np.float64)


def extent(kernel: Array) -> int:
    """The longer side of the box that holds its weights."""
    return max(int(np.ptp(places)) + 1 for places in np.nonzero(kernel))


def is_cloud(kernel: Array, scale: float = 1) -> bool:
    """Whether the weights are strewn over an area, as the scene's own patterns leave them.

    A camera's shake is a thin trail. `scale` is that of the image which the kernel belongs to.
    """
    ordered = np.sort(kernel, axis=None)[::-1]
    area = int(np.searchsorted(ordered.cumsum(), 0.9 * ordered.sum())) + 1
    side = extent(kernel)
    return area > _THICKEST_TRAIL * side * scale**0.5


def is_scattered(kernel: Array) -> bool:
    """Whether much of the weight lies apart from the rest. A camera cannot jump."""
    islands, _ = ndimage.label(ndimage.maximum_filter(kernel > 0, _WIDEST_GAP + 1))
    return bool(np.bincount(islands.ravel(), kernel.ravel()).max() < 0.9 * kernel.sum())


def _sampled(kernel: Array, rows: Array) -> Array:
    """Linear interpolation at `rows`, with zeros outside."""
    shares = np.maximum(1 - np.abs(rows[:, None] - np.arange(len(kernel))), 0)
    return np.einsum("ij,jk->ik", shares.astype(kernel.dtype), kernel)
