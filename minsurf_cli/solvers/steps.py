"""Step sizes for `pdm`. They follow from the problem and scale with the image's contrast."""

import math

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.model.problem import Problem

K = dict(rho=1.95, c=1.3, t=0.1, decay=100, hole=0.3, grow=64, sy=0.1, srho=1.8, col=1, stiff=1.5)


def typical_slope(u: Array, alpha: float) -> float:
    """RMS of sqrt(α + |∇u|²), from a sample of the rows."""
    skip = 1 + u.shape[1] // 100
    down = u[:, 1::skip] - u[:, :-1:skip]
    right = np.diff(u[:, ::skip])
    squares = (
        np.square(d, dtype=np.float64).sum() * len(u) / max(d.size, 1) for d in (down, right)
    )
    return math.sqrt(alpha + sum(squares)) or 1.0


def local_steps(problem: Problem, slope: float, first: int, count: int, land: bool) -> Array:
    """Rows of (τ, σ, ρ) for iterations `first` onward, with τσ ≤ 1/8."""
    k = np.arange(first, first + count + 1)
    if problem.is_denoising:
        tau = 2 / (K["col"] * problem.lam * (k + 4))
    else:
        tau = K["t"] * slope / np.sqrt(1 + k / K["decay"])
    steps = np.empty((count, 3))
    steps[:, 0], steps[:, 1], steps[:, 2] = tau[:-1], 1 / (8 * tau[1:]), K["rho"]
    if land:
        steps[-1, 2] = 1
    return steps
