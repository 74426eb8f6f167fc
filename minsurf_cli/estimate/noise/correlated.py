"""Correlated noise, from the flattest blocks of the image and of its reductions.

Noise that has been smoothed, compressed or enlarged has little left at the finest scale, and shows
at coarser ones (Lebrun, Colom and Morel, "The Noise Clinic", 2015). One spectrum is fitted to all
the scales, beside a texture that may grow with the scale, since large flat blocks are rarer.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise.blocks import (
    ACROSS,
    COARSE,
    DOWN,
    FINE,
    RADIUS,
    TINY,
    Blocks,
    by_ring,
    in_blocks,
)
from minsurf_cli.estimate.noise.flat_blocks import FlatSpectrum, whitening
from minsurf_cli.estimate.noise.spectrum import FREQUENCIES, WHITE, Shape, Spectrum
from minsurf_cli.estimate.noise.white import fit_mix, power_law
from minsurf_cli.records import frozen

SCALES = 3  # the image, its half and its quarter
_WIDTHS = (0.4 * 1.14 ** np.arange(19)).tolist()
_SHAPES = (
    [Shape(width, width) for width in _WIDTHS]
    + [Shape(width, width, 1.0, 0.03) for width in _WIDTHS[:14:2]]
    + [Shape(width, width, -2.0, 1 / (2 * np.pi * width)) for width in _WIDTHS[3:15]]  # flat-topped
    + [Shape(tilt=3.0, knee=knee) for knee in (0.04, 0.06, 0.09, 0.13)]  # with a JPEG's block edges
    # A scanner's or a line sensor's noise is smoothed one way only.
    + [Shape(*widths) for width in (0.5, 0.7, 1.0) for widths in ((0.0, width), (width, 0.0))]
)
_ONE_WAY_PENALTY = 1.5  # Texture has a direction far more often than noise has.
_FLAT = 0.12  # the share of the blocks that is measured
_FLAT_GUIDE, _PLAIN = 0.35, 0.8  # for colour: the share chosen, and of those the share kept
_PEDESTAL = 0.1  # of the mean power: a relative fit would dwell on a tail that holds no noise
_EVEN = 1.15  # the rise in power from the flattest blocks to the next
_CHANCE_MISFIT = 0.02
_LEAST_EXCESS = 2.5  # of the low frequencies over the white noise
# Noise reduction and compression hide noise where the image is flat, and leave it round edges. So
# uneven noise has this much more variance than its flattest blocks show, up to a limit in levels².
_HIDDEN, _MOST_HIDDEN = 1.5, 20


def _averages(bands: Sequence[Array]) -> Array:
    return np.array([band / np.count_nonzero(band) for band in bands if band.any()])


# Coefficients are read in bands: at the finest scale by direction too, at the others twice each.
_RINGS = [(low < RADIUS) & (high >= RADIUS) for low, high in pairwise((1, 2.5, 3.5, 4.5, 6.5, 10))]
_SECTORS = [DOWN > 2 * ACROSS, ACROSS > 2 * DOWN, (DOWN <= 2 * ACROSS) & (ACROSS <= 2 * DOWN)]
_FINEST = _averages([ring & sector for ring in _RINGS for sector in _SECTORS])
_COARSER = _averages(_RINGS[:2] * 2)
_SCALE = np.r_[np.zeros(len(_FINEST)), np.arange(1, SCALES).repeat(len(_COARSER))]


@frozen
class Correlated:
    """The best fit, and how far it is believed to be noise and not texture, from 0 to 1."""

    spectrum: Spectrum
    belief: float
    is_even: bool = False  # from one flat block to the next, as Gaussian noise is and no texture


def may_be_correlated(flat: FlatSpectrum, white: float) -> bool:
    """Whether the flattest blocks hold far more at low frequencies than their white noise."""
    return not flat.is_ink and bool(flat.power[COARSE].mean() > _LEAST_EXCESS * white)


def fit_correlated(scales: Sequence[Blocks], kernel: Array | None, grey_level: float) -> Correlated:
    """`scales` run from the finest. `grey_level` is one 8-bit level in the blocks' units."""
    rungs = [_rungs(blocks) for blocks in scales]
    fit = _fit([rung[:2].mean(axis=0) for rung in rungs], kernel)
    lowest, low, higher = (_readings(spectra) for spectra in zip(*rungs, strict=True))
    weights = (fit.shares**2 + TINY) / (lowest + low) / 16 ** _SCALE[: len(low)]
    rise = float(weights @ np.minimum((low + higher) / 2, 3 * lowest) / (weights @ lowest))
    levels = fit.variance**0.5 / grey_level
    hidden = min(_HIDDEN * fit.variance, _MOST_HIDDEN * grey_level**2)
    hidden *= _ramp(rise, 1.1, 1.3) * _ramp(levels, 9, 6)  # Stronger noise has not been reduced.
    spectrum = Spectrum(((fit.white, WHITE), (fit.variance + hidden, fit.shape)))
    belief = _belief(fit, rise, levels, len(scales[0]) // scales[0].overlap)
    return Correlated(spectrum, belief, is_even=rise < _EVEN)


def fit_colour(
    scales: Sequence[Blocks], luminance: Sequence[Blocks], kernel: Array | None
) -> Spectrum:
    """The noise of a colour axis, in the blocks where the luminance is flat.

    Its own flattest blocks are those whose colour a compressor has dropped, and show nothing.
    """
    spectra = []
    for blocks, guide in zip(scales, luminance, strict=False):
        flat = np.argsort(guide.weighted(_levelling(guide)))[: int(_FLAT_GUIDE * len(guide))]
        plain = flat[np.argsort(blocks.weighted(_levelling(blocks))[flat])]
        spectra.append(blocks.spectra(np.array([plain, plain]), [0, int(_PLAIN * len(plain))])[0])
    fit = _fit(spectra, kernel)
    return Spectrum(((fit.white, WHITE), (fit.variance, fit.shape)))


class _Fit(NamedTuple):
    white: float
    variance: float  # of the correlated part
    shape: Shape
    shares: Array  # that part's share of each reading
    misfit: float  # over that of white noise and power laws alone


def _fit(spectra: Sequence[Array], kernel: Array | None) -> _Fit:
    """Tries every shape on a block spectrum for each scale."""
    pedestal = _PEDESTAL * spectra[0][FINE].mean()
    flat, rough = _readings(spectra) + pedestal, _readings([*map(by_ring, spectra)]) + pedestal
    count, level = len(flat), np.ones_like(flat)
    gentle, usual, steep = (
        _seen(power_law(n, len(FREQUENCIES), kernel))[:count] for n in (2, 3, 4)
    )
    textures = [usual * (_SCALE[:count] >= first) for first in range(len(spectra))]
    _, plain = fit_mix(np.array([[level, gentle, steep, *textures[1:]]]), flat, rough, 0)
    bases = np.array([[level, shape[:count], *textures] for shape in _shape_readings()])
    amounts, misfits = fit_mix(bases, flat, rough, 0)
    misfits *= [1 if shape.down == shape.across else _ONE_WAY_PENALTY for shape in _SHAPES]
    best = int(misfits.argmin())
    white, variance = max(float(amounts[best, 0] - pedestal), 0), float(amounts[best, 1])
    shares = np.minimum(variance * bases[best, 1] / rough, 1)
    misfit = float((misfits[best] + _CHANCE_MISFIT) / (plain[0] + _CHANCE_MISFIT))
    return _Fit(white, variance, _SHAPES[best], shares, misfit)


def _belief(fit: _Fit, rise: float, levels: float, blocks: int) -> float:
    """To take texture for noise erases it, so each doubt lowers the belief.

    `rise` is that of the correlated part's power, from the very flattest blocks to the next: 1 for
    Gaussian noise. `levels` is its RMS in 8-bit levels. `blocks` counts those that do not overlap.
    """
    if fit.shape.down == _WIDTHS[-1]:  # Its spectrum was not seen to level off.
        return 0.0
    share, misfit = fit.variance / (fit.variance + fit.white + TINY), fit.misfit
    prominence = np.sort(fit.shares)[-4:].mean()
    # A camera's processing smooths nearly all of the noise. A lesser part must be plain to see.
    as_most = _ramp(share, 0.65, 0.85) * _ramp(misfit, 0.85, 0.65)
    as_part = _ramp(rise, 1.2, 1.1) * _ramp(misfit, 0.5, 0.35)
    # Noise varies from place to place by a few levels at most. Grass and gravel vary by far more.
    is_even = _ramp((rise - 1) * levels, 8, 5.5)
    # A small image has too few flat blocks to tell uneven noise from a faint texture.
    is_sure = max(_ramp(rise, 1.5, 1.2), _ramp(blocks, 60, 400))
    return _ramp(prominence, 0.45, 0.65) * max(as_most, as_part) * is_even * is_sure


def _ramp(value: float, none: float, full: float) -> float:
    """0 at `none` and 1 at `full`: straight between them, and level beyond."""
    return float(min(max((value - none) / (full - none), 0), 1))


def _rungs(blocks: Blocks) -> Array:
    """The spectra of the flattest blocks, of as many of the next, and of twice as many more."""
    order = blocks.ranked(_levelling(blocks))
    count = max(int(_FLAT / 2 * len(blocks)), min(4 * blocks.overlap, len(blocks) // 4))
    return blocks.spectra(order, [0, count, 2 * count, 4 * count])


def _levelling(blocks: Blocks) -> Array:
    """Weights under which each frequency says as much of a block's texture as any other."""
    middle = by_ring(blocks.median_spectrum())
    return whitening(middle, middle) * (RADIUS > 0)


def _readings(spectra: Sequence[Array]) -> Array:
    """One row of readings, from a block spectrum at each scale."""
    return np.concatenate([_FINEST @ spectra[0], *(_COARSER @ power for power in spectra[1:])])


def _seen(density: Array) -> Array:
    """The readings that noise of this density would give."""
    return _readings([in_blocks(density, scale) for scale in range(SCALES)])


@cache
def _shape_readings() -> Array:
    return np.array([_seen(shape.density(FREQUENCIES, FREQUENCIES)) for shape in _SHAPES])
