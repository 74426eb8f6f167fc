"""The loop that every method runs in: stopping, progress, timing and history."""

import math
import time
from typing import NamedTuple

from minsurf_cli.errors import InputError
from minsurf_cli.records import frozen
from minsurf_cli.solvers.base import Measure, Solver
from minsurf_cli.solvers.stopping import GapRule, Rule


class Record(NamedTuple):
    iteration: int
    time_s: float
    energy: float
    error_bound: float | None


@frozen
class Ending:
    converged: bool
    measure: Measure
    history: list[Record]


def run(solver: Solver, rule: Rule, max_iter: int, history: bool = False) -> Ending:
    """Step until `rule` is met or `max_iter` is reached. Recording changes no result."""
    recorder = _Recorder(solver) if history else None
    converged, share = False, 0.0
    while not converged and solver.iterations < max_iter:
        (recorder or solver).advance(min(rule.stride, max_iter - solver.iterations))
        converged = rule.is_met()
        total = min(max(rule.expected, 1.1 * solver.iterations), max_iter)
        share = 1.0 if converged else max(share, solver.iterations / total)
        solver.resources.report(share)
    measure = (rule.proof if isinstance(rule, GapRule) else None) or solver.measure()
    if not math.isfinite(measure.energy):
        raise InputError("the iteration overflowed: lower dt, or check data_range")
    return Ending(converged, measure, recorder.records if recorder else [])


class _Recorder:
    """Advances one step at a time, and keeps its own measuring off the clock."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._origin = time.perf_counter()
        self.records: list[Record] = []

    def advance(self, count: int) -> None:
        for remaining in reversed(range(count)):
            self._solver.advance(1, unrelaxed_last=not remaining)
            paused = time.perf_counter()
            energy, bound = (self._solver.energy(), None) if remaining else self._solver.measure()
            self.records.append(
                Record(self._solver.iterations, paused - self._origin, energy, bound)
            )
            self._origin += time.perf_counter() - paused
