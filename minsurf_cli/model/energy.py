"""The energy, and the duality gap that bounds the distance to its minimiser."""

import math

import numpy as np

from minsurf_cli.arrays import EVERYWHERE, Array, Window
from minsurf_cli.model.grid import inner, squared_length
from minsurf_cli.model.problem import Problem


def area_element(slope: Array, alpha: float) -> Array:
    """sqrt(α + |∇u|²) at each pixel."""
    return np.sqrt(alpha + squared_length(slope))


def energy(
    problem: Problem, u: Array, window: Window = EVERYWHERE, blurred: Array | None = None
) -> float:
    """E(u), or the share of it that lies in `window`. `blurred` is Ku, if it is at hand."""
    area = area_element(problem.grid.gradient(u), problem.alpha)[window]
    misfit = _weighted_sum(problem, problem.misfit(u, blurred)[:, *window])
    return float(area.sum(dtype=np.float64)) + misfit


def duality_gap(problem: Problem, u: Array, p: Array) -> float:
    """E(u) − D(p) for denoising and |p| ≤ 1, summed as per-pixel terms that are each ≥ 0."""
    slope = problem.grid.gradient(u)
    lift = np.sqrt(problem.alpha * np.maximum(1 - squared_length(p), 0))
    slack = area_element(slope, problem.alpha) - inner(slope, p) - lift
    imbalance = u - problem.f - problem.grid.divergence(p) / problem.lams.astype(u.dtype)
    return float(slack.sum(dtype=np.float64)) + _weighted_sum(problem, np.square(imbalance)) / 2


def error_bound(problem: Problem, energy: float, gap: float) -> float:
    """The most that u can be from the minimiser, RMS, since λ/2·‖u − u*‖² ≤ E(u) − D(p).

    The two allowances keep this a proof in floating point: one covers the rounding of the
    gap's terms, the other that of f on the way in and of u on the way out.
    """
    epsilon = float(np.finfo(problem.f.dtype).eps)
    gap = max(gap, 0) + 8 * epsilon * energy
    return math.sqrt(2 * gap / (problem.lam * problem.f.size)) + 8 * epsilon * problem.peak


def _weighted_sum(problem: Problem, terms: Array) -> float:
    """Σ_c λ_c·Σ terms_c."""
    sums = terms.sum(axis=tuple(range(1, terms.ndim)), dtype=np.float64, keepdims=True)
    return float((problem.lams * sums).sum())
