"""Chooses λ and α for any data term, floor and saturation level."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.sample import plane_kernel
from minsurf_cli.estimate.terms.photons import typical_light
from minsurf_cli.estimate.terms.windows import read_known, spread
from minsurf_cli.estimate.weight import Choice, choose_weight
from minsurf_cli.estimate.weight.search import minimise
from minsurf_cli.estimate.weight.sure import Risk
from minsurf_cli.model import holes
from minsurf_cli.model.data_terms import DataTerm, Poisson, SquaredError
from minsurf_cli.model.model import Model, four_digits
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources

_SIDE, _SAMPLES = 64, 60_000
_FACTOR, _REACH = 1.7, 30  # the search's first step and its limit, as factors on λ
_MOST_PULL = 3.0  # λ times the blurred noise; a lone pixel rises where the data pull by 3.4
_SPARSE = 15  # the typical light over the mean, from which an image is points on a sky
_DIM = 4.5  # the typical light over the noise, under which the whole image is smoothed alike
# √α over the objects' brightness, where that is at least so many times the noise.
_ROOT_ALPHA, _CLEAR = 0.08, 8.0
_ROUNDER, _ROUNDER_LAMBDA = 3.0, 0.7  # factors on √α and on λ
# The risk cannot see the staircases that the blur hides, so the larger α is allowed this much
# more of it, in units of the noise's variance.
_STAIRCASES = 0.005

Trial = Callable[[float], Risk]  # the risk at one α


def choose_term_weight(
    observations: Sequence[Observation],
    model: Model,
    resources: Resources,
    backend: str,
    sigma: float | None = None,
    alpha: float | None = None,
) -> Choice:
    """As `choose_weight`, whose choice for the squared error is the starting point.

    The terms are scaled so that λ carries over, and on most images a second search only adds
    scatter. On a field of points the floor and the term can change the best λ many times over.
    """
    model = replace(model, axis_weights=(1.0, 1.0))
    plain = replace(model, term=SquaredError(), floor=None, saturation=None)
    is_poisson, is_blurred = isinstance(model.term, Poisson), model.psf is not None
    if not (is_poisson or (is_blurred and model.floor is not None)):
        return choose_weight(observations, plain, resources, backend, sigma, alpha)
    model = replace(model, psf=plane_kernel(model.psf))
    patches, known = sample_squares(observations, model.psf)
    seen = patches[:, known]
    light = typical_light(seen)
    is_sparse = light > 0 and light > _SPARSE * (seen.mean() - np.quantile(seen, 0.05))
    # Saturated stars have flat tops, which the squared error would take for a fault of the PSF.
    if is_sparse and model.saturation is not None:
        plain = replace(plain, psf=None)
    choice = choose_weight(observations, plain, resources, backend, sigma, alpha)
    noise = choice.noise
    # Stein's lemma fails for a PSF's error and for compression, which follow the scene.
    is_white = all(part.spectrum.is_white for part in noise.components)
    if is_poisson and plain.psf is not None and light < _DIM * noise.level:
        curvature = max(mean_curvature(model.term, seen), 1)
        return replace(choice, lam=four_digits(choice.lam / curvature))
    may_round = alpha is None and is_poisson and is_blurred and model.color != "opponent"
    if not (light and noise.measurable and is_white and (is_sparse or may_round)):
        return choice
    probe = noise.probe(patches)

    def trial(alpha: float) -> Risk:
        return Risk(patches, known, probe, replace(model, alpha=alpha), backend, resources)

    if is_sparse:
        return _searched(choice, trial, _most_for_a_clean_sky(model, seen, probe[:, known]))
    return _rounded_off(choice, trial, light, float(np.square(probe[:, known]).mean()))


def _searched(choice: Choice, trial: Trial, most: float) -> Choice:
    """With the λ of least risk, up to `most`."""
    guess = min(choice.lam, most / 2)
    lam = minimise(trial(choice.alpha), guess, _FACTOR, min(_REACH, most / guess)).lam
    return replace(choice, lam=four_digits(lam), ran_away=False, contradicts_blur=False)


def _rounded_off(choice: Choice, trial: Trial, light: float, variance: float) -> Choice:
    """With a larger α: what a lens makes is round, where total variation would cut steps."""
    clarity = light / choice.noise.level / _CLEAR
    lam, alpha = choice.lam, (_ROOT_ALPHA * light * min(clarity, 1)) ** 2
    if alpha <= choice.alpha:
        return choice
    if clarity > 1:
        rounder = _ROUNDER_LAMBDA * lam, _ROUNDER**2 * alpha
        if trial(rounder[1])(rounder[0]) < trial(alpha)(lam) + _STAIRCASES * variance:
            lam, alpha = rounder
    return replace(choice, lam=four_digits(lam), alpha=four_digits(alpha))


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
    curvature = mean_curvature(model.term, values[sky])
    return _MOST_PULL / (curvature * sigma * float(np.linalg.norm(model.psf)))


def mean_curvature(term: DataTerm, values: Array) -> float:
    """How much more than the squared error the term weighs these values."""
    if not isinstance(term, Poisson):
        return 1.0
    return term.scale / max(float(values.mean()) - term.zero, term.scale / 10)


def sample_squares(
    observations: Sequence[Observation], kernel: Array | None
) -> tuple[Array, Array]:
    """(channels, count, height, width) windows of the planes, and their known pixels."""
    side = _SIDE if kernel is None else int(np.clip(5 * max(kernel.shape), _SIDE, 3 * _SIDE))
    patches, known = [], []
    for place in spread(observations, (1, side, side), _SAMPLES):
        values, seen = read_known(*place)
        known.append(np.asarray(seen.all(axis=0)))
        patches.append(holes.fill(values, ~known[-1]))
    return np.stack(patches, axis=1), np.array(known)
