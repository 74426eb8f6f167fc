"""The minimisation that every method solves."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from minsurf_cli.arrays import Array, Shape, Window, shifted, whole
from minsurf_cli.model.convolution import Convolution, fast_grid, margins
from minsurf_cli.model.data_terms import DataTerm, SquaredError
from minsurf_cli.model.grid import Grid


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise  Σ_c λ_c·Σ M·φ(Ku_c, f_c) + Σ sqrt(α + Σ_c |∇u_c|²),  λ_c = λ / weights_c².

    φ is the data term, and M keeps the observed pixels. With a blur and a free boundary, u is
    larger than f by the kernel's reach, and that margin is unobserved. A channel that counts for
    less in the surface comes multiplied by its weight, so no solver needs to know about colour.
    """

    f: Array  # (channels, *shape), finite; at a missing pixel, the first guess
    lam: float
    alpha: float
    kernel: Array | None = None
    periodic: bool = False
    missing: Array | None = None  # of the spatial shape, bool
    weights: Array | None = None  # (channels,)
    axis_weights: tuple[float, ...] = (1.0, 1.0)
    term: DataTerm = field(default_factory=SquaredError)

    @property
    def is_strongly_convex(self) -> bool:
        """Whether the energy is strongly convex, so that a duality gap bounds the error."""
        return self.kernel is None and self.missing is None and self.term.is_strongly_convex

    @cached_property
    def lams(self) -> Array:
        """λ_c, shaped to multiply an image, in float64."""
        weights = np.ones(len(self.f)) if self.weights is None else self.weights
        return (self.lam / weights**2).reshape(-1, *[1] * (self.f.ndim - 1))

    @cached_property
    def peak(self) -> float:
        return max(float(self.f.max()), -float(self.f.min()))

    @cached_property
    def contrast(self) -> float:
        """The range of f less its outliers, from a sample: the scale of the edges to be rebuilt."""
        skip = 1 + math.isqrt(self.f[0].size // 10_000)
        sample = np.sort(self.f[..., ::skip, ::skip].reshape(len(self.f), -1))
        trim = sample.shape[1] // 1000
        spread = float((sample[:, -1 - trim] - sample[:, trim]).max()) or self.peak or 1.0
        return spread + 20 * math.sqrt(self.alpha)

    @cached_property
    def margins(self) -> tuple[tuple[int, int], ...]:
        """How far u reaches beyond f, at both ends of each axis."""
        if self.kernel is None or self.periodic:
            return ((0, 0),) * (self.f.ndim - 1)
        return margins(self.kernel.shape)

    @cached_property
    def shape(self) -> Shape:
        """The spatial shape of u."""
        return tuple(n + sum(ends) for n, ends in zip(self.f.shape[1:], self.margins, strict=True))

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.shape, self.periodic, self.axis_weights)

    @cached_property
    def frame(self) -> Window:
        """Where f lies in u."""
        return shifted(whole(self.f.shape[1:]), tuple(slice(*ends) for ends in self.margins))

    @cached_property
    def start(self) -> Array:
        """f, continued to u's size. Not to be written to."""
        if self.shape == self.f.shape[1:]:
            return self.f
        return np.pad(self.f, ((0, 0), *self.margins), mode="edge")

    @cached_property
    def observed(self) -> Array | None:
        """M, at u's size; None where every pixel is observed."""
        if self.missing is None and self.shape == self.f.shape[1:]:
            return None
        observed = np.zeros(self.shape, bool)
        observed[self.frame] = True if self.missing is None else ~self.missing
        return observed

    @cached_property
    def blur(self) -> Convolution:
        """K. Nothing that wraps round a padded grid reaches an observed pixel."""
        grid = self.shape if self.periodic else fast_grid(*self.shape)
        kernel = np.ones([1] * len(grid)) if self.kernel is None else self.kernel
        return Convolution(kernel, grid, self.f.dtype)

    def misfit(self, u: Array, blurred: Array | None = None) -> Array:
        """M·φ(Ku, f), at u's size. `blurred` is Ku, if it is at hand."""
        blurred = self._blurred(u) if blurred is None else blurred
        return self._keep_observed(self.term.value(blurred, self.start))

    # The rest is for the squared error alone, whose gradient is linear.

    def residual(self, u: Array) -> Array:
        """M(Ku − f), at u's size."""
        return self._keep_observed(self._blurred(u) - self.start)

    def data_gradient(self, u: Array) -> Array:
        """λKᵀM(Ku − f)."""
        return self.pull_back(self.residual(u))

    def data_hessian(self, u: Array) -> Array:
        """λKᵀMKu."""
        if self.kernel is not None and self.observed is None:
            return self.lams.astype(u.dtype) * self.blur.filter(u, self._power)
        return self.pull_back(self._blurred(u))

    def pull_back(self, v: Array) -> Array:
        """λKᵀMv."""
        v = self._keep_observed(v)
        return self.lams.astype(v.dtype) * (v if self.kernel is None else self.blur.adjoint(v))

    @cached_property
    def _power(self) -> Array:
        return np.abs(self.blur.spectrum) ** 2

    def _blurred(self, u: Array) -> Array:
        return u if self.kernel is None else self.blur(u)

    def _keep_observed(self, v: Array) -> Array:
        return v if self.observed is None else v * self.observed
