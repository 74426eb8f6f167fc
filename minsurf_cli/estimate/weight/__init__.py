"""Chooses λ and α with no reference: models the noise, then minimises the estimated risk."""

from collections.abc import Sequence
from dataclasses import replace

from minsurf_cli.estimate.noise.measure import measure, with_sigma
from minsurf_cli.estimate.noise.model import NoiseModel
from minsurf_cli.estimate.sample import plane_kernel
from minsurf_cli.estimate.weight.trials import REACH, ROOT_ALPHA, best_weights
from minsurf_cli.model.model import Model, four_digits
from minsurf_cli.model.observation import Observation
from minsurf_cli.records import frozen
from minsurf_cli.resources import Resources


@frozen
class Choice:
    """λ, α and σ, each to four digits, and the noise model behind them."""

    lam: float
    alpha: float
    sigma: float
    noise: NoiseModel
    measured_sigma: float  # the level that the image showed, even where σ was given
    ran_away: bool = False  # the risk had no minimum in reach, so λ is only a first guess
    contradicts_blur: bool = False  # the image has detail that the blur could not have passed


def choose_weight(
    observations: Sequence[Observation],
    model: Model,
    resources: Resources,
    backend: str,
    sigma: float | None = None,
    alpha: float | None = None,
) -> Choice:
    """The best λ for planes that share `model`. A given `sigma` or `alpha` is kept."""
    found, kernel = measure(observations, model, resources), plane_kernel(model.psf)
    patches, measured = found.patches, found.noise.level
    sigma = four_digits(measured) if sigma is None else sigma
    least = four_digits(measured if patches is None else patches.least_noise * patches.unit)
    level = sigma or least
    noise = with_sigma(found.noise, level)
    usual_alpha = four_digits((ROOT_ALPHA * level) ** 2) if alpha is None else alpha
    if patches is None or (level <= least and kernel is None):
        return Choice(four_digits(REACH / level), usual_alpha, sigma, noise, measured)
    model = replace(model, alpha=usual_alpha / level / level, psf=kernel)
    best = best_weights(replace(found, noise=noise), model, backend, resources, alpha is None)
    alpha = usual_alpha if best.alpha == model.alpha else four_digits(best.alpha * level**2)
    contradicts = best.ran_away or found.contradicts_blur
    return Choice(
        four_digits(best.lam / level), alpha, sigma, noise, measured, best.ran_away, contradicts
    )
