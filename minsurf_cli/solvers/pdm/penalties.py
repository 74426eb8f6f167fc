"""The spectral scheme's penalties. Any positive ones converge; these take few iterations."""

import math
from typing import NamedTuple

from minsurf_cli.model.problem import Problem
from minsurf_cli.solvers.base import Solver
from minsurf_cli.solvers.pdm.steps import buried_share, stiffness


class Penalties(NamedTuple):
    sigma: float  # on the slope
    mu_over_lam: float  # on the blurred image
    nu: float  # on the floor


class PenaltySchedule:
    def __init__(self, problem: Problem, is_split: bool) -> None:
        self._problem, self._is_split = problem, is_split

    def first(self) -> Penalties:
        """A large μ fits observed pixels soon; a small one lets unobserved ones move."""
        problem = self._problem
        sigma, lam = 11 / problem.contrast, stiffness(problem)
        exposed = 1 if problem.missing is None else 1 - buried_share(problem.missing)
        share = lam / problem.lam * min(0.1, 1.3 * exposed * math.sqrt(sigma / lam))
        return Penalties(
            sigma, share if self._is_split else 1.0, 0.0 if problem.floor is None else 0.3 * sigma
        )

    def revised(self, solver: Solver) -> Penalties | None:
        """σ grows at each power of two, because the errors that remain are on ever lower edges."""
        done = solver.iterations + 1
        if done < 32 or done.bit_count() > 1:
            return None
        first = self.first()
        return first._replace(sigma=first.sigma * math.sqrt(1 + done / 64))
