"""The minimisation that every method solves."""

import math
from dataclasses import field
from functools import cached_property

import numpy as np

from minsurf_cli.arrays import Array, Shape, Window, shifted, whole
from minsurf_cli.model.colour import mix
from minsurf_cli.model.convolution import Convolution, fast_grid, margins
from minsurf_cli.model.data_terms import DataTerm, SquaredError
from minsurf_cli.model.grid import Grid
from minsurf_cli.records import frozen


@frozen(eq=False)
class Problem:
    """Minimise  Σ_c λ_c·Σ M·φ(Ku_c, f_c) + Σ sqrt(α + Σ_c |∇u_c|²),  λ_c = λ / weights_c².

    φ is the data term, and M keeps the observed pixels. With a blur and a free boundary, u is
    larger than f by the kernel's reach, and that margin is unobserved. A channel that counts for
    less in the surface comes multiplied by its weight, which its own λ_c makes up for.

    That serves the squared error alone. Other terms and bounds hold in the stored channels, so
    with a `basis` f stays in those, u = diag(weights)·basis·x, and the data term is λ·Σ M·φ(Kx, f).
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
    floor: float | None = None  # a lower bound on the image, in the channels of f
    saturation: float | None = None  # where f is at or above it, φ counts only for Ku < f
    basis: Array | None = None  # (channels, channels), orthonormal

    @property
    def is_strongly_convex(self) -> bool:
        """Whether the energy is strongly convex, so that a duality gap bounds the error."""
        is_direct = self.kernel is None and self.missing is None and self.saturation is None
        return is_direct and self.term.is_strongly_convex

    @property
    def is_all_observed(self) -> bool:
        """Whether u has neither a margin nor a hole."""
        return self.missing is None and self.shape == self.f.shape[1:]

    @property
    def is_least_squares(self) -> bool:
        """Whether the data enter by the squared error, with no bound."""
        unbounded = self.floor is None and self.saturation is None
        return unbounded and isinstance(self.term, SquaredError)

    @cached_property
    def mixing(self) -> Array | None:
        """The matrices that take the channels of f to those of u, and back. None if they agree."""
        if self.basis is None or self.weights is None:
            return None
        return np.array([self.weights[:, None] * self.basis, self.basis.T / self.weights])

    def to_surface(self, x: Array) -> Array:
        return x if self.mixing is None else mix(self.mixing[0], x)

    def to_data(self, u: Array) -> Array:
        return u if self.mixing is None else mix(self.mixing[1], u)

    @cached_property
    def lams(self) -> Array:
        """λ_c, shaped to multiply an image, in float64."""
        weights = np.ones(len(self.f)) if self.weights is None else self.weights
        return (self.lam / weights**2).reshape(-1, *[1] * (self.f.ndim - 1))

    @cached_property
    def peak(self) -> float:
        return max(float(self.f.max()), -float(self.f.min()))

    @cached_property
    def sample(self) -> Array:
        """About 10,000 pixels of f, (channels, count)."""
        skip = 1 + math.isqrt(self.f[0].size // 10_000)
        return self.f[..., ::skip, ::skip].reshape(len(self.f), -1)

    @cached_property
    def contrast(self) -> float:
        """The range of f less its outliers, from a sample: the scale of the edges to be rebuilt."""
        sample = np.sort(self.to_surface(self.sample))
        trim = sample.shape[1] // 1000
        spread = float((sample[:, -1 - trim] - sample[:, trim]).max()) or self.peak or 1.0
        return spread + 20 * math.sqrt(self.alpha)

    @cached_property
    def margins(self) -> tuple[tuple[int, int], ...]:
        """How far u reaches beyond f, at both ends of each axis."""
        if self.kernel is None or self.periodic:
            return ((0, 0),) * (self.f.ndim - 1)
        return margins(self.kernel.shape)

    @property
    def edge_share(self) -> float:
        """The share of the pixels of f that touch a margin. It is 1/64 on a side of 256."""
        sides = zip(self.f.shape[1:], self.margins, strict=True)
        return sum(2 / size for size, margin in sides if any(margin))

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

    def observed_part(self, window: Window) -> tuple[Window, Window]:
        """Where a window of u meets the frame: as that lies in the window, and as it lies in f."""
        in_window, in_f = [], []
        for span, frame in zip(window, self.frame, strict=True):
            start = max(span.start, frame.start)
            stop = max(start, min(span.stop, frame.stop))
            in_window.append(slice(start - span.start, stop - span.start))
            in_f.append(slice(start - frame.start, stop - frame.start))
        return tuple(in_window), tuple(in_f)

    @cached_property
    def start(self) -> Array:
        """f, continued to u's size. Not to be written to."""
        if self.shape == self.f.shape[1:]:
            return self.to_surface(self.f)
        start = np.empty((len(self.f), *self.shape), self.f.dtype)
        self.fill_start(start)
        return start

    def fill_start(self, u: Array) -> None:
        """Put f in its frame, and repeat its edges outward. `u` may be padded further."""
        u[:, *self.frame] = self.to_surface(self.f)
        for axis in reversed(range(len(self.frame))):
            span = self.frame[axis]
            lines = u[:, *self.frame[:axis]].swapaxes(0, axis + 1)
            lines[: span.start], lines[span.stop :] = lines[span.start], lines[span.stop - 1]

    def f_with_gaps(self) -> Array:
        """f, with NaN where it is missing."""
        return self.f if self.missing is None else np.where(self.missing, np.nan, self.f)

    @cached_property
    def observed(self) -> Array | None:
        """M, at u's size; None where every pixel is observed."""
        if self.is_all_observed:
            return None
        observed = np.zeros(self.shape, bool)
        observed[self.frame] = True if self.missing is None else ~self.missing
        return observed

    @cached_property
    def fft_shape(self) -> Shape:
        """The grid that K acts on. Nothing that wraps round a padded one reaches the frame."""
        return self.shape if self.periodic else fast_grid(*self.shape)

    @cached_property
    def blur(self) -> Convolution:
        """K."""
        kernel = np.ones([1] * len(self.shape)) if self.kernel is None else self.kernel
        return Convolution(kernel, self.fft_shape, self.f.dtype)

    def blurred(self, u: Array) -> Array:
        """Ku on the frame."""
        return self._blurred(u)[:, *self.frame]

    def misfit(self, blurred: Array, window: Window) -> Array:
        """λ·M·φ(Ku, f) at each sample of a window of f. `blurred` is Ku there."""
        v, f = self.to_data(blurred), self.f[:, *window]
        if self.saturation is not None:
            v = np.where(f >= self.saturation, np.minimum(v, f), v)
        costs = self.data_lams.astype(v.dtype) * self.term.value(v, f)
        return costs if self.missing is None else costs * ~self.missing[window]

    @property
    def data_lams(self) -> Array:
        """The λ of each channel of f."""
        return self.lams if self.mixing is None else np.full_like(self.lams, self.lam)

    def fit(self, v: Array, f: Array, step: Array | float) -> Array:
        """The prox of step·φ(·, f), in the channels of f. A NaN in f marks an unobserved pixel."""
        fitted = self.term.prox(v, f, step)
        if self.saturation is not None:
            fitted = np.where(f >= self.saturation, np.maximum(fitted, v), fitted)
        return fitted if self.missing is None else np.where(np.isnan(f), v, fitted)

    def above_floor(self, u: Array) -> Array:
        """The image nearest to u that respects the floor."""
        if self.floor is None:
            return u
        if self.mixing is None:
            return np.maximum(u, self.floor)
        return u + self.to_surface(np.maximum(self.floor - self.to_data(u), 0))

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
