"""Chooses λ, α and the weight along Z together, for a volume."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise import NoiseModel
from minsurf_cli.estimate.weight.bricks import Brick, BrickRisk, sample_bricks
from minsurf_cli.estimate.weight.search import minimise
from minsurf_cli.model.grid import Grid, squared_length
from minsurf_cli.model.model import Model, four_digits
from minsurf_cli.model.observation import Observation
from minsurf_cli.records import frozen
from minsurf_cli.resources import Resources

_FIRST_REACH, _LATER_REACH = 300, 6  # how far λ may lie from its guess, as a factor
_FIRST_Z_WEIGHTS, _Z_WEIGHTS, _Z_STEP = (0.2, 1.5), (0.02, 4.0), 1.7
_COSTLY_VOXELS = 500_000
_ROOT_ALPHAS = (0.02, 0.25, 1, 4, 16)  # times the noise: from total variation to nearly quadratic


@frozen
class _Trial:
    """A model at its best λ."""

    model: Model
    risk: float
    images: list[Array]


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
    search = _Search(bricks, backend, resources)
    if free_alpha:
        model = replace(model, alpha=(_ROOT_ALPHAS[0] * noise.level) ** 2)
    if free_z_weight:
        model = _with_z_weight(model, float(np.clip(model.axis_weights[0], *_FIRST_Z_WEIGHTS)))
    best = search.best_lambda(model, 1.4 if model.psf is None else 2.5, _FIRST_REACH)
    if free_alpha:
        alphas = [(root * noise.level) ** 2 for root in _ROOT_ALPHAS[1:]]
        best = search.descend(best, lambda m, alpha: replace(m, alpha=alpha), alphas)
    if free_z_weight and not _is_costly(bricks[0], model):
        start, first = best, best.model.axis_weights[0]
        for step in _Z_STEP, 1 / _Z_STEP:
            weights = [
                w for n in range(1, 9) if _Z_WEIGHTS[0] < (w := first * step**n) < _Z_WEIGHTS[1]
            ]
            if best is start:
                best = search.descend(start, _with_z_weight, weights)
    chosen = replace(best.model, lam=four_digits(best.model.lam))
    return replace(chosen, alpha=four_digits(chosen.alpha)) if free_alpha else chosen


@frozen
class _Search:
    bricks: list[Brick]
    backend: str
    resources: Resources

    def best_lambda(self, model: Model, factor: float, reach: float) -> _Trial:
        risk = BrickRisk(self.bricks, model, self.backend, self.resources)
        least = minimise(risk, model.lam, factor, reach)
        return _Trial(replace(model, lam=least.lam), least.risk, risk.images)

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


def _is_costly(brick: Brick, model: Model) -> bool:
    """A large PSF makes every trial slow. The Z weight gains least, so it keeps its first guess."""
    reach = 1 if model.psf is None else np.array(model.psf.shape)
    return bool(np.prod(np.add(brick.values.shape[1:], reach)) > _COSTLY_VOXELS)


def _pull(model: Model, images: list[Array]) -> float:
    """Σ |∇u|²/sqrt(α + |∇u|²): how hard the surface pulls on u. The best λ goes with it."""
    grid = Grid(images[0].shape[1:], False, model.axis_weights)
    squares = np.array([squared_length(grid.gradient(image)) for image in images], np.float64)
    return float((squares / np.sqrt(model.alpha + squares + 1e-30)).sum()) or 1.0


def _with_z_weight(model: Model, weight: float) -> Model:
    return replace(model, axis_weights=(four_digits(weight), *model.axis_weights[1:]))
