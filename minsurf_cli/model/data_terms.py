"""Data terms: what it costs for a blurred pixel v to differ from the observed f."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from minsurf_cli.arrays import Array


class DataTerm(ABC):
    """A convex cost φ(v, f) of each sample, in grey levels. The energy holds λ·Σ φ(Ku, f)."""

    name: ClassVar[str]  # its value of the `noise` setting
    # Whether φ curves at least as much as (v − f)²/2. Only then does a duality gap bound the error.
    is_strongly_convex: ClassVar[bool] = False

    @abstractmethod
    def value(self, v: Array, f: Array) -> Array:
        """φ(v, f), which is 0 where v = f."""

    @abstractmethod
    def prox(self, v: Array, f: Array, step: Array | float) -> Array:
        """The x that minimises step·φ(x, f) + (x − v)²/2."""


@dataclass(frozen=True)
class SquaredError(DataTerm):
    """φ = (v − f)²/2, the paper's term: the likelihood of Gaussian noise."""

    name = "gaussian"
    is_strongly_convex = True

    def value(self, v: Array, f: Array) -> Array:
        return (v - f) ** 2 / 2

    def prox(self, v: Array, f: Array, step: Array | float) -> Array:
        return v - step / (1 + step) * (v - f)
