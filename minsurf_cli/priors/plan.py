"""Fits the patch prior to a sample: its colour axes, its noise, and its blend with the surface."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from minsurf_cli.arrays import Array, Shape
from minsurf_cli.estimate.noise import NoiseModel
from minsurf_cli.model import colour
from minsurf_cli.model.model import Model
from minsurf_cli.priors import blend
from minsurf_cli.priors.denoise import PLANE, REACH, VOLUME, Denoiser
from minsurf_cli.priors.passes import Frame
from minsurf_cli.priors.prior import PatchPrior
from minsurf_cli.priors.sample import Scene
from minsurf_cli.priors.trials import Bench, Solve

_MOST_SCALES, _LEAST_SIDE = 3, 16  # of the pyramid, and of its smallest image
_GUIDING_SLOPE, _MOST_GUIDES = 0.5, 3  # an axis guides if it has this share of the first's slope
_DOUBT_OF_GRAIN, _DOUBT_OF_GRAIN_WITH_BLUR = 0.25, 0.55
_EVEN = 0.2  # A variance that strays less with brightness is taken to be the same everywhere.
_SWAMPED = 0.4  # Under this slope, in noise levels, the halved image is worth more work.
_MOST_BLENDS = 4  # More separate channels than this share one blend.


def plan_priors(
    scenes: Sequence[Scene],
    shape: Shape,
    model: Model,
    noise: NoiseModel,
    solve: Solve,
    frame: Frame,
) -> tuple[PatchPrior, ...]:
    """One prior for each surface of images of this `shape`."""
    solved = [(scene, solve(scene.values, scene.missing)) for scene in scenes]
    surfaces = colour.surfaces(len(scenes[0].values), model.color)
    priors = [
        _fitted(solved, channels, shape, model, _noise_in(noise, channels)) for channels in surfaces
    ]
    bench = Bench(list(zip(priors, surfaces, strict=True)), solve, frame)
    if noise.measurable or model.psf is not None:
        by_scene = [bench.with_probe(scene, surface, noise) for scene, surface in solved]
    else:
        by_scene = [found for scene in scenes if (found := bench.with_more_holes(scene))]
    if not by_scene:
        return tuple(priors)
    trials = [list(found) for found in zip(*by_scene, strict=True)]
    if len(priors) > _MOST_BLENDS:
        trials = [[each for found in trials for each in found]]
    usual = blend.USUAL if model.psf is None else blend.USUAL_WITH_BLUR
    shares = [blend.best_shares(found, usual) for found in trials] * (len(priors) // len(trials))
    return tuple(_with_shares(*pair) for pair in zip(priors, shares, strict=True))


def _with_shares(prior: PatchPrior, shares: blend.Shares) -> PatchPrior:
    """Grain is often measured too low, and the estimated risk then favours the filter too much."""
    doubt = _DOUBT_OF_GRAIN if prior.model.psf is None else _DOUBT_OF_GRAIN_WITH_BLUR
    most = 1 - doubt * float(prior.denoiser.grain[0])
    return replace(prior, shares=(min(shares[0], most), min(shares[1], most)))


def _noise_in(noise: NoiseModel, channels: slice) -> NoiseModel:
    """Of all the channels, or of one, which was then measured apart from the others."""
    parts = noise.components[channels]
    if len(parts) == len(noise.components):
        return noise
    level = parts[0].spectrum.variance ** 0.5
    alone = (replace(parts[0], axis=np.ones(1)),)
    return NoiseModel(level or noise.level, alone, noise.measurable and level > 0)


def _fitted(
    solved: list[tuple[Scene, Array]],
    channels: slice,
    shape: Shape,
    model: Model,
    noise: NoiseModel,
) -> PatchPrior:
    """The axes are the principal ones of the surface's gradient."""
    offsets = np.median(np.hstack([u[channels][:, s.counted][:, ::7] for s, u in solved]), axis=1)
    steps = [
        np.diff(u[channels], axis=axis, append=u[channels].take([-1], axis))[:, scene.counted]
        for scene, u in solved
        for axis in (-2, -1)
    ]
    detail = np.clip(np.hstack(steps).astype(np.float64) / noise.level, -1e5, 1e5)
    powers, columns = np.linalg.eigh(np.einsum("cn,dn->cd", detail, detail) * 2 / detail.shape[1])
    axes, slopes = columns.T[::-1], np.sqrt(np.maximum(powers[::-1], 0))
    denoiser = Denoiser(
        np.array([_covariance(noise, axis) for axis in axes]),
        int(np.clip(np.count_nonzero(slopes > _GUIDING_SLOPE * slopes[0]), 1, _MOST_GUIDES)),
        VOLUME if len(shape) == 3 and shape[0] > 1 else PLANE,
        regressions=2 if slopes[0] < _SWAMPED else 1,
    )
    scales = int(np.clip(1 + np.log2(min(shape[-2:]) / _LEAST_SIDE), 1, _MOST_SCALES))
    curves = np.hstack([part.curve.variance for part in noise.components])
    is_even = bool(np.abs(curves - 1).max() < _EVEN)
    return PatchPrior(model, noise, is_even, axes, offsets, slopes, denoiser, scales)


def _covariance(noise: NoiseModel, axis: Array) -> Array:
    """The autocovariance along one colour axis, in units of the noise's level."""
    density = noise.density(axis, (4 * REACH, 4 * REACH)) / noise.level**2
    return np.fft.fftshift(np.fft.ifft2(density).real)[REACH : 1 - REACH, REACH : 1 - REACH]
