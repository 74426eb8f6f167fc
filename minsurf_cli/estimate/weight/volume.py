"""Chooses λ, α and the weight along Z together, for a volume."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise import NoiseModel
from minsurf_cli.estimate.weight.bricks import Brick, BrickRisk, sample_bricks
from minsurf_cli.estimate.weight.search import minimise
from minsurf_cli.estimate.weight.terms import mean_curvature
from minsurf_cli.model.grid import Grid, squared_length
from minsurf_cli.model.model import Model, four_digits
from minsurf_cli.model.observation import Observation
from minsurf_cli.records import frozen
from minsurf_cli.resources import Resources

_FIRST_REACH, _LATER_REACH = 300, 6  # how far λ may lie from its guess, as a factor
_FIRST_Z_WEIGHTS, _Z_WEIGHTS, _Z_STEP = (0.2, 1.5), (0.02, 3.0), 1.7
_CORE_REACH = (8, 12, 12)  # of a PSF, in voxels
# λ times the noise as the blur passes it back. From here on, noise is raised into lone voxels.
_MOST_PULL = 6.0
# √α over the noise: from total variation to nearly quadratic.
_ROOT_ALPHAS, _ROOT_ALPHAS_WITH_BLUR = (0.02, 0.25, 1, 4, 16), (0.02, 0.7, 4)
# The risk sees u only through the blur, and so misses some of the noise that a high λ amplifies.
_MARGIN_WITH_BLUR = 0.65


@frozen
class _Trial:
    """A model at its best λ."""

    model: Model
    risk: float
    images: list[Array]
    is_held: bool = False  # whether λ is at its limit, with the risk still falling


def choose_for_volume(
    volumes: Sequence[Observation],
    model: Model,
    noise: NoiseModel,
    backend: str,
    resources: Resources,
    free_alpha: bool,
    free_z_weight: bool,
) -> Model:
    """The model of least estimated error. It starts from `model`, whose λ suits single planes.

    The spacing is only a first guess at the Z weight: thick slices can be unlike their neighbours,
    and a blur along Z makes thin ones alike.
    """
    bricks = sample_bricks(volumes, noise, model.psf is not None)
    if not bricks or (model.psf is None and not noise.measurable):
        return model
    search, (core, share) = _Search(bricks, backend, resources), _core_of(model.psf)
    whole, model = model, _scaled(replace(model, psf=core), share)
    roots = _ROOT_ALPHAS if core is None else _ROOT_ALPHAS_WITH_BLUR
    first_alpha, *alphas = ((root * noise.level) ** 2 for root in roots)
    if free_alpha:
        model = replace(model, alpha=first_alpha)
    if free_z_weight:
        model = _with_z_weight(model, float(np.clip(model.axis_weights[0], *_FIRST_Z_WEIGHTS)))
    best = search.best_lambda(model, 1.4 if core is None else 2.5, _FIRST_REACH)
    if free_alpha and not best.is_held:
        best = search.descend(best, lambda m, alpha: replace(m, alpha=alpha), alphas)
    if free_z_weight and not best.is_held:
        # A blur hides most of what the Z weight does, so the spacing's word then counts for more.
        best = search.best_z_weight(best, steps=8 if core is None else 1)
    found = _scaled(best.model, 1 / share)
    if core is not None and not best.is_held:
        found = replace(found, lam=_MARGIN_WITH_BLUR * found.lam)
    alpha = four_digits(found.alpha) if free_alpha else whole.alpha
    return replace(found, psf=whole.psf, lam=four_digits(found.lam), alpha=alpha)


def _core_of(psf: Array | None) -> tuple[Array | None, float]:
    """The middle of a PSF, and its share of the light.

    A whole widefield PSF is larger than a brick, and would make each trial ten times as slow.
    What the rest spreads is a smooth haze, which passes for part of the scene.
    """
    if psf is None:
        return None, 1.0
    reaches = zip(np.array(psf.shape) // 2, _CORE_REACH, strict=True)
    core = psf[tuple(slice(max(centre - by, 0), centre + by + 1) for centre, by in reaches)]
    share = float(core.sum())
    return (core / share, share) if np.square(core).sum() > np.square(psf).sum() / 2 else (psf, 1.0)


def _scaled(model: Model, gain: float) -> Model:
    """The model whose u is `gain` times this one's."""
    return replace(model, lam=model.lam * gain, alpha=model.alpha * gain**2)


@frozen
class _Search:
    bricks: list[Brick]
    backend: str
    resources: Resources

    def best_lambda(self, model: Model, factor: float, reach: float) -> _Trial:
        risk = BrickRisk(self.bricks, model, self.backend, self.resources)
        seen: dict[float, float] = {}

        def held(lam: float) -> float:
            """The risk, which is taken to rise once λ has passed its limit."""
            if seen and lam > max(seen) > self._most(model, risk.misfit):
                return seen[max(seen)] + 1e-6 * abs(seen[max(seen)])
            return seen.setdefault(lam, risk(lam))

        least = minimise(held, model.lam, factor, reach)
        most = self._most(model, risk.misfit)
        chosen = replace(model, lam=min(least.lam, most))
        return _Trial(chosen, least.risk, risk.images, least.lam > most)

    def _most(self, model: Model, misfit: float) -> float:
        """A limit on λ under a blur, where the risk cannot see all that a high λ does.

        What the model leaves unexplained counts as noise, so an inexact PSF lowers the limit.
        """
        if model.psf is None or not misfit:
            return math.inf
        curvature = np.mean([mean_curvature(model.term, brick.values) for brick in self.bricks])
        return _MOST_PULL / float(curvature * misfit * np.linalg.norm(model.psf))

    def best_z_weight(self, start: _Trial, steps: int) -> _Trial:
        """Steps upward, or if that is no better, downward."""
        for step in _Z_STEP, 1 / _Z_STEP:
            weights = (start.model.axis_weights[0] * step ** (n + 1) for n in range(steps))
            allowed = [weight for weight in weights if _Z_WEIGHTS[0] < weight < _Z_WEIGHTS[1]]
            if (best := self.descend(start, _with_z_weight, allowed)) is not start:
                return best
        return start

    def descend(
        self, best: _Trial, change: Callable[[Model, float], Model], values: list[float]
    ) -> _Trial:
        """Try `values` of one parameter in turn, for as long as each is better than the last."""
        for value in values:
            model = change(best.model, value)
            lam = model.lam * _pull(model, best.images) / _pull(best.model, best.images)
            trial = self.best_lambda(replace(model, lam=lam), 1.5, _LATER_REACH)
            if trial.risk >= best.risk:
                break
            best = trial
        return best


def _pull(model: Model, images: list[Array]) -> float:
    """Σ |∇u|²/sqrt(α + |∇u|²): how hard the surface pulls on u. The best λ goes with it."""
    grid = Grid(images[0].shape[1:], False, model.axis_weights)
    squares = np.array([squared_length(grid.gradient(image)) for image in images], np.float64)
    return float((squares / np.sqrt(model.alpha + squares + 1e-30)).sum()) or 1.0


def _with_z_weight(model: Model, weight: float) -> Model:
    return replace(model, axis_weights=(four_digits(weight), *model.axis_weights[1:]))
