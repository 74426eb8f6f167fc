"""The local scheme on the compiled kernel."""

import numpy as np

from minsurf_cli.arrays import EVERYWHERE, Array, Window, whole
from minsurf_cli.model.energy import error_bound
from minsurf_cli.model.problem import Problem
from minsurf_cli.resources import Resources
from minsurf_cli.solvers.base import Measure
from minsurf_cli.solvers.native import _kernels, blocks
from minsurf_cli.solvers.native.blocks import Block
from minsurf_cli.solvers.pdm.local import LocalScheme

_ROW_BYTES = 48_000  # so that the rows under one sweep stay in a 512 KB cache
_LEAST_SAMPLES = 32_768  # a smaller block is not worth waking a thread for
_MOST_SAMPLES = 2_000_000  # a larger one would keep Ctrl-C waiting


class NativeLocalPdm(LocalScheme):
    def __init__(self, problem: Problem, resources: Resources, taps: Array | None) -> None:
        super().__init__(problem, resources, taps)
        dtype, channels = problem.f.dtype, len(problem.f)
        self._taps = None if taps is None else taps.astype(dtype)
        # An error at a block's edge moves this far in an iteration, and a measure sees as far.
        creep = 1 if taps is None else max(1, taps.shape[1] - 1)
        self._depth = self.stride if creep == 1 else self.stride // 2
        halo = (self._depth + 1) * creep
        planes = (4 if taps is None else 5) * channels + 1

        height, width = problem.shape
        across = -(-width // max(256, _ROW_BYTES // (planes * dtype.itemsize)))
        columns = blocks.cut_axis(width, across, halo, problem.periodic)
        self._wraps = problem.periodic and len(columns) == 1
        if self._wraps:  # The kernel joins the ends of a whole row by itself.
            columns = [blocks.Extent(slice(0, width), 0, 0)]
        threads = max(1, min(resources.threads, problem.f.size // _LEAST_SAMPLES))
        down = threads * -(-problem.f.size // (len(columns) * threads * _MOST_SAMPLES))
        rows = blocks.cut_axis(height, down, halo, problem.periodic)

        self._rows = blocks.allocate(rows, columns, planes, _kernels.PAD, dtype)
        self._columns = [list(column) for column in zip(*self._rows, strict=True)]
        self._blocks = [block for row in self._rows for block in row]
        self._u, self._f = slice(channels), slice(3 * channels, 4 * channels)
        start, observed = problem.start, problem.observed
        resources.map(lambda block: self._load(block, start, observed), self._blocks)
        self._halos_last = 0  # iterations before the halos must be copied
        self._copy_halos()

    def advance(self, count: int, unrelaxed_last: bool = True) -> None:
        steps = self.steps(count, unrelaxed_last)
        while len(steps):
            if not self._halos_last:
                self._copy_halos()
            now, steps = steps[: self._halos_last], steps[self._halos_last :]
            self._sweep(now)

    def step(self, unrelaxed: bool) -> None:
        self.advance(1, unrelaxed)

    def image(self) -> Array:
        u = np.empty((len(self.problem.f), *self.problem.shape), self.problem.f.dtype)
        self.resources.map(lambda b: np.copyto(u[:, *b.owned], b.inner(self._u)), self._blocks)
        return u

    def energy(self, window: Window = EVERYWHERE) -> float:
        return self._sums(window)[0]

    def measure(self) -> Measure:
        energy, gap = self._sums(EVERYWHERE)
        bound = error_bound(self.problem, energy, gap) if self.problem.is_strongly_convex else None
        return Measure(energy, bound)

    def _load(self, block: Block, start: Array, observed: Array | None) -> None:
        block.inner(self._u)[:] = block.inner(self._f)[:] = start[:, *block.owned]
        if observed is not None:
            np.copyto(block.inner(self._f), np.nan, where=~observed[block.owned])

    def _sweep(self, steps: Array) -> None:
        self.resources.map(lambda block: _kernels.sweep(self._describe(block), steps), self._blocks)
        self.iterations += len(steps)
        self._halos_last -= len(steps)

    def _copy_halos(self) -> None:
        if len(self._columns) > 1:
            self.resources.map(blocks.copy_halos_across, self._rows)
        self.resources.map(blocks.copy_halos_down, self._columns)
        self._halos_last = self._depth

    def _describe(self, block: Block) -> "_kernels._Block":
        lams, alpha = self.problem.lams.ravel(), self.problem.alpha
        return block.samples, block.columns.size, self._wraps, lams, alpha, self._taps

    def _sums(self, window: Window) -> tuple[float, float]:
        """Energy and gap. Sums are kept by row, so that the total ignores how rows were shared."""
        height, width = self.problem.shape
        window = window or whole(self.problem.shape)
        rows, columns = slice(*window[0].indices(height)), slice(*window[1].indices(width))
        sums = np.zeros((len(self._columns), height, 2))

        def measure(index: int) -> None:
            block = self._blocks[index]
            (top, bottom), (left, right) = block.rows.local(rows), block.columns.local(columns)
            if top < bottom and left < right:
                out = sums[index % len(sums), max(rows.start, block.rows.owned.start) :]
                _kernels.measure(
                    self._describe(block), (top, bottom), (left, right), out[: bottom - top]
                )

        self.resources.map(measure, range(len(self._blocks)))
        energy, gap = sums.sum(axis=(0, 1)).tolist()
        return energy, gap
