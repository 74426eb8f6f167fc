"""The spectral scheme on the compiled kernels, in pieces that fit the cache."""

from minsurf_cli.model.problem import Problem
from minsurf_cli.resources import Resources
from minsurf_cli.solvers.native import _kernels
from minsurf_cli.solvers.native._kernels import LANES
from minsurf_cli.solvers.native.fourier import make_fourier
from minsurf_cli.solvers.pdm.spectral import SpectralPdm
from minsurf_cli.spans import split

_PIECE_SAMPLES = 65_536


class NativeSpectralPdm(SpectralPdm):
    def __init__(self, problem: Problem, resources: Resources) -> None:
        self._fourier = fourier = make_fourier(problem.blur.grid, problem.f.dtype)
        super().__init__(problem, resources)
        self._spectra = [fourier.new_spectrum() for _ in self.u]
        if self.is_split:
            self._s_spectra = [fourier.new_spectrum() for _ in self.u]
            self._blur = fourier.arrange(problem.blur.spectrum)
        # The pieces do not depend on the thread count, so neither does any rounding.
        pieces = 2 * round(self.u.size / _PIECE_SAMPLES / 2) or 1
        self._rows, self._columns = (_in_lanes(n, pieces) for n in problem.blur.spectrum.shape)

    def primal_step(self, rho: float) -> None:
        self.resources.map(self._transform_rows, self._rows)
        self.resources.map(self._solve_columns, self._columns)
        self.resources.map(lambda rows: self._restore_rows(rows, rho), self._rows)

    def dual_step(self, next_sigma: float, rho: float) -> None:
        problem = self.problem
        rest = problem.shape, problem.periodic, problem.alpha, self.sigma, next_sigma, rho
        self.resources.map(
            lambda rows: _kernels.dual_step(self.u, self.z, self.q, (rows.start, rows.stop), *rest),
            self._rows,
        )

    def _set_sigma(self, sigma: float) -> None:
        self.sigma = sigma
        arrange = self._fourier.arrange
        self._gains, self._pulls = ([arrange(x) for x in factor] for factor in self.factors())

    def _transform_rows(self, rows: slice) -> None:
        _kernels.divergence(self.u, self.z, (rows.start, rows.stop))
        for c, spectrum in enumerate(self._spectra):
            self._fourier.rows(self.u[c, rows], spectrum, rows.start, inverse=False)
            if self.is_split:
                self._fourier.rows(self.s[c, rows], self._s_spectra[c], rows.start, inverse=False)

    def _solve_columns(self, columns: slice) -> None:
        for c, spectrum in enumerate(self._spectra):
            data = (self._s_spectra[c], self._blur) if self.is_split else ()
            self._fourier.solve(columns, self._gains[c], self._pulls[c], spectrum, *data)

    def _restore_rows(self, rows: slice, rho: float) -> None:
        for c, spectrum in enumerate(self._spectra):
            self._fourier.rows(self.u[c, rows], spectrum, rows.start, inverse=True)
            if self.is_split:
                blurred = self.blurred[c, rows]
                self._fourier.rows(blurred, self._s_spectra[c], rows.start, inverse=True)
                share = 1 / (1 + self.mu_over_lam)
                _kernels.data_step(self.s[c, rows], blurred, self.f[c, rows], share, rho)


def _in_lanes(size: int, pieces: int) -> list[slice]:
    strips = split(-(-size // LANES), pieces)
    return [slice(LANES * strip.start, min(LANES * strip.stop, size)) for strip in strips]
