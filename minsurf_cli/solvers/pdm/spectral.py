"""`pdm` for any blur, with the primal step solved by FFT."""

import math

import numpy as np

from minsurf_cli.arrays import EVERYWHERE, Array, Window, whole
from minsurf_cli.model.convolution import forward_fft, inverse_fft
from minsurf_cli.model.energy import energy
from minsurf_cli.model.grid import Grid
from minsurf_cli.model.problem import Problem
from minsurf_cli.resources import Resources
from minsurf_cli.solvers.base import Solver
from minsurf_cli.solvers.pdm import steps
from minsurf_cli.solvers.pdm.local import shrink_to_ball


class SpectralPdm(Solver):
    """Chambolle–Pock in the primal metric σ∇ᵀ∇, which makes it ADMM: any σ, μ > 0 converge.

    The FFT inverts that metric at no extra cost. With z = p − σ∇u as the state:

        u      = (σ∇ᵀ∇ + μKᵀK + ν)⁻¹ (div z + μKᵀs + νt)
        (p̃, q̃) = project onto the unit ball (z + 2σ∇u, q + σ√α)
        z     += ρ (p̃ − σ∇u − z),   q += ρ (q̃ − q)
        s     += ρ (prox of (λ/μ)Mφ at (2Ku − s) − Ku)
        t     += ρ (max(2u − t, floor) − u)

    s stands in for f where M hides some of it; otherwise μ = λ and s = f throughout. The grid
    wraps round. For a free boundary it is padded, and p̃ = 0 outside the surface.
    """

    stride = 4

    def __init__(self, problem: Problem, resources: Resources) -> None:
        super().__init__(problem, resources)
        self.grid = Grid(problem.blur.grid, True, problem.axis_weights)
        padding = [(0, n - size) for n, size in zip(self.grid.shape, problem.shape, strict=True)]
        self.u = np.pad(problem.start, [(0, 0), *padding], mode="edge")
        self.q = np.zeros(self.grid.shape, self.u.dtype)
        self.is_split = problem.observed is not None or not problem.is_least_squares
        self.t = self.u.copy() if problem.floor is not None else None
        sigma = steps.spectral_sigma(problem.contrast, 0)
        self.mu_over_lam = steps.spectral_mu_over_lam(problem, sigma) if self.is_split else 1.0
        self.s = problem.f
        if self.is_split:
            seen = np.ones(problem.shape, bool) if problem.observed is None else problem.observed
            observed = np.pad(seen, padding)
            self.f = np.where(observed, np.pad(problem.padded_f, [(0, 0), *padding]), np.nan)
            self.blurred = problem.blur(self.u)
            self.s = np.where(observed, self.u, self.blurred)
        self.nu = 0.0 if problem.floor is None else 0.3 * sigma
        self._set_sigma(sigma)
        self.z = self.grid.gradient(-self.sigma * self.u)

    def set_lambda(self, lam: float) -> None:
        super().set_lambda(lam)
        self._set_sigma(self.sigma)

    def step(self, unrelaxed: bool) -> None:
        self.primal_step(steps.RELAXATION)
        done = self.iterations + 1
        # σ changes at each power of two, in an unrelaxed step that carries z over to it.
        if done >= 32 and done.bit_count() == 1:
            sigma = steps.spectral_sigma(self.problem.contrast, done)
            self.dual_step(sigma, 1.0)
            self._set_sigma(sigma)
        else:
            self.dual_step(self.sigma, steps.RELAXATION)

    def primal_step(self, rho: float) -> None:
        problem, shape = self.problem, self.grid.shape
        spectrum = self.gain * forward_fft(self.grid.divergence(self.z), shape)
        spectrum += self.pull * forward_fft(self.s, shape) if self.is_split else self.pull
        if self.t is not None:
            spectrum += self.lift * forward_fft(self.t, shape)
        self.u = inverse_fft(spectrum, shape)
        if self.t is not None:
            self.t += rho * (problem.above_floor(2 * self.u - self.t) - self.u)
        if self.is_split:
            self.blurred = inverse_fft(spectrum * problem.blur.spectrum, shape)
            reflected = problem.to_data(2 * self.blurred - self.s)
            fitted = problem.to_surface(problem.fit(reflected, self.f, 1 / self.mu_over_lam))
            self.s += rho * (fitted - self.blurred)

    def dual_step(self, next_sigma: float, rho: float) -> None:
        slope = self.grid.gradient(self.u)
        p = self.z + 2 * self.sigma * slope
        if not self.problem.periodic:
            for axis, size in enumerate(self.problem.shape):
                lines = p.swapaxes(1, axis + 2)
                lines[:, size:] = lines[axis, size - 1] = 0
        q = self.q + self.sigma * math.sqrt(self.problem.alpha)
        scale = shrink_to_ball(p, q)
        self.z += rho * (scale * p - next_sigma * slope - self.z)
        self.q += rho * (scale * q - self.q)

    def image(self) -> Array:
        return self.problem.above_floor(self._unpadded(self.u).copy())

    def energy(self, window: Window = EVERYWHERE) -> float:
        blurred = self._unpadded(self.blurred) if self.is_split and self.t is None else None
        return energy(self.problem, self.image(), window, blurred)

    def factors(self) -> tuple[Array, Array]:
        """`gain` and `pull` take div z and s to u. Where s is constant, `pull` includes it."""
        kernel, dtype = self.problem.blur.spectrum, self.u.dtype
        mu = (self.mu_over_lam * self.problem.lams).astype(dtype)
        stiffness = self.sigma * self.grid.laplacian_spectrum(dtype)
        nu = (self.nu * self.problem.lams / self.problem.lam).astype(dtype)
        gain = 1 / (stiffness + nu + mu * (kernel.real**2 + kernel.imag**2))
        self.lift = nu * gain if self.nu else None
        pull = mu * gain * kernel.conj()
        # div z has no mean, and a small μ would magnify the rounding that stands in its place.
        gain.reshape(len(gain), -1)[:, 0] = 0
        if not self.is_split:
            pull *= forward_fft(self.s, self.grid.shape)
        return gain, pull

    def _unpadded(self, x: Array) -> Array:
        return x[:, *whole(self.problem.shape)]

    def _set_sigma(self, sigma: float) -> None:
        self.sigma = sigma
        self.gain, self.pull = self.factors()
