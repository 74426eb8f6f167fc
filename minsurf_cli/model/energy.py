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
    misfit = problem.misfit(u, blurred)[:, *window]
    return float(area.sum(dtype=np.float64) + misfit.sum(dtype=np.float64))


def duality_gap(problem: Problem, u: Array, p: Array) -> float:
    """E(u) − D(p) for denoising and |p| ≤ 1, summed as per-pixel terms that are each ≥ 0.

    The image that p implies is g = f + div p/λ, or under a floor w = max(g, floor). The data's
    share of the gap is then λ/2·((u − g)² − (w − g)²).
    """
    slope = problem.grid.gradient(u)
    lift = np.sqrt(problem.alpha * np.maximum(1 - squared_length(p), 0))
    slack = area_element(slope, problem.alpha) - inner(slope, p) - lift
    x, lams = problem.to_data(u), problem.data_lams.astype(u.dtype)
    implied = problem.f + problem.to_data(problem.grid.divergence(p) / problem.lams.astype(u.dtype))
    if problem.floor is None:
        terms = lams / 2 * np.square(x - implied)
    else:
        raised, bounded = np.maximum(x, problem.floor), np.maximum(implied, problem.floor)
        terms = lams * (raised - bounded) * ((raised - bounded) / 2 + (bounded - implied))
        # Raising u to the floor, which it can miss by rounding, adds at most this to the slack.
        terms += 4 * sum(problem.axis_weights) * (raised - x)
    return float(slack.sum(dtype=np.float64) + terms.sum(dtype=np.float64))


def error_bound(problem: Problem, energy: float, gap: float) -> float:
    """The most that u can be from the minimiser, RMS, since λ/2·‖u − u*‖² ≤ E(u) − D(p).

    The two allowances keep this a proof in floating point: one covers the rounding of the
    gap's terms, the other that of f on the way in and of u on the way out.
    """
    epsilon = float(np.finfo(problem.f.dtype).eps)
    gap = max(gap, 0) + 8 * epsilon * energy
    return math.sqrt(2 * gap / (problem.lam * problem.f.size)) + 8 * epsilon * problem.peak
