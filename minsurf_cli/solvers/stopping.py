"""When to stop."""

import math
from typing import Protocol

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.solvers.base import Measure, Solver

# A free margin settles slowly, and drags the frame's edge along by about this share of its move.
_MARGIN_PULL = 0.07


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

    def __init__(self, solver: Solver, accuracy: float, max_iter: float = math.inf) -> None:
        self._solver, self._accuracy, self.stride = solver, accuracy, solver.stride
        self._next_look, self._last_look = 0.0, max_iter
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
        # The bound seldom falls faster than 1/k^2.5, so an earlier look would be wasted.
        self._next_look = min(done * min(excess**0.4, 3), self._last_look)
        return excess <= 1


class DriftRule:
    """An estimate of how far u has yet to move, for problems with no usable gap.

    If the error falls as 1/k^β, it is k/β times the speed of u, and β shows in how that speed
    falls. Missing pixels are also judged by themselves, or a hole would be lost in the mean.
    """

    def __init__(self, solver: Solver, accuracy: float) -> None:
        self._solver, self._accuracy, self.stride = solver, accuracy, solver.stride
        self._u, self._seen_at = solver.image(), solver.iterations
        # Early on, the margin's slow drift hides under the faster moves inside the frame.
        self._earliest = 0 if solver.problem.padded_f is solver.problem.f else 8 * solver.stride
        self._looks: list[tuple[float, float]] = []  # k, and k times the speed there

    def is_met(self) -> bool:
        done = self._solver.iterations
        if done < 1.2 * self._seen_at:
            return False
        u, k = self._solver.image(), (done + self._seen_at) / 2
        reach = k * self._size(u - self._u) / (done - self._seen_at)
        earlier = self._looks[-3:]
        self._u, self._seen_at, self._looks = u, done, [*earlier, (k, reach)]
        if not earlier or reach <= self._accuracy / 100:
            return bool(earlier)
        if done < self._earliest:
            return False
        # The least of several readings, since ripple can make any one of them look fast.
        beta = min(math.log(was / reach + 1e-9) / math.log(k / then) for then, was in earlier)
        # A u that is not slowing down may have any way to go. The 0.6 is calibrated on long runs.
        return beta > -0.5 and 0.6 * reach / min(max(beta, 0.5), 1.5) <= self._accuracy

    def _size(self, move: Array) -> float:
        problem = self._solver.problem
        if problem.weights is not None:
            move /= problem.weights.astype(move.dtype).reshape(problem.lams.shape)
        seen = move[:, *problem.frame]
        sizes = [_rms(seen)]
        if problem.missing is not None:
            sizes.append(_rms(seen[:, problem.missing]))
        if seen.size < move.size:
            sizes.append(_MARGIN_PULL * _rms(move))
        return max(sizes)


def _rms(x: Array) -> float:
    return math.sqrt(_squared_sum(x) / max(x.size, 1))


def _squared_sum(x: Array) -> float:
    return float(np.einsum("...i,...i->...", x, x).sum(dtype=np.float64))
