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
from minsurf_cli.estimate.weight.term_risk import TermRisk
from minsurf_cli.model import holes
from minsurf_cli.model.data_terms import Poisson, SquaredError
from minsurf_cli.model.model import Model
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources

_SIDE, _SAMPLES = 64, 60_000
_FACTOR, _REACH = 1.7, 30  # the search's first step and its limit, as factors on λ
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
    bricks, known = sample_bricks(observations, model.psf)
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


def sample_bricks(observations: Sequence[Observation], kernel: Array | None) -> tuple[Array, Array]:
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
