"""The two steps that take turns: sharp edges from a kernel, and a kernel from those edges.

The first is Xu, Zheng and Jia's L0 step (2013). The second solves the normal equations from
correlations, as Cho and Lee do (2009).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.blind.level import (
    Level,
    central_lags,
    gradient,
    gradient_adjoint,
    power,
)
from minsurf_cli.model.convolution import fast_grid, transfer_function

_LAST_PENALTY, _PENALTY_GROWTH = 4, 3
_RIDGE = 0.02  # as a share of the normal equations' diagonal
_SMOOTHNESS = 0.02
_RESTARTS, _CG_STEPS = 3, 5
_WT = 0.02
_L1 = 0.02
_EPS = 0.2


@dataclass(frozen=True, eq=False)
class Cartoon:
    """The scene as flat patches with sharp edges between them."""

    edges: Array  # its gradient, which is 0 at most pixels
    spectrum: Array
    transfer: Array  # of the kernel that it was found with


def sharpen(level: Level, kernel: Array, edge_cost: float) -> Cartoon:
    """Minimises ‖k∗u − f‖² + edge_cost·(pixels where ∇u ≠ 0), by half-quadratic splitting."""
    transfer = transfer_function(kernel, level.grid, np.float32)
    gain, pull = power(transfer), transfer.conj() * level.spectrum
    spectrum, penalty = level.spectrum, min(2 * edge_cost, _LAST_PENALTY / 2)
    while penalty < _LAST_PENALTY:
        edges = gradient(fft.irfft2(spectrum, level.grid))
        edges *= np.square(edges[0]) + np.square(edges[1]) > edge_cost / penalty
        spectrum = fft.rfft2(gradient_adjoint(edges) * penalty)
        spectrum += pull
        spectrum *= 1 / (gain + penalty * level.laplacian)
        penalty *= _PENALTY_GROWTH
    return Cartoon(edges, spectrum, transfer)


def fit_kernel(level: Level, cartoon: Cartoon, kernel: Array, whiten: bool) -> Array:
    """The non-negative weights, of `kernel`'s shape, that best blur the edges into the image.

    What the cartoon leaves out is texture, which the blur has filtered, and noise, which it has
    not. With `whiten`, each frequency counts by the inverse of their sum. That resolves the
    kernel's fine detail, and is safe once the kernel is roughly right.
    """
    noise = level.region.noise
    edges = cartoon.edges * level.trusted
    own = power(fft.rfft2(edges)).sum(axis=0)
    cross = fft.rfft2(gradient_adjoint(edges)).conj() * level.spectrum
    if whiten:
        weight = 1 / (
            power(cartoon.transfer) + (_WT + (noise / 0.03) ** 2) * level.laplacian + 0.02
        )
        own *= weight
        cross *= weight
    own += own.mean() * (_RIDGE + _SMOOTHNESS * (noise / 0.01) ** 2 * level.laplacian)

    rows, columns = kernel.shape
    lags = 2 * rows - 1, 2 * columns - 1
    grid = fast_grid(*lags)
    normal = transfer_function(central_lags(own, level.grid, lags), grid, np.float32).real

    def times_matrix(weights: Array) -> Array:
        spectrum = fft.fft(fft.rfft(weights, grid[1]), grid[0], axis=0) * normal
        return fft.irfft(fft.ifft(spectrum, axis=0)[:rows], grid[1])[:, :columns]

    rhs = central_lags(cross, level.grid, kernel.shape)
    smooth = ndimage.gaussian_filter(kernel, 0.7, mode="constant")
    typical = (smooth * kernel).sum()
    rhs -= _L1 * (rhs * kernel).sum() / (1 + smooth / (_EPS * typical))
    return _non_negative_solve(times_matrix, rhs, kernel)


def _non_negative_solve(times_matrix: Callable[[Array], Array], rhs: Array, x: Array) -> Array:
    """Conjugate gradients on the weights that are positive or want to be, clipped at restarts."""
    for _ in range(_RESTARTS):
        residual = rhs - times_matrix(x)
        free = (x > 0) | (residual > 0)
        direction = residual = residual * free
        size = np.square(residual).sum()
        for _ in range(_CG_STEPS):
            change = times_matrix(direction) * free
            if not (curvature := (direction * change).sum()) > 0:
                break
            x = x + size / curvature * direction
            residual = residual - size / curvature * change
            size, before = np.square(residual).sum(), size
            direction = residual + size / before * direction
        x = np.maximum(x, 0)
    return x
