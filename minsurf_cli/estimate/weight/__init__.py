"""Chooses λ and α with no reference: models the noise, then minimises the estimated risk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from minsurf_cli.estimate.noise.measure import measure, with_sigma
from minsurf_cli.estimate.noise.model import NoiseModel
from minsurf_cli.estimate.sample import plane_kernel
from minsurf_cli.estimate.weight.trials import REACH, ROOT_ALPHA, best_weights
from minsurf_cli.model.model import Model
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources


@dataclass(frozen=True)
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
    psf_is_estimate: bool = False,
) -> Choice:
    """The best λ for planes that share `model`. A given `sigma` or `alpha` is kept.

    A PSF that was estimated from the image explains part of its own error, so it is trusted less.
    """
    found, kernel = measure(observations, model, resources), plane_kernel(model.psf)
    patches, measured = found.patches, found.noise.level
    sigma = _rounded(measured) if sigma is None else sigma
    least = _rounded(measured if patches is None else patches.least_noise * patches.unit)
    level = sigma or least
    noise = with_sigma(found.noise, level)
    usual_alpha = _rounded((ROOT_ALPHA * level) ** 2) if alpha is None else alpha
    if patches is None or (level <= least and kernel is None):
        return Choice(_rounded(REACH / level), usual_alpha, sigma, noise, measured)
    model = replace(model, alpha=usual_alpha / level / level, psf=kernel)
    best = best_weights(
        replace(found, noise=noise), model, backend, resources, alpha is None, psf_is_estimate
    )
    alpha = usual_alpha if best.alpha == model.alpha else _rounded(best.alpha * level**2)
    contradicts = best.ran_away or found.contradicts_blur
    return Choice(
        _rounded(best.lam / level), alpha, sigma, noise, measured, best.ran_away, contradicts
    )


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
