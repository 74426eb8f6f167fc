"""From values and settings to a problem, and on to its minimiser."""

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.model import colour, holes
from minsurf_cli.model.problem import Problem
from minsurf_cli.resources import Resources
from minsurf_cli.settings.schema import RunSettings
from minsurf_cli.solvers.base import Solver
from minsurf_cli.solvers.loop import Ending, run
from minsurf_cli.solvers.select import make_solver
from minsurf_cli.solvers.stopping import DriftRule, GapRule, PaperRule, Rule

_EPSILON = float(np.finfo(np.float32).eps)


def pose(
    values: Array, missing: Array | None, kernel: Array | None, settled: RunSettings
) -> Problem:
    """The problem for channels that share one surface, in the type of `values`."""
    assert settled.lam is not None and settled.alpha is not None
    f = colour.to_surface(values, settled.color)
    return Problem(
        f if missing is None else holes.fill(f, missing),
        settled.lam,
        settled.alpha,
        None if kernel is None or kernel.size == 1 else kernel,
        settled.boundary == "periodic",
        missing,
        colour.weights(settled.color),
    )


def solve(
    problem: Problem, settled: RunSettings, resources: Resources, history: bool = False
) -> tuple[Solver, Ending]:
    assert settled.max_iter is not None
    # A run that diverges is reported by the loop, once.
    with np.errstate(over="ignore", invalid="ignore"):
        solver = make_solver(problem, settled.method, settled.backend, resources, settled.dt)
        return solver, run(solver, _rule(solver, settled), settled.max_iter, history)


def needs_float64(settled: RunSettings, peak: float = 255.0) -> bool:
    """Whether float32's rounding of values up to `peak` would keep the rule from being met."""
    if settled.lam is None or settled.accuracy is None:
        return False
    rounding = _EPSILON * peak
    if not 1e-6 < settled.lam < 1e12 or 0 < peak < 1e-6 or peak > 1e9:
        return True
    if settled.stop == "paper":
        return settled.tol < 20 * _EPSILON
    return settled.accuracy < 200 * rounding or settled.lam * settled.accuracy**2 < 4 * rounding


def _rule(solver: Solver, settled: RunSettings) -> Rule:
    if settled.stop == "paper":
        return PaperRule(solver, settled.tol)
    assert settled.accuracy is not None and settled.max_iter is not None
    if solver.problem.is_denoising:
        return GapRule(solver, settled.accuracy, settled.max_iter)
    return DriftRule(solver, settled.accuracy)
