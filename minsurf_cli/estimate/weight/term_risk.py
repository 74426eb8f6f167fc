"""The risk under any data term, floor and saturation level, in any number of axes."""

from dataclasses import replace

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.model import colour
from minsurf_cli.model.convolution import Convolution, fast_size
from minsurf_cli.model.model import Model
from minsurf_cli.resources import Resources
from minsurf_cli.solvers.base import Solver
from minsurf_cli.solvers.select import make_solver

_NUDGE = 0.02  # ε
_RIM = 2  # pixels of each brick that feel its seam, and are not counted
_ITERATIONS, _ITERATIONS_WITH_BLUR = (24, 16), (48, 24)  # from a cold start, and from a warm one


class TermRisk:
    """Stein's estimate of Σ (Ku − clean Ku)² over the known pixels, less a constant, at any λ.

    `bricks` are (channels, count, *shape) grey levels with any number of axes, `known` is
    (count, *shape), and `probe` is a draw of their noise. The bricks and their nudged twins lie in
    one periodic row, so that both meet the same steps (Ramani, Blu and Unser, 2008).
    """

    def __init__(
        self,
        bricks: Array,
        known: Array,
        probe: Array,
        model: Model,
        backend: str,
        resources: Resources,
    ) -> None:
        self._model, psf = replace(model, periodic=True), model.psf
        self._backend, self._resources = backend, resources
        ndim = known.ndim - 1
        counted = _without_rim(known)
        if model.saturation is not None:
            clipped = bricks >= model.saturation
            counted, probe = counted & ~clipped.any(axis=0), probe * ~clipped
        f = _row(bricks.astype(np.float32), ndim, psf, "edge")
        self._probe = _row(probe.astype(np.float32), ndim, psf)
        self._twins = np.concatenate([f, f + _NUDGE * self._probe], axis=-1)
        known = _row(known, ndim, psf)
        self._missing = None if known.all() else np.tile(~known, 2)
        self._counted = _row(counted, ndim, psf)
        self._blur = None if psf is None else Convolution(psf, self._twins.shape[1:], f.dtype)
        self._solvers: list[Solver] = []

    def __call__(self, lam: float) -> float:
        u = self._solved(lam)
        plain, nudged = np.split(self._blur(u) if self._blur else u, 2, axis=-1)
        residual = plain - self._twins[..., : plain.shape[-1]]
        terms = np.square(residual) + 2 / _NUDGE * self._probe * (nudged - plain)
        return float((terms * self._counted).sum(dtype=np.float64))

    def _solved(self, lam: float) -> Array:
        model, warm = replace(self._model, lam=lam), bool(self._solvers)
        for solver in self._solvers:
            solver.set_lambda(lam)
        if not warm:
            for channels in colour.surfaces(len(self._twins), model.color):
                problem = model.build_problem(self._twins[channels], self._missing)
                self._solvers.append(make_solver(problem, "pdm", self._backend, self._resources))
        for solver in self._solvers:
            solver.advance((_ITERATIONS_WITH_BLUR if self._blur else _ITERATIONS)[warm])
        return np.concatenate([model.restored(solver.image()) for solver in self._solvers])


def _row(bricks: Array, ndim: int, psf: Array | None, fill: str = "constant") -> Array:
    """(..., count, *shape) bricks side by side, with gaps that the blur cannot cross."""
    if psf is not None:
        sizes = zip(bricks.shape[-ndim:], psf.shape, strict=True)
        gaps = [fast_size(size + reach - 1) - size for size, reach in sizes]
        margins = [(0, 0)] * (bricks.ndim - ndim) + [(gap // 2, gap - gap // 2) for gap in gaps]
        bricks = np.pad(bricks, margins, fill)  # type: ignore[call-overload]
    return np.concatenate(np.moveaxis(bricks, -ndim - 1, 0), axis=-1)


def _without_rim(known: Array) -> Array:
    rims = [0, *(min(_RIM, size // 8) for size in known.shape[1:])]
    inner = tuple(slice(rim, size - rim) for rim, size in zip(rims, known.shape, strict=True))
    return np.pad(known[inner], [(rim, rim) for rim in rims])
