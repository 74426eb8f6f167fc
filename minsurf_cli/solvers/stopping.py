"""When to stop."""

import math
from typing import Protocol

import numpy as np

from minsurf_cli.arrays import Array, Window
from minsurf_cli.solvers.base import Measure, Solver

# A free margin settles slowly, and drags the frame's edge along by about this share of its move.
_MARGIN_PULL = 0.07
_USUAL_ITERATIONS = 64.0


class Rule(Protocol):
    """Looks at one solver every `stride` iterations."""

    stride: int
    expected: float  # the iterations that the whole run will take, as far as one can tell

    def is_met(self) -> bool: ...


class PaperRule:
    """max(‖u⁺ − u‖/‖u‖, |E⁺ − E|/|E|) ≤ tol."""

    stride = 1

    def __init__(self, solver: Solver, tol: float) -> None:
        self._solver, self._tol = solver, tol
        self.expected = math.inf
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
        self.expected = _USUAL_ITERATIONS

    def is_met(self) -> bool:
        done = self._solver.iterations
        if done < self._next_look:
            return False
        measure = self._solver.measure()
        assert measure.error_bound is not None
        excess = measure.error_bound / self._accuracy
        if excess <= 1:
            self.proof = measure
        self.expected = done * excess ** (2 / 3)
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
        self._movement, self._seen_at = Movement(solver), solver.iterations
        # Early on, the margin's slow drift hides under the faster moves inside the frame.
        self._earliest = 8 * solver.stride * any(map(any, solver.problem.margins))
        self._looks: list[tuple[float, float]] = []  # k, and k times the speed there
        self.expected = _USUAL_ITERATIONS

    def is_met(self) -> bool:
        done = self._solver.iterations
        if done < 1.2 * self._seen_at:
            return False
        k = (done + self._seen_at) / 2
        reach = k * self._movement.measure() / (done - self._seen_at)
        earlier = self._looks[-3:]
        self._seen_at, self._looks = done, [*earlier, (k, reach)]
        if not earlier or reach <= self._accuracy / 100:
            return bool(earlier)
        if done < self._earliest:
            return False
        # The least of several readings, since ripple can make any one of them look fast.
        beta = min(math.log(was / reach + 1e-9) / math.log(k / then) for then, was in earlier)
        # A u that is not slowing down may have any way to go. The 0.6 is calibrated on long runs.
        excess = 0.6 * reach / min(max(beta, 0.5), 1.5) / self._accuracy
        self.expected = done * max(excess, 1) ** (2 / 3)
        return beta > -0.5 and excess <= 1


class Movement:
    """How far a solver's iterate moves between looks. It keeps one copy, and works in strips."""

    def __init__(self, solver: Solver) -> None:
        self._solver, problem = solver, solver.problem
        self._last = np.empty((len(problem.f), *problem.shape), problem.f.dtype)
        solver.resources.map(
            lambda strip: solver.copy(strip, self._last[:, *strip]), solver.strips()
        )
        holes = 0 if problem.missing is None else int(np.count_nonzero(problem.missing))
        self._counts = np.array([problem.f.size, max(len(problem.f) * holes, 1), self._last.size])

    def measure(self) -> float:
        """The RMS move since the last look: of the frame, the holes or the margin, if larger."""
        sums = np.sum(self._solver.resources.map(self._sums, self._solver.strips()), axis=0)
        return float((np.sqrt(sums / self._counts) * [1, 1, _MARGIN_PULL]).max())

    def _sums(self, strip: Window) -> tuple[float, float, float]:
        problem, last = self._solver.problem, self._last[:, *strip]
        move = last.copy()
        self._solver.copy(strip, last)
        move -= last
        if problem.weights is not None:
            move /= problem.weights.astype(move.dtype).reshape(problem.lams.shape)
        *layers, rows, columns = problem.frame
        top, bottom = (
            min(max(end, strip[-2].start), strip[-2].stop) for end in (rows.start, rows.stop)
        )
        seen = move[:, *layers, top - strip[-2].start : bottom - strip[-2].start, columns]
        in_holes = 0.0
        if problem.missing is not None and top < bottom:
            in_holes = _squared_sum(
                seen[:, problem.missing[..., top - rows.start : bottom - rows.start, :]]
            )
        in_frame = _squared_sum(seen)
        return in_frame, in_holes, _squared_sum(move) if seen.size < move.size else in_frame


def _squared_sum(x: Array) -> float:
    return float(np.einsum("...i,...i->...", x, x).sum(dtype=np.float64))
