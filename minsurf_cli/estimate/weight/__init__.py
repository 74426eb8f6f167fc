"""Chooses λ and α with no reference: models the noise, then minimises the estimated risk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise.model import Noise, estimate
from minsurf_cli.estimate.sample import Patches, sample
from minsurf_cli.estimate.weight.search import minimise
from minsurf_cli.estimate.weight.sure import Risk, affordable
from minsurf_cli.model.model import Model
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources

_ROOT_ALPHA_PER_NOISE = 1 / 50
_REACH = 50  # how far λσ may lie from the first guess, as a factor; past it nothing is smoothed
_SIDE, _SIDES_WITH_BLUR = 64, (48, 192)
_MOST_SWING = 1.9  # A true blur gives under 1.5, on texture and print too.
_KERNEL_TAIL = 1e-4
_BLANK_LEVEL = 12**-0.5  # the rounding of an 8-bit file, for want of anything to measure


@dataclass(frozen=True)
class Choice:
    """λ, α and σ, each to four digits, and the noise model behind them."""

    lam: float
    alpha: float
    sigma: float
    noise: Noise


def choose_weight(
    observations: Sequence[Observation],
    model: Model,
    resources: Resources,
    backend: str,
    sigma: float | None = None,
    alpha: float | None = None,
) -> Choice:
    """The best λ for planes that share `model`. A given `sigma` or `alpha` is kept."""
    kernel, separate = _trimmed(model.psf), model.color == "separate"
    side = _SIDE if kernel is None else int(np.clip(3 * max(kernel.shape), *_SIDES_WITH_BLUR))
    patches = sample(observations, side, separate, resources)
    noise, least, measured = Noise(1), _BLANK_LEVEL, _BLANK_LEVEL
    if patches is not None:
        noise = estimate(patches, kernel, separate)
        least = patches.least_noise * patches.unit
        measured = max(noise.level * patches.unit, least)
    sigma = _rounded(measured) if sigma is None else sigma
    level = sigma or _rounded(least)
    alpha = _rounded((_ROOT_ALPHA_PER_NOISE * level) ** 2) if alpha is None else alpha
    # A given σ keeps the shape of the noise that was found, unless that is plainly other noise.
    if measured == least or not measured / 2 < level < 2 * measured:
        noise = Noise(1)
    if patches is None or (level <= _rounded(least) and kernel is None):
        return Choice(_rounded(_REACH / level), alpha, sigma, noise)
    model = replace(model, alpha=alpha / level / level, psf=kernel)
    lam = _search(patches, noise, level, model, backend, resources)
    return Choice(_rounded(lam), alpha, sigma, noise)


def _search(
    patches: Patches, noise: Noise, level: float, model: Model, backend: str, resources: Resources
) -> float:
    """λ, found in units of the noise."""
    kernel = model.psf
    patches = patches.spread_over_detail(affordable(patches, kernel))
    probe = noise.probe(patches)
    patches = patches.in_units_of(level)
    risk = Risk(patches, probe, model, backend, resources)
    guess = 0.45 if model.color == "opponent" else 1.05
    if kernel is None:
        return minimise(risk, guess, 1.4, _REACH) / level
    # The more a blur hides, and the fainter the noise, the more the data must weigh.
    hidden = 1 - float(np.square(kernel).sum()) ** 0.5
    contrast = max(float(patches.values.std(axis=(2, 3)).mean()), 1)
    guess *= (2 * contrast**0.7) ** max(hidden, 0)
    lam = minimise(risk, guess, 2, _REACH)
    # Detail that the named blur could not have passed keeps the risk falling while u runs wild.
    ran_away = lam > 0.99 * _REACH * guess or risk.swing > _MOST_SWING
    return (min(lam, guess) if ran_away else lam) / level


def _trimmed(kernel: Array | None) -> Array | None:
    """Without the rows and columns that weigh next to nothing. A shift changes no risk."""
    if kernel is None:
        return None
    for axis in 0, 1:
        mass = np.abs(kernel).sum(axis=1 - axis)
        inner = np.minimum(np.cumsum(mass), np.cumsum(mass[::-1])[::-1]) > _KERNEL_TAIL
        kernel = np.compress(inner, kernel, axis)
    return None if kernel.size == 1 else kernel / kernel.sum()


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
