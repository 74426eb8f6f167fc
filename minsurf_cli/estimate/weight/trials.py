"""Tries λ and α on a sample of the image. Everything here is in units of the noise's level."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise.measure import Measurement
from minsurf_cli.estimate.weight.linear import linear_lambda
from minsurf_cli.estimate.weight.search import minimise
from minsurf_cli.estimate.weight.sure import Risk, affordable
from minsurf_cli.model.model import Model
from minsurf_cli.resources import Resources

ROOT_ALPHA = 1 / 50  # next to total variation, which suits most images
REACH = 50  # how far λ may lie from the first guess, as a factor; past it nothing is smoothed
_ROUND_ROOT_ALPHA, _ROUND_ROOT_ALPHA_WITH_BLUR = 0.7, 3.0
_UNEVEN = 0.25  # the relative spread of the variance from which noise counts as photon noise
_LONE_COUNT = 2.0  # A lone count of height h is removed below λ = 3.4/h. The search starts lower.
_MOST_SWING = 1.9  # A true blur gives under 1.5, on texture and print too.
# The risk sees u only through the blur, and so misses much of the noise that a high λ amplifies.
_PHOTON_MARGIN = 0.75
_LINEAR_FACTOR, _TRUST_IN_RISK = 1.4, 0.4
_SHARE_NEAR_LINEAR = 0.5  # of the usual sample: a risk that counts for less can be rougher


class Weights(NamedTuple):
    lam: float
    alpha: float
    ran_away: bool = False


def best_weights(
    found: Measurement,
    model: Model,
    backend: str,
    resources: Resources,
    may_change_alpha: bool,
) -> Weights:
    """λ and α for the noise that was `found`. The α of `model` is the first that is tried."""
    assert found.patches is not None
    kernel, step = model.psf, found.patches.channel_step
    parts = (replace(part, axis=part.axis[::step]) for part in found.noise.components[::step])
    noise = replace(found.noise, components=tuple(parts))
    blurred = None if noise.is_white else found.blurred
    count = affordable(found.patches, kernel, _SHARE_NEAR_LINEAR if blurred else 1)
    patches = found.patches.spread_over_detail(count)
    grey_levels = patches.grey_levels()
    probe = noise.at_level(1).probe(grey_levels)
    variances = noise.relative_variance(grey_levels[..., ::4, ::4])
    patches = patches.in_units_of(noise.level)
    contrast = max(float(patches.values.std(axis=(2, 3)).mean()), 1)
    is_uneven = bool(variances.std() > _UNEVEN * variances.mean())

    def trial(alpha: float) -> Risk:
        tried = replace(model, alpha=alpha)
        return Risk(patches.values, patches.known, probe, tried, backend, resources)

    if blurred:
        linear = noise.level * linear_lambda(blurred, noise, model.color)
        best = _near_linear(trial(model.alpha), _LINEAR_FACTOR * linear, model.alpha)
    else:
        is_photons = noise.is_white and is_uneven
        guess = _first_guess(model, variances, contrast)
        best = _least_risk(trial, guess, model, is_photons and may_change_alpha)
        if is_photons and kernel is not None:
            best = best._replace(lam=_PHOTON_MARGIN * best.lam)
    return best


def _near_linear(risk: Risk, linear: float, alpha: float) -> Weights:
    """For compression and the PSF's error, starting from the λ of the linear model.

    Such errors depend on the scene, which biases Stein's estimate. So the risk only adjusts λ.
    """
    found = minimise(risk, linear, 2, reach=2).lam
    return Weights(linear * (found / linear) ** _TRUST_IN_RISK, alpha)


def _least_risk(
    trial: Callable[[float], Risk], guess: float, model: Model, try_round: bool
) -> Weights:
    """With `try_round`, also at a large α, which spares the round shapes that a lens makes."""
    is_blurred = model.psf is not None
    risk, factor = trial(model.alpha), 2 if is_blurred else 1.4
    best = minimise(risk, guess, factor, REACH)
    # Detail that the named blur could not have passed keeps the risk falling while u runs wild.
    if is_blurred and (best.lam > 0.99 * REACH * guess or risk.swing > _MOST_SWING):
        return Weights(min(best.lam, guess), model.alpha, ran_away=True)
    if try_round:
        alpha = (_ROUND_ROOT_ALPHA_WITH_BLUR if is_blurred else _ROUND_ROOT_ALPHA) ** 2
        rounder = minimise(trial(alpha), best.lam / 1.8, factor, reach=4)
        if rounder.risk < best.risk:
            return Weights(rounder.lam, alpha)
    return Weights(best.lam, model.alpha)


def _first_guess(model: Model, variances: Array, contrast: float) -> float:
    guess = 0.45 if model.color == "opponent" else 1.05
    if variances.any():
        guess = min(guess, _LONE_COUNT * math.sqrt(variances.sum() / np.square(variances).sum()))
    if model.psf is None:
        return guess
    # The more a blur hides, and the fainter the noise, the more the data must weigh.
    hidden = 1 - float(np.square(model.psf).sum()) ** 0.5
    return guess * (2 * contrast**0.7) ** max(hidden, 0)
