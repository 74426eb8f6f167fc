"""When to stop."""

import math
from typing import Protocol

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.solvers.base import Measure, Solver


class Rule(Protocol):
    """Looks at one solver every `stride` iterations."""

    stride: int

    def is_met(self) -> bool: ...


class PaperRule:
    """max(‖u⁺ − u‖/‖u‖, |E⁺ − E|/|E|) ≤ tol."""

    stride = 1

    def __init__(self, solver: Solver, tol: float) -> None:
        self._solver, self._tol = solver, tol
        self._u, self._energy = solver.image(), solver.energy()

    def is_met(self) -> bool:
        u, energy = self._u, self._energy
        self._u, self._energy = self._solver.image(), self._solver.energy()
        return (
            self._solver.iterations > 1  # A primal-dual method's first step leaves u = f.
            and abs(self._energy - energy) <= self._tol * abs(energy)
            and _squared_sum(self._u - u) <= self._tol**2 * _squared_sum(u)
        )


class GapRule:
    """The duality gap proves that u is within `accuracy` of the minimiser."""

    def __init__(self, solver: Solver, accuracy: float) -> None:
        self._solver, self._accuracy, self.stride = solver, accuracy, solver.stride
        self._next_look = 0.0
        self.proof: Measure | None = None

    def is_met(self) -> bool:
        done = self._solver.iterations
        if done < self._next_look:
            return False
        measure = self._solver.measure()
        assert measure.error_bound is not None
        excess = measure.error_bound / self._accuracy
        if excess <= 1:
            self.proof = measure
        # The bound seldom falls faster than 1/k³, so an earlier look would be wasted.
        self._next_look = done * min(excess ** (1 / 3), 3)
        return excess <= 1


class DriftRule:
    """An estimate of how far u has yet to move, for problems with no usable gap.

    If the error falls as 1/k^β, it is k/β times the speed of u, and β shows in how that speed
    falls. Missing pixels are also judged by themselves, or a hole would be lost in the mean.
    """

    def __init__(self, solver: Solver, accuracy: float) -> None:
        self._solver, self._accuracy, self.stride = solver, accuracy, solver.stride
        self._u, self._seen_at = self._visible(), solver.iterations
        self._speed, self._speed_at = 0.0, 0.0

    def is_met(self) -> bool:
        done = self._solver.iterations
        if done < 1.2 * self._seen_at:
            return False
        u = self._visible()
        speed, midway = self._size(u - self._u) / (done - self._seen_at), (done + self._seen_at) / 2
        earlier, earlier_at = self._speed, self._speed_at
        self._u, self._seen_at, self._speed, self._speed_at = u, done, speed, midway
        if not (speed and earlier):
            return bool(earlier_at) and not speed
        beta = math.log(earlier / speed) / math.log(midway / earlier_at) - 1
        return speed * midway / min(max(beta, 0.5), 1.5) <= self._accuracy

    def _visible(self) -> Array:
        problem = self._solver.problem
        u = self._solver.image()[:, *problem.frame]
        return u if problem.weights is None else u / problem.weights.astype(u.dtype)[:, None, None]

    def _size(self, move: Array) -> float:
        missing = self._solver.problem.missing
        parts = [move] if missing is None else [move, move[:, missing]]
        return max(math.sqrt(_squared_sum(part) / max(part.size, 1)) for part in parts)


def _squared_sum(x: Array) -> float:
    return float(np.einsum("...i,...i->...", x, x).sum(dtype=np.float64))
