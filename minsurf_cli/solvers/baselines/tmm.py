"""The time-marching baseline."""

import math

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.model.differences import divergence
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

    def step(self, land: bool) -> None:
        curvature = divergence(self.dual(), self.problem.periodic)
        self.u = self.u - self.dt * (self.problem.data_gradient(self.u) - curvature)

    def image(self) -> Array:
        return self.u


def default_dt(lams: Array, alpha: float, kernel: Array | None, budget: int | None) -> float:
    """The stable step, unless `budget` iterations of it would end far from the minimiser.

    Then it is the step that shrinks the error e⁵-fold in that many, up to 0.2. Such a step chatters
    by about its own size in grey levels, which costs less than stopping early.
    """
    stiffness = float(lams.max()) * (1 if kernel is None else float(np.abs(kernel).sum()) ** 2)
    dt = 1.9 / (stiffness + 8 / math.sqrt(alpha))
    if budget is not None:
        dt = max(dt, min(5 / (float(lams.min()) * budget), 0.2, 1 / stiffness))
    return float(f"{dt:.3g}")
