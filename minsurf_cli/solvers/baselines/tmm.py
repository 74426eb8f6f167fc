"""The time-marching baseline."""

import math

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.model import colour
from minsurf_cli.model.model import Model
from minsurf_cli.model.problem import Problem
from minsurf_cli.resources import Resources
from minsurf_cli.solvers.base import Solver


class Tmm(Solver):
    """Gradient descent, stable for dt < 2 / (λ‖K‖² + 8/√α):

    u⁺ = u − dt·(λKᵀM(Ku − f) − div(∇u / sqrt(α + |∇u|²)))
    """

    stride = 16

    def __init__(self, problem: Problem, resources: Resources, dt: float) -> None:
        super().__init__(problem, resources)
        self.u = problem.start
        self.dt = dt

    def step(self, unrelaxed: bool) -> None:
        curvature = self.problem.grid.divergence(self.dual())
        self.u = self.u - self.dt * (self.problem.data_gradient(self.u) - curvature)

    def image(self) -> Array:
        return self.u


def default_dt(model: Model, budget: int | None) -> float:
    """The stable step, unless `budget` iterations of it would end far from the minimiser.

    Then it is the step that shrinks the error e⁵-fold in that many, up to 0.2. Such a step chatters
    by about its own size in grey levels, which costs less than stopping early.
    """
    weights = colour.weights(model.color)
    lams = model.lam / (np.ones(1) if weights is None else weights**2)
    gain = 1 if model.psf is None else float(np.abs(model.psf).sum())
    stiffness = float(lams.max()) * gain**2
    dt = 1.9 / (stiffness + 4 * sum(w**2 for w in model.axis_weights) / math.sqrt(model.alpha))
    if budget is not None:
        dt = max(dt, min(5 / (float(lams.min()) * budget), 0.2, 1 / stiffness))
    return float(f"{dt:.3g}")
