"""Convolution by FFT."""

import numpy as np
from numpy.typing import DTypeLike

from minsurf_cli.arrays import Array

Shape = tuple[int, int]


def margins(kernel_shape: tuple[int, ...]) -> tuple[Shape, Shape]:
    """How far a blurred pixel sees: ((above, below), (left, right))."""
    rows, columns = kernel_shape
    return ((rows - 1) // 2, rows // 2), ((columns - 1) // 2, columns // 2)


def fast_size(least: int) -> int:
    """The first size from `least` up that has no prime factor above 5."""
    # 30**64 holds every power of 2, 3 and 5 that a size can.
    return next(size for size in range(least, 2 * least + 1) if pow(30, 64, size) == 0)


def fast_grid(height: int, width: int) -> Shape:
    """The least grid of fast sizes whose width is even, as a real transform likes it."""
    return fast_size(height), 2 * fast_size(-(-width // 2))


def forward_fft(x: Array, grid: Shape) -> Array:
    # With the default scaling NumPy would run a float32 transform in float64.
    return np.fft.rfft2(x, grid, norm="ortho")


def inverse_fft(spectrum: Array, grid: Shape) -> Array:
    return np.fft.irfft2(spectrum, grid, norm="ortho")


def transfer_function(kernel: Array, grid: Shape, dtype: DTypeLike = np.float64) -> Array:
    """The spectrum of `kernel`, centred at `size // 2` and wrapped round `grid`."""
    rows, columns = ((np.arange(n) - n // 2) % m for n, m in zip(kernel.shape, grid, strict=True))
    wide = np.zeros((len(rows), grid[1]))
    np.add.at(wide.T, columns, kernel.T)
    spectrum = np.zeros((grid[0], grid[1] // 2 + 1), np.result_type(dtype, np.complex64))
    np.add.at(spectrum, rows, (np.fft.rfft(wide) * grid[0] ** 0.5).astype(spectrum.dtype))
    return np.fft.fft(spectrum, axis=0, norm="ortho", out=spectrum)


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
        return filtered[..., : x.shape[-2], : x.shape[-1]]


def separable_taps(kernel: Array, max_reach: int) -> Array | None:
    """(2, odd) column and row factors of a small, non-negative kernel; None if there are none.

    Tails that weigh under 1e-5 in all are dropped: 0.003 grey levels at the very most.
    """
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
