"""Chooses λ and α with no reference: models the noise, then minimises the estimated risk."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise.model import Noise, estimate
from minsurf_cli.estimate.sample import Patches, sample
from minsurf_cli.estimate.weight.search import minimise
from minsurf_cli.estimate.weight.sure import Risk, affordable
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources
from minsurf_cli.settings.schema import RunSettings

_ROOT_ALPHA_PER_NOISE = 1 / 50
_REACH = 50  # how far λσ may lie from the first guess, as a factor; past it nothing is smoothed
_SIDE, _SIDES_WITH_BLUR = 64, (48, 192)
_MOST_SWING = 1.9  # A true blur gives under 1.5, on texture and print too.
_KERNEL_TAIL = 1e-4
_BLANK_LEVEL = 12**-0.5  # the rounding of an 8-bit file, for want of anything to measure


def tune(
    observations: Sequence[Observation], settings: RunSettings, resources: Resources
) -> RunSettings:
    """`settings` with `lam`, `alpha` and `sigma` filled in, each to four digits."""
    kernel, separate = _trimmed(observations[0].kernel), settings.color == "separate"
    side = _SIDE if kernel is None else int(np.clip(3 * max(kernel.shape), *_SIDES_WITH_BLUR))
    patches = sample(observations, side, separate, resources)
    if patches is None:
        settings, level = _with_level(settings, _BLANK_LEVEL, _BLANK_LEVEL)
        return replace(settings, lam=_rounded(_REACH / level))

    noise = estimate(patches, kernel, separate)
    least = patches.least_noise * patches.unit
    measured = max(noise.level * patches.unit, least)
    settings, level = _with_level(settings, measured, least)
    # A given σ keeps the shape of the noise that was found, unless that is plainly other noise.
    if measured == least or not measured / 2 < level < 2 * measured:
        noise = Noise(1)
    if level <= _rounded(least) and kernel is None:
        return replace(settings, lam=_rounded(_REACH / level))
    lam = _search(patches, noise, level, kernel, settings, resources)
    return replace(settings, lam=_rounded(lam))


def _with_level(settings: RunSettings, measured: float, least: float) -> tuple[RunSettings, float]:
    """σ and α filled in, and the level to tune for, which is never 0."""
    sigma = _rounded(measured) if settings.sigma is None else settings.sigma
    level = sigma or _rounded(least)
    alpha = settings.alpha
    if alpha is None:
        alpha = _rounded((_ROOT_ALPHA_PER_NOISE * level) ** 2)
    return replace(settings, sigma=sigma, alpha=alpha), level


def _search(
    patches: Patches,
    noise: Noise,
    level: float,
    kernel: Array | None,
    settings: RunSettings,
    resources: Resources,
) -> float:
    """λ, found in units of the noise."""
    assert settings.alpha is not None
    patches = patches.spread_over_detail(affordable(patches, kernel))
    probe = noise.probe(patches)
    patches = patches.in_units_of(level)
    settings = replace(settings, alpha=settings.alpha / level / level)
    risk = Risk(patches, probe, kernel, settings, resources)
    guess = 0.45 if settings.color == "opponent" else 1.05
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
