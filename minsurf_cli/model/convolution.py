"""Convolution by FFT."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from minsurf_cli.arrays import Array, Shape, whole


def margins(kernel_shape: Shape) -> tuple[tuple[int, int], ...]:
    """How far a blurred pixel sees, before and after itself, along each axis."""
    return tuple(((size - 1) // 2, size // 2) for size in kernel_shape)


def fast_size(least: int) -> int:
    """The first size from `least` up that has no prime factor above 5."""
    # 30**64 holds every power of 2, 3 and 5 that a size can.
    return next(size for size in range(least, 2 * least + 1) if pow(30, 64, size) == 0)


def fast_grid(*shape: int) -> Shape:
    """The least grid of fast sizes whose width is even, as a real transform likes it."""
    return *map(fast_size, shape[:-1]), 2 * fast_size(-(-shape[-1] // 2))


def forward_fft(x: Array, grid: Shape) -> Array:
    """The orthonormal real transform of the last axes, padded with zeros to `grid`."""
    # With the default scaling NumPy would run a float32 transform in float64.
    return np.fft.rfftn(x, grid, range(-len(grid), 0), norm="ortho")


def inverse_fft(spectrum: Array, grid: Shape) -> Array:
    return np.fft.irfftn(spectrum, grid, range(-len(grid), 0), norm="ortho")


def transfer_function(kernel: Array, grid: Shape, dtype: DTypeLike = np.float64) -> Array:
    """The spectrum of `kernel`, centred at `size // 2` and wrapped round `grid`.

    Axes are padded and transformed one at a time, which spares the transforms of empty lines.
    """
    spectrum = np.fft.rfft(_wrapped(kernel, -1, grid[-1]))
    for axis in reversed(range(len(grid) - 1)):
        scaled = (spectrum * grid[axis] ** 0.5).astype(np.result_type(dtype, np.complex64))
        spectrum = _wrapped(scaled, axis, grid[axis])
        np.fft.fft(spectrum, axis=axis, norm="ortho", out=spectrum)
    return spectrum


def _wrapped(x: Array, axis: int, size: int) -> Array:
    """`x` on a ring of `size` along one axis, with its centre at index 0."""
    shape, count = list(x.shape), x.shape[axis]
    shape[axis] = size
    ring = np.zeros(shape, x.dtype)
    np.add.at(ring.swapaxes(0, axis), (np.arange(count) - count // 2) % size, x.swapaxes(0, axis))
    return ring


def wrap_kernel(kernel: Array, origin: Sequence[int], ring: Array) -> None:
    """Put `kernel` on the empty grid `ring`, with its tap `origin` at index 0."""
    sizes = list(zip(kernel.shape, origin, ring.shape, strict=True))
    places = np.ix_(*((np.arange(count) - first) % size for count, first, size in sizes))
    if all(count <= size for count, _, size in sizes):
        ring[places] = kernel
    else:
        np.add.at(ring, places, kernel)


class Convolution:
    """Circular convolution on `grid`. A smaller image is padded with zeros and cropped back."""

    def __init__(self, kernel: Array, grid: Shape, dtype: np.dtype) -> None:
        self.grid = grid
        self.spectrum = transfer_function(kernel, grid, dtype)

    def __call__(self, u: Array) -> Array:
        return self.filter(u, self.spectrum)

    def adjoint(self, v: Array) -> Array:
        return self.filter(v, self.spectrum.conj())

    def filter(self, x: Array, spectrum: Array) -> Array:
        filtered = inverse_fft(forward_fft(x, self.grid) * spectrum, self.grid)
        return filtered[whole(x.shape)]


def separable_taps(kernel: Array, max_reach: int) -> Array | None:
    """(2, odd) column and row factors of a small, non-negative kernel; None if there are none.

    Tails that weigh under 1e-5 in all are dropped: 0.003 grey levels at the very most.
    """
    if kernel.ndim != 2:
        return None
    factors = kernel.sum(axis=1), kernel.sum(axis=0)
    if kernel.min() < 0 or np.abs(np.outer(*factors) - kernel).sum() > 1e-6:
        return None
    middle = np.array([np.pad(f, max_reach)[len(f) // 2 :][: 2 * max_reach + 1] for f in factors])
    for reach in range(max_reach + 1):
        taps = middle[:, max_reach - reach : max_reach + reach + 1]
        kept = taps.sum(axis=1, keepdims=True)
        if kept.prod() >= 1 - 1e-5:
            return taps / kept
    return None
