"""Chooses λ and α with no reference: models the noise, then minimises the estimated risk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from minsurf_cli.estimate.noise.measure import noise_of, with_sigma
from minsurf_cli.estimate.noise.model import NoiseModel
from minsurf_cli.estimate.sample import Patches, plane_kernel, sample
from minsurf_cli.estimate.weight.search import minimise
from minsurf_cli.estimate.weight.sure import Risk, affordable
from minsurf_cli.model.model import Model
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources

_ROOT_ALPHA_PER_NOISE = 1 / 50
_REACH = 50  # how far λσ may lie from the first guess, as a factor; past it nothing is smoothed
_MOST_SWING = 1.9  # A true blur gives under 1.5, on texture and print too.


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
    """The best λ for planes that share `model`. A given `sigma` or `alpha` is kept."""
    patches, kernel = sample(observations, model, resources), plane_kernel(model.psf)
    measured = noise_of(patches, observations[0].channels, model)
    sigma = _rounded(measured.level) if sigma is None else sigma
    least = measured.level if patches is None else patches.least_noise * patches.unit
    level = sigma or _rounded(least)
    noise = with_sigma(measured, level)
    alpha = _rounded((_ROOT_ALPHA_PER_NOISE * level) ** 2) if alpha is None else alpha
    choice = Choice(_rounded(_REACH / level), alpha, sigma, noise, measured.level)
    if patches is None or (level <= _rounded(least) and kernel is None):
        return choice
    model = replace(model, alpha=alpha / level / level, psf=kernel)
    lam, ran_away = _search(patches, noise, model, backend, resources)
    return replace(choice, lam=_rounded(lam), ran_away=ran_away, contradicts_blur=ran_away)


def _search(
    patches: Patches, noise: NoiseModel, model: Model, backend: str, resources: Resources
) -> tuple[float, bool]:
    """λ, found in units of the noise, and whether the search ran away."""
    kernel, level = model.psf, noise.level
    patches = patches.spread_over_detail(affordable(patches, kernel))
    step = patches.channel_step
    sampled = tuple(replace(part, axis=part.axis[::step]) for part in noise.components[::step])
    probe = replace(noise, components=sampled).at_level(1).probe(patches.grey_levels())
    patches = patches.in_units_of(level)
    risk = Risk(patches, probe, model, backend, resources)
    guess = 0.45 if model.color == "opponent" else 1.05
    if kernel is None:
        return minimise(risk, guess, 1.4, _REACH) / level, False
    # The more a blur hides, and the fainter the noise, the more the data must weigh.
    hidden = 1 - float(np.square(kernel).sum()) ** 0.5
    contrast = max(float(patches.values.std(axis=(2, 3)).mean()), 1)
    guess *= (2 * contrast**0.7) ** max(hidden, 0)
    lam = minimise(risk, guess, 2, _REACH)
    # Detail that the named blur could not have passed keeps the risk falling while u runs wild.
    ran_away = lam > 0.99 * _REACH * guess or risk.swing > _MOST_SWING
    return (min(lam, guess) if ran_away else lam) / level, ran_away


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
