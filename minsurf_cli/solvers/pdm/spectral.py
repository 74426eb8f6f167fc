"""`pdm` for any blur, with the primal step solved by FFT."""

import math

import numpy as np

from minsurf_cli.arrays import EVERYWHERE, Array, Window
from minsurf_cli.model.convolution import forward_fft, inverse_fft
from minsurf_cli.model.differences import divergence, gradient, laplacian_spectrum
from minsurf_cli.model.energy import energy
from minsurf_cli.model.problem import Problem
from minsurf_cli.resources import Resources
from minsurf_cli.solvers.base import Solver
from minsurf_cli.solvers.pdm import steps
from minsurf_cli.solvers.pdm.local import shrink_to_ball


class SpectralPdm(Solver):
    """Chambolle–Pock in the primal metric σ∇ᵀ∇, which makes it ADMM: any σ, μ > 0 converge.

    The FFT inverts that metric at no extra cost. With z = p − σ∇u as the state:

        u      = (σ∇ᵀ∇ + μKᵀK)⁻¹ (div z + μKᵀs)
        (p̃, q̃) = project onto the unit ball (z + 2σ∇u, q + σ√α)
        z     += ρ (p̃ − σ∇u − z),   q += ρ (q̃ − q)
        s     += ρ (Ku − λ/(λ + μ)·M(2Ku − s − f) − s)

    s stands in for f where M hides some of it; otherwise μ = λ and s = f throughout. The grid
    wraps round. For a free boundary it is padded, and p̃ = 0 outside the surface.
    """

    stride = 4

    def __init__(self, problem: Problem, resources: Resources) -> None:
        super().__init__(problem, resources)
        self.grid = problem.blur.grid
        padding = [(0, n - size) for n, size in zip(self.grid, problem.shape, strict=True)]
        self.u = np.pad(problem.start, [(0, 0), *padding], mode="edge")
        self.q = np.zeros(self.grid, self.u.dtype)
        self.is_split = problem.observed is not None
        sigma = steps.spectral_sigma(problem.contrast, 0)
        self.mu_over_lam = steps.spectral_mu_over_lam(problem, sigma) if self.is_split else 1.0
        self.s = problem.f
        if problem.observed is not None:
            observed = np.pad(problem.observed, padding)
            self.f = np.where(observed, self.u, np.nan)
            self.blurred = problem.blur(self.u)
            self.s = np.where(observed, self.u, self.blurred)
        self._set_sigma(sigma)
        self.z = gradient(-self.sigma * self.u, periodic=True)

    def reweigh(self, lam: float) -> None:
        super().reweigh(lam)
        self._set_sigma(self.sigma)

    def step(self, land: bool) -> None:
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
        spectrum = self.gain * forward_fft(divergence(self.z, periodic=True), self.grid)
        spectrum += self.pull * forward_fft(self.s, self.grid) if self.is_split else self.pull
        self.u = inverse_fft(spectrum, self.grid)
        if self.is_split:
            self.blurred = blurred = inverse_fft(spectrum * self.problem.blur.spectrum, self.grid)
            excess = (2 * blurred - self.s - self.f) / (1 + self.mu_over_lam)
            self.s += rho * (blurred - np.where(np.isnan(excess), 0, excess) - self.s)

    def dual_step(self, next_sigma: float, rho: float) -> None:
        slope = gradient(self.u, periodic=True)
        p = self.z + 2 * self.sigma * slope
        if not self.problem.periodic:
            height, width = self.problem.shape
            p[0, :, height - 1 :] = p[0, :, :, width:] = 0
            p[1, :, height:] = p[1, :, :, width - 1 :] = 0
        q = self.q + self.sigma * math.sqrt(self.problem.alpha)
        scale = shrink_to_ball(p, q)
        self.z += rho * (scale * p - next_sigma * slope - self.z)
        self.q += rho * (scale * q - self.q)

    def image(self) -> Array:
        return self._unpadded(self.u).copy()

    def energy(self, window: Window = EVERYWHERE) -> float:
        blurred = self._unpadded(self.blurred) if self.is_split else None
        return energy(self.problem, self._unpadded(self.u), window, blurred)

    def factors(self) -> tuple[Array, Array]:
        """`gain` and `pull` take div z and s to u. Where s is constant, `pull` includes it."""
        kernel, dtype = self.problem.blur.spectrum, self.u.dtype
        mu = (self.mu_over_lam * self.problem.lams).astype(dtype)
        stiffness = self.sigma * laplacian_spectrum(self.grid, dtype)
        gain = 1 / (stiffness + mu * (kernel.real**2 + kernel.imag**2))
        pull = mu * gain * kernel.conj()
        # div z has no mean, and a small μ would magnify the rounding that stands in its place.
        gain[:, 0, 0] = 0
        if not self.is_split:
            pull *= forward_fft(self.s, self.grid)
        return gain, pull

    def _unpadded(self, x: Array) -> Array:
        height, width = self.problem.shape
        return x[:, :height, :width]

    def _set_sigma(self, sigma: float) -> None:
        self.sigma = sigma
        self.gain, self.pull = self.factors()
