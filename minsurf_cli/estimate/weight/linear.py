"""The best λ under a blur if the surface term were quadratic. It takes no solve.

Near a typical slope θ the surface term is |∇u|²/2θ. The restoration is then a linear filter, whose
error in u itself follows from the spectra of the scene and of the noise.
"""

import numpy as np

from minsurf_cli.estimate.noise.measure import BlurredScene
from minsurf_cli.estimate.noise.model import NoiseModel
from minsurf_cli.model import colour

_TYPICAL = (0.05, 0.15)  # cycles a pixel: where the scene's slopes are read
_LAMBDAS = np.geomspace(1e-3, 1e4, 113)[:, None]  # times 1/σ


def linear_lambda(blurred: BlurredScene, noise: NoiseModel, color: str) -> float:
    """`noise` has a component for each row of the scene's spectra."""
    bands, weights = blurred.bands, colour.weights(color)
    costs = np.ones(len(blurred.scene))
    if weights is not None:
        costs = np.square(noise.axes @ colour.OPPONENT_BASIS.T) @ weights**2
    stiffness = costs[:, None] * np.square(2 * np.sin(np.pi * np.minimum(bands.radius, 0.5)))
    typical = bands.counts * (bands.radius > _TYPICAL[0]) * (bands.radius < _TYPICAL[1])
    slopes = (blurred.scene * stiffness) @ typical / typical.sum()
    thetas = np.sqrt(slopes if color == "separate" else np.full_like(slopes, slopes.sum()))
    lams, errors = _LAMBDAS / noise.level, np.zeros(len(_LAMBDAS))
    pulls = stiffness / np.maximum(thetas, 1e-3 * noise.level)[:, None]
    for part, scene, pull in zip(noise.components, blurred.scene, pulls, strict=True):
        lost, amplified = pull**2 * scene, lams**2 * (bands.passed * bands.density(part.spectrum))
        errors += ((lost + amplified) / np.square(lams * bands.passed + pull)) @ bands.counts
    return float(lams[errors.argmin(), 0])
