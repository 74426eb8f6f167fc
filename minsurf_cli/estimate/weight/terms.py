"""Chooses λ and α for any data term, floor and saturation level."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.sample import plane_kernel
from minsurf_cli.estimate.terms.photons import typical_light
from minsurf_cli.estimate.terms.windows import read_known, spread
from minsurf_cli.estimate.weight import Choice, choose_weight
from minsurf_cli.estimate.weight.search import minimise
from minsurf_cli.model import colour, holes
from minsurf_cli.model.convolution import Convolution, fast_size
from minsurf_cli.model.data_terms import Poisson, SquaredError
from minsurf_cli.model.model import Model
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources
from minsurf_cli.solvers.base import Solver
from minsurf_cli.solvers.select import make_solver

_SIDE, _SAMPLES = 64, 60_000
_FACTOR, _REACH = 1.7, 30  # the search's first step and its limit, as factors on λ
_NUDGE = 0.02  # ε
_RIM = 2  # pixels of each brick that feel its seam, and are not counted
_ITERATIONS = 48, 24  # from a cold start, and from a warm one
# √α over the objects' brightness, where that is at least so many times the noise.
_ROOT_ALPHA, _CLEAR = 0.08, 8.0
_MOST_PULL = 3.0  # λ times the blurred noise; a lone pixel rises where the data pull by 3.4
_SPARSE = 20  # the typical light over the mean, from which only the sky is worth smoothing
_ROUNDER = 3.0  # a factor on √α
# The risk cannot see the staircases that the blur hides, so the larger α is allowed this much
# more of it, in units of the noise's variance.
_STAIRCASES = 0.005


def choose_term_weight(
    observations: Sequence[Observation],
    model: Model,
    resources: Resources,
    backend: str,
    sigma: float | None = None,
    alpha: float | None = None,
    psf_is_estimate: bool = False,
) -> Choice:
    """As `choose_weight`, whose choice for the squared error is the starting point.

    The terms are scaled so that λ carries over, and with no blur a further search gains nothing.
    Under a blur a floor can change the best λ many times over, so the true model's risk decides.
    """
    flat = replace(model, axis_weights=(1.0, 1.0))
    plain = replace(flat, term=SquaredError(), floor=None, saturation=None)
    is_poisson, is_blurred = isinstance(model.term, Poisson), model.psf is not None
    # Saturated stars have flat tops, which the squared error would take for a fault of the PSF.
    if is_poisson and model.saturation is not None and not psf_is_estimate:
        plain = replace(plain, psf=None)
    choice = choose_weight(observations, plain, resources, backend, sigma, alpha, psf_is_estimate)
    model, noise = replace(flat, psf=plane_kernel(model.psf)), choice.noise
    is_bounded = model.floor is not None or model.saturation is not None
    # Stein's lemma fails for a PSF's error and for compression, which follow the scene.
    is_white = all(part.spectrum.is_white for part in noise.components)
    if psf_is_estimate or not (noise.measurable and is_white):
        return choice
    if not (is_poisson or (is_bounded and is_blurred)):
        return choice
    bricks, known = _sample(observations, model.psf)
    if not known.any():
        return choice
    seen = bricks[:, known]
    light = typical_light(seen)
    if not is_blurred and light < _SPARSE * (seen.mean() - np.quantile(seen, 0.05)):
        return choice
    probe = noise.probe(bricks)

    def risk_at(alpha: float) -> TermRisk:
        return TermRisk(bricks, known, probe, replace(model, alpha=alpha), backend, resources)

    may_round = alpha is None and is_poisson and is_blurred
    clarity, alpha = light / noise.level / _CLEAR, choice.alpha
    if may_round:  # What a lens makes is round, where total variation would cut steps.
        alpha = max(alpha, (_ROOT_ALPHA * light * min(clarity, 1)) ** 2)
    most = _most_for_a_clean_sky(model, seen, probe[:, known])
    guess = min(choice.lam, most / _FACTOR)
    reach = min(_REACH, most / guess)
    lam, risk = minimise(risk_at(alpha), guess, _FACTOR, reach if reach > 2 else 2)
    if may_round and clarity > 1 and lam < most:
        allowance = _STAIRCASES * float(np.square(probe[:, known]).sum())
        if risk_at(_ROUNDER**2 * alpha)(0.75 * lam) < risk + allowance:
            lam, alpha = 0.75 * lam, _ROUNDER**2 * alpha
    if lam > 0.7 * _REACH * guess:
        return replace(choice, ran_away=True)
    if lam >= most and may_round:
        alpha = choice.alpha
    return replace(
        choice, lam=_rounded(min(lam, most)), alpha=_rounded(alpha) if may_round else alpha
    )


def _most_for_a_clean_sky(model: Model, values: Array, probe: Array) -> float:
    """The λ above which the noise of a sky on the floor would be sharpened into false stars.

    The risk would go on, since the error of the brightest points outweighs them all.
    """
    if model.psf is None or model.floor is None:
        return math.inf
    sky = values <= np.median(values)
    sigma = float(np.sqrt(np.square(probe[sky]).mean()))
    if not sigma or np.median(values) > model.floor + sigma:
        return math.inf
    term = model.term
    curvature = term.scale / max(model.floor - term.zero, sigma) if isinstance(term, Poisson) else 1
    return _MOST_PULL / (curvature * sigma * float(np.linalg.norm(model.psf)))


def _sample(observations: Sequence[Observation], kernel: Array | None) -> tuple[Array, Array]:
    """(channels, count, height, width) windows of the planes, and their known pixels."""
    side = _SIDE if kernel is None else int(np.clip(5 * max(kernel.shape), _SIDE, 3 * _SIDE))
    bricks, known = [], []
    for place in spread(observations, (1, side, side), _SAMPLES):
        values, seen = read_known(*place)
        known.append(seen.all(axis=0))
        bricks.append(holes.fill(values, ~known[-1]))
    return np.stack(bricks, axis=1), np.array(known)


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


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
            solver.advance(_ITERATIONS[warm])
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
