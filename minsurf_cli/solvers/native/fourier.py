"""The spectral scheme's primal step in three passes: rows forward, columns both ways, rows back.

Each pass works on a piece of one channel, so that pieces fit the cache and threads can share them.
A plane is a volume of one layer, and rows are numbered through all the layers.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.fft import fftn, ifftn, irfft, rfft

from minsurf_cli.arrays import Array, Shape
from minsurf_cli.model.convolution import fast_grid
from minsurf_cli.model.grid import Grid
from minsurf_cli.solvers.native import _kernels
from minsurf_cli.solvers.native._kernels import LANES
from minsurf_cli.solvers.native.blocks import as_volume


class Spectra(NamedTuple):
    """One channel's. Of u and the frame only the rows are transformed; the rest are complete."""

    blur: Array
    u: Array
    s: Array
    frame: Array | None = None
    target: Array | None = None


class Factors(NamedTuple):
    sigma: float
    mu: float
    nu: float
    rho: float
    pull: float = 0.0  # g
    total: float = 0.0  # the sum of the force, where ν = 0


def make_fourier(grid: Grid, frame: Shape, dtype: np.dtype) -> "Fourier":
    """Only a periodic image can have a size that the compiled transform does not take."""
    kind = CompiledFourier if grid.shape == fast_grid(*grid.shape) else NumpyFourier
    return kind(grid, frame, dtype)


class Fourier(ABC):
    """Transforms on `grid`, whose observed corner is `frame`. Rows go in multiples of LANES."""

    def __init__(self, grid: Grid, frame: Shape, dtype: np.dtype) -> None:
        self.shape, self.frame = as_volume(grid.shape), as_volume(frame)
        self.panels = self.shape[2] // 2 // LANES + 1  # of LANES columns each
        shares = [share.ravel() for share in grid.laplacian_shares(dtype)]
        self._laplacian = [np.zeros(1, dtype)] * (3 - len(shares)) + shares

    @abstractmethod
    def spectrum_shape(self, height: int) -> Shape:
        """Of the real array that holds a spectrum with `height` rows in each layer."""

    @abstractmethod
    def rows(self, samples: Array, spectrum: Array, top: int, inverse: bool) -> None:
        """From `samples` to the spectrum's rows from `top` on, or back. It is orthonormal."""

    @abstractmethod
    def complete(self, panels: slice, spectrum: Array) -> None:
        """Transform along the other axes, with no scaling."""

    @abstractmethod
    def solve(self, panels: slice, spectra: Spectra, factors: Factors) -> None:
        """s += frame;  u = (u + μK̄s) / (σL + μ|K|² + ν);  frame = Ku;  s += ρ(Ku − s).

        With a target in place of the frame, s += ρ(Ku − s + g(target − 2Ku + s)). With neither, s
        stays as it is.
        """


class CompiledFourier(Fourier):
    def __init__(self, grid: Grid, frame: Shape, dtype: np.dtype) -> None:
        super().__init__(grid, frame, dtype)
        *self._roots, self._across = (
            np.exp(-2j * np.pi / n * np.arange(n)[:, None]).view(float).astype(dtype)
            for n in self.shape
        )
        self._laplacian[2] = np.resize(self._laplacian[2], self.panels * LANES)
        self._laplacian[2][self.shape[2] // 2 + 1 :] = 1  # in the lanes that hold nothing

    def spectrum_shape(self, height: int) -> Shape:
        return self.panels, math.ceil(self.shape[0] * height / LANES) * LANES, 2 * LANES

    def rows(self, samples: Array, spectrum: Array, top: int, inverse: bool) -> None:
        _kernels.transform_rows(self._across, samples, spectrum, top, inverse)

    def complete(self, panels: slice, spectrum: Array) -> None:
        _kernels.transform_panels((panels.start, panels.stop), self._roots, spectrum)

    def solve(self, panels: slice, spectra: Spectra, factors: Factors) -> None:
        span = panels.start, panels.stop
        factors = factors._replace(total=factors.total / math.sqrt(self.shape[2]))
        _kernels.solve_panels(
            span, self._roots, self._laplacian, *spectra, self.frame[:2], *factors
        )


class NumpyFourier(Fourier):
    """For a periodic image, whose frame is the whole grid. It has no use for a target."""

    def spectrum_shape(self, height: int) -> Shape:
        return self.shape[0] * height, 2 * (self.shape[2] // 2 + 1)

    def rows(self, samples: Array, spectrum: Array, top: int, inverse: bool) -> None:
        part = _as_complex(spectrum)[top : top + len(samples)]
        if inverse:
            irfft(part, self.shape[2], norm="ortho", out=samples)
        else:
            rfft(samples, norm="ortho", out=part)

    def complete(self, panels: slice, spectrum: Array) -> None:
        part = self._columns(panels, spectrum)
        part[:] = self._forward(part)

    def solve(self, panels: slice, spectra: Spectra, factors: Factors) -> None:
        sigma, mu, nu, rho, *_ = factors
        blur, u, s = (self._columns(panels, spectrum) for spectrum in spectra[:3])
        frame = None if spectra.frame is None else self._columns(panels, spectra.frame)
        if frame is not None:
            s += self._forward(frame)
        solved = self._forward(u)
        if not nu and not panels.start:
            solved[0, 0, 0] = 0
        deep, down, across = self._laplacian
        laplacian = (
            deep[:, None, None] + down[:, None] + across[LANES * panels.start :][: u.shape[2]]
        )
        solved += mu * blur.conj() * s
        solved *= 1 / (sigma * laplacian + mu * (blur.real**2 + blur.imag**2) + nu)
        ifftn(solved, axes=self._axes, out=u)
        if frame is not None:
            solved *= blur
            s += rho * (solved - s)
            ifftn(solved, axes=self._axes, out=frame)

    @property
    def _axes(self) -> tuple[int, ...]:
        return (0, 1) if self.shape[0] > 1 else (1,)

    def _forward(self, part: Array) -> Array:
        # With the default scaling NumPy would run a float32 transform in float64.
        return fftn(part, axes=self._axes, norm="ortho") * math.sqrt(math.prod(self.shape[:2]))

    def _columns(self, panels: slice, spectrum: Array) -> Array:
        columns = slice(LANES * panels.start, LANES * panels.stop)
        return _as_complex(spectrum).reshape(*self.shape[:2], -1)[..., columns]


def _as_complex(spectrum: Array) -> Array:
    return spectrum.view(np.result_type(spectrum.dtype, np.complex64))
