"""The spectral scheme's primal step in three passes: rows forward, columns both ways, rows back.

Each pass works on a piece of one channel, so that pieces fit the cache and threads can share them.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.fft import fft, ifft, irfft, rfft

from minsurf_cli.arrays import Array, Shape
from minsurf_cli.model.convolution import fast_grid
from minsurf_cli.solvers.native import _kernels
from minsurf_cli.solvers.native._kernels import LANES
from minsurf_cli.solvers.native.blocks import aligned_zeros


def make_fourier(grid: Shape, dtype: np.dtype) -> "Fourier":
    """Only a periodic image can have a size that the compiled transform does not take."""
    return (CompiledFourier if grid == fast_grid(*grid) else NumpyFourier)(grid, dtype)


class Fourier(ABC):
    """Pieces of rows and columns start at multiples of LANES."""

    def __init__(self, grid: Shape, dtype: np.dtype) -> None:
        self.grid, self.dtype = grid, dtype

    @abstractmethod
    def new_spectrum(self) -> Array: ...

    @abstractmethod
    def arrange(self, factor: Array) -> Array:
        """From `rfft2`'s layout to the one that `solve` takes."""

    @abstractmethod
    def rows(self, samples: Array, spectrum: Array, top: int, inverse: bool) -> None:
        """From `samples` to the spectrum's rows from `top` on, or back."""

    @abstractmethod
    def solve(self, columns: slice, gain: Array, pull: Array, u: Array, *split: Array) -> None:
        """u = gain·u + pull. With `split` as (s, blur), u = gain·u + pull·s and s = blur·u."""


class CompiledFourier(Fourier):
    def __init__(self, grid: Shape, dtype: np.dtype) -> None:
        super().__init__(grid, dtype)
        self._panels = grid[1] // 2 // LANES + 1, -(-grid[0] // LANES) * LANES
        self._down, self._across = (
            np.exp(-2j * np.pi / n * np.arange(n)[:, None]).view(float).astype(dtype) for n in grid
        )

    def new_spectrum(self) -> Array:
        return aligned_zeros((*self._panels, 2 * LANES), self.dtype)

    def arrange(self, factor: Array) -> Array:
        numbers = factor.view(self.dtype)
        width = LANES * factor.itemsize // self.dtype.itemsize
        panels = aligned_zeros((*self._panels, width), self.dtype)
        for index, panel in enumerate(panels):
            part = numbers[:, index * width :][:, :width]
            panel[: len(part), : part.shape[1]] = part
        return panels

    def rows(self, samples: Array, spectrum: Array, top: int, inverse: bool) -> None:
        _kernels.transform_rows(self._across, samples, spectrum, top, inverse)

    def solve(self, columns: slice, gain: Array, pull: Array, u: Array, *split: Array) -> None:
        panels = columns.start // LANES, -(-columns.stop // LANES)
        _kernels.solve_panels(panels, self._down, gain, pull, u, *split)


class NumpyFourier(Fourier):
    def new_spectrum(self) -> Array:
        height, width = self.grid
        return np.empty((height, width // 2 + 1), np.result_type(self.dtype, np.complex64))

    def arrange(self, factor: Array) -> Array:
        return factor

    def rows(self, samples: Array, spectrum: Array, top: int, inverse: bool) -> None:
        part = spectrum[top : top + len(samples)]
        if inverse:
            irfft(part, self.grid[1], norm="ortho", out=samples)
        else:
            rfft(samples, norm="ortho", out=part)

    def solve(self, columns: slice, gain: Array, pull: Array, u: Array, *split: Array) -> None:
        solved = fft(u[:, columns], axis=0, norm="ortho")
        solved *= gain[:, columns]
        if split:
            s, blur = (array[:, columns] for array in split)
            solved += pull[:, columns] * fft(s, axis=0, norm="ortho")
            ifft(solved * blur, axis=0, norm="ortho", out=s)
        else:
            solved += pull[:, columns]
        ifft(solved, axis=0, norm="ortho", out=u[:, columns])
