"""Point-spread functions. Each sums to 1 and has its centre at index `size // 2`."""

import math

import numpy as np
from numpy.typing import ArrayLike

from minsurf_cli.arrays import Array
from minsurf_cli.errors import SettingError

MAX_SIDE = 2048


def gaussian(size: int, width: float) -> Array:
    """MATLAB's `fspecial('gaussian', size, width)`."""
    squares = (np.arange(size) - (size - 1) / 2) ** 2
    # Without the shift, a narrow kernel of even size underflows to all zeros.
    profile = np.exp(-(squares - squares.min()) / (2 * width**2))
    return normalise(np.outer(profile, profile))


def disk(radius: float) -> Array:
    """Defocus: each pixel weighs the area of it that the circle covers."""
    reach = max(0, math.ceil(radius - 0.5))
    edges = np.arange(-reach, reach + 2) - 0.5
    x = np.minimum(np.abs(edges), radius)
    y = x[:, None]

    def area_under_arc(t: Array) -> Array:
        return (
            t * np.sqrt(np.maximum(radius**2 - t**2, 0)) + radius**2 * np.arcsin(t / radius)
        ) / 2

    flat = np.minimum(x, np.minimum(np.sqrt(np.maximum(radius**2 - y**2, 0)), radius))
    from_origin = flat * y + area_under_arc(x) - area_under_arc(flat)
    signed = from_origin * np.sign(edges) * np.sign(edges)[:, None]
    return normalise(np.maximum(np.diff(np.diff(signed, axis=0), axis=1), 0))


def motion(length: float, degrees: float) -> Array:
    """A straight streak, anticlockwise from horizontal, antialiased over one pixel."""
    half = max(length - 1, 0) / 2
    right, down = math.cos(math.radians(degrees)), -math.sin(math.radians(degrees))
    reach_y, reach_x = (math.ceil(half * abs(part) - 1e-9) for part in (down, right))
    y, x = np.ogrid[-reach_y : reach_y + 1, -reach_x : reach_x + 1]
    along = np.clip(x * right + y * down, -half, half)
    return normalise(np.maximum(1 - np.hypot(x - along * right, y - along * down), 0))


def normalise(psf: ArrayLike, name: str = "the PSF") -> Array:
    """`psf` as a 2-D float64 array that sums to 1."""
    kernel = np.atleast_2d(np.asarray(psf))
    if kernel.ndim != 2 or kernel.dtype.kind not in "biuf":
        raise SettingError(
            f"{name} is {kernel.dtype} of shape {kernel.shape}: give a 2-D array of real numbers"
        )
    check_size(kernel.shape, name)
    kernel = kernel.astype(np.float64)
    if not np.isfinite(kernel).all():
        raise SettingError(f"{name} holds NaN or infinity: replace those values with 0")
    if not kernel.sum() > 1e-9 * np.abs(kernel).sum():
        raise SettingError(f"{name} is empty: give weights whose sum is above 0")
    return kernel / kernel.sum()


def check_size(shape: tuple[int, ...], name: str) -> None:
    if max(shape) > MAX_SIDE:
        raise SettingError(
            f"{name} is {'×'.join(map(str, shape))}, past the limit of {MAX_SIDE} pixels a side: "
            "crop it round its centre"
        )


def profiles(kernel: Array) -> list[Array]:
    """For each axis, the kernel summed over all the others."""
    axes = range(kernel.ndim)
    return [kernel.sum(axis=tuple(other for other in axes if other != axis)) for axis in axes]


def rms_width(kernel: Array) -> float:
    """The kernel's standard deviation, in pixels, along whichever axis has the largest."""
    variances = (np.cov(np.arange(len(p)), aweights=p, ddof=0) for p in profiles(np.abs(kernel)))
    return math.sqrt(max(variances))


def off_centre_warning(kernel: Array, name: str = "the PSF") -> str | None:
    """Words for a kernel whose mass lies so far from its centre that the result will shift."""
    down, right = (
        float((kernel.sum(axis=1 - axis) * (np.arange(size) - size // 2)).sum())
        for axis, size in enumerate(kernel.shape)
    )
    rows, columns = kernel.shape
    if abs(down) <= max(1, rows / 5) and abs(right) <= max(1, columns / 5):
        return None
    return (
        f"the mass of {name} lies {down:+.1f} rows and {right:+.1f} columns from its centre, so "
        f"the result will shift: centre it on row {rows // 2}, column {columns // 2}"
    )
