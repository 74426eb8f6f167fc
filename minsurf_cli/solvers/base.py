"""What the loop asks of a method."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

from minsurf_cli.arrays import EVERYWHERE, Array, Window
from minsurf_cli.model.differences import gradient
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

    def advance(self, count: int, land: bool = True) -> None:
        """Take `count` steps. With `land` the last is not over-relaxed, so it can be judged."""
        for remaining in reversed(range(count)):
            self.resources.check()
            self.step(land and remaining == 0)
            self.iterations += 1

    def reweigh(self, lam: float) -> None:
        """Go on from the present state with another λ. The count falls back, so steps grow."""
        self.problem = replace(self.problem, lam=lam)
        self.iterations = min(self.iterations, self.stride)

    @abstractmethod
    def step(self, land: bool) -> None: ...

    @abstractmethod
    def image(self) -> Array:
        """u, with any margin. Later steps leave the array alone."""

    def dual(self) -> Array:
        """A field with |p| ≤ 1, near the optimal one if u is."""
        slope = gradient(self.image(), self.problem.periodic)
        return slope / area_element(slope, self.problem.alpha)

    def energy(self, window: Window = EVERYWHERE) -> float:
        return energy(self.problem, self.image(), window)

    def measure(self) -> Measure:
        """The bound holds only after a step that landed."""
        total = self.energy()
        if not self.problem.is_denoising:
            return Measure(total, None)
        gap = duality_gap(self.problem, self.image(), self.dual())
        return Measure(total, error_bound(self.problem, total, gap))
