from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from minsurf_cli.model.measured_psf import MeasuredPsf
from minsurf_cli.model.observation import Observation
from minsurf_cli.pipeline.resolve import resolve
from minsurf_cli.resources import Resources
from minsurf_cli.settings.schema import RunSettings


@pytest.fixture(scope="session")
def scene():
    """A photograph, halved so that its own noise is gone."""
    return data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3))


@pytest.fixture(scope="session")
def colour_scene():
    return data.astronaut().reshape(128, 4, 128, 4, 3).mean(axis=(1, 3))


@pytest.fixture(scope="session")
def noise():
    def draw(shape, sigma, width=0.0, seed=0):
        white = np.random.default_rng(seed).standard_normal(shape)
        field = ndimage.gaussian_filter(white, width, mode="wrap", axes=(0, 1))
        return sigma * field / field.std()

    return draw


@pytest.fixture(scope="session")
def tuned():
    """The λ, α and σ that `lambda: auto` chooses for some planes, without the final solve."""

    def run(*planes, kernel=None, mask=None, threads=1, **settings):
        missing = None if mask is None else mask[..., None]
        rasters = [plane if len(plane.shape) == 3 else plane[..., None] for plane in planes]
        observations = [Observation(r, 255, missing, r.shape[2] == 3) for r in rasters]
        blur = None if kernel is None else MeasuredPsf(kernel)
        spec, _ = resolve(observations, RunSettings(blur=blur, **settings), Resources(threads))
        return SimpleNamespace(lam=spec.model.lam, alpha=spec.model.alpha, sigma=spec.sigma)

    return run
