"""What the loop asks of a method."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

from minsurf_cli.arrays import EVERYWHERE, Array, Window
from minsurf_cli.model.energy import area_element, duality_gap, energy, error_bound
from minsurf_cli.model.problem import Problem
from minsurf_cli.resources import Resources


class Measure(NamedTuple):
    energy: float
    error_bound: float | None


class Solver(ABC):
    """One method's state, and its step."""

    stride = 1  # iterations between two looks at the accuracy

    def __init__(self, problem: Problem, resources: Resources) -> None:
        self.problem = problem
        self.resources = resources
        self.iterations = 0

    def advance(self, count: int, unrelaxed_last: bool = True) -> None:
        """Take `count` steps. Only a step that is not over-relaxed can be judged."""
        for remaining in reversed(range(count)):
            self.resources.check()
            self.step(unrelaxed_last and remaining == 0)
            self.iterations += 1

    def set_lambda(self, lam: float) -> None:
        """Change λ and keep the iterate as a warm start. The schedule of step sizes restarts."""
        self.problem = replace(self.problem, lam=lam)
        self.iterations = min(self.iterations, self.stride)

    @abstractmethod
    def step(self, unrelaxed: bool) -> None: ...

    @abstractmethod
    def image(self) -> Array:
        """u, with any margin. Later steps leave the array alone."""

    def dual(self) -> Array:
        """A field with |p| ≤ 1, near the optimal one if u is."""
        slope = self.problem.grid.gradient(self.image())
        return slope / area_element(slope, self.problem.alpha)

    def energy(self, window: Window = EVERYWHERE) -> float:
        return energy(self.problem, self.image(), window)

    def measure(self) -> Measure:
        """The energy, and the proven bound. That holds only after an unrelaxed step."""
        total = self.energy()
        if not self.problem.is_strongly_convex:
            return Measure(total, None)
        gap = duality_gap(self.problem, self.image(), self.dual())
        return Measure(total, error_bound(self.problem, total, gap))
