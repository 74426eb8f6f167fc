"""Chooses λ and α from the noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from minsurf_cli.restoration.observation import Observation
from minsurf_cli.restoration.resources import Resources
from minsurf_cli.settings.declared import RunSettings


def tune(
    observations: Sequence[Observation], settings: RunSettings, resources: Resources
) -> RunSettings:
    """`settings` with `lam`, `alpha` and `sigma` filled in, each to four digits."""
    sigma = settings.sigma
    if sigma is None:
        height, width, _ = observations[0].pixels.shape
        values, _ = observations[0].read((slice(min(height, 512)), slice(min(width, 512))))
        detail = np.abs(np.diff(np.diff(values, axis=1), axis=2)) / 2
        sigma = float(f"{np.median(detail) / 0.6745:.4g}") if detail.size else 0.0
    level = max(sigma, 1e-3)
    alpha = float(f"{(level / 200) ** 2:.4g}") if settings.alpha is None else settings.alpha
    return replace(settings, sigma=sigma, lam=float(f"{1.2 / level:.4g}"), alpha=alpha)
