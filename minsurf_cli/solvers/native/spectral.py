"""The spectral scheme with compiled pointwise steps, in pieces that fit the cache."""

import numpy as np
from numpy.fft import fft, ifft, irfft, rfft

from minsurf_cli.model.problem import Problem
from minsurf_cli.solvers.native import _kernels
from minsurf_cli.solvers.pdm_spectral import SpectralPdm
from minsurf_cli.solvers.workers import Workers
from minsurf_cli.spans import split

_PIECE_SAMPLES = 65_536


class NativeSpectralPdm(SpectralPdm):
    def __init__(self, problem: Problem, workers: Workers) -> None:
        super().__init__(problem, workers)
        self._spectrum = np.empty_like(self.pull)
        if self.is_split:
            self._s_spectrum = np.empty_like(self.pull)
        # The pieces do not depend on the thread count, so neither does any rounding.
        pieces = 2 * round(self.u.size / _PIECE_SAMPLES / 2) or 1
        self._rows, self._columns = (_in_fours(size, pieces) for size in self.pull.shape[1:])

    def primal_step(self, rho: float) -> None:
        self.workers.map(self._transform_rows, self._rows)
        self.workers.map(self._solve_columns, self._columns)
        self.workers.map(lambda rows: self._restore_rows(rows, rho), self._rows)

    def dual_step(self, next_sigma: float, rho: float) -> None:
        problem = self.problem
        rest = problem.shape, problem.periodic, problem.alpha, self.sigma, next_sigma, rho
        self.workers.map(
            lambda rows: _kernels.dual_step(self.u, self.z, self.q, (rows.start, rows.stop), *rest),
            self._rows,
        )

    def _transform_rows(self, rows: slice) -> None:
        _kernels.divergence(self.u, self.z, (rows.start, rows.stop))
        rfft(self.u[:, rows], norm="ortho", out=self._spectrum[:, rows])
        if self.is_split:
            rfft(self.s[:, rows], norm="ortho", out=self._s_spectrum[:, rows])

    def _solve_columns(self, columns: slice) -> None:
        spectrum = fft(self._spectrum[..., columns], axis=1, norm="ortho")
        spectrum *= self.gain[..., columns]
        if self.is_split:
            other = fft(self._s_spectrum[..., columns], axis=1, norm="ortho")
            other *= self.pull[..., columns]
            spectrum += other
            np.multiply(spectrum, self.problem.blur.spectrum[:, columns], out=other)
            ifft(other, axis=1, norm="ortho", out=self._s_spectrum[..., columns])
        else:
            spectrum += self.pull[..., columns]
        ifft(spectrum, axis=1, norm="ortho", out=self._spectrum[..., columns])

    def _restore_rows(self, rows: slice, rho: float) -> None:
        irfft(self._spectrum[:, rows], self.grid[1], norm="ortho", out=self.u[:, rows])
        if self.is_split:
            blurred = irfft(self._s_spectrum[:, rows], self.grid[1], norm="ortho")
            for planes in zip(self.s[:, rows], blurred, self.f[:, rows], strict=True):
                _kernels.data_step(*planes, 1 / (1 + self.mu_over_lam), rho)


def _in_fours(size: int, pieces: int) -> list[slice]:
    """NumPy transforms four lines at once, and any left over one by one."""
    return [slice(4 * s.start, min(4 * s.stop, size)) for s in split(-(-size // 4), pieces)]
