"""How the variance of the noise depends on brightness."""

from dataclasses import dataclass
from itertools import compress, pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise.blocks import COARSE, RADIUS, Blocks
from minsurf_cli.estimate.noise.flat_blocks import Floor, whitening

_MOST_BINS = 10
_BLOCKS_PER_BIN = 64
_FLAT, _NEXT = 0.3, 0.7  # quantiles of a bin's blocks
_ALL_TEXTURE = 7  # times the power that noise has at low frequencies
_MOST_DOUBT = 0.7
_SPIKE = 1.5
_BEND = 0.15  # how far, relatively, the curve is expected to stray from a line
_LEAST = 0.02  # of the median variance


@dataclass(frozen=True)
class Curve:
    """Relative variance: straight between its points, and level beyond them."""

    brightness: Array
    variance: Array

    def __call__(self, brightness: Array) -> Array:
        return np.interp(brightness, self.brightness, self.variance).astype(np.float32)


EVEN = Curve(np.zeros(1), np.ones(1))


class _Reading(NamedTuple):
    brightness: float
    variance: float
    doubt: float  # relative, from chance and from texture


def fit_curve(blocks: Blocks, so_far: Curve, floor: Floor, noise: Array) -> tuple[Curve, Array]:
    """The curve for noise whose block spectrum is like `noise`, and the blocks that it rests on.

    It is a line, as photon noise gives, bent wherever flat blocks show clipping or a gamma curve.
    """
    bins, gains, weights = _bins(blocks), so_far(blocks.brightness), floor.weights()
    # Noise is read where it stands highest above a texture's 1/ω³.
    clearance = noise * RADIUS**3
    meter = np.square(clearance / (clearance + clearance.mean())) * whitening(noise, floor.power)
    readings = [_read(blocks.subset(members, gains), weights, meter, noise) for members in bins]
    brightness, variance, doubt = np.array(readings).reshape(-1, 3).T
    variance *= so_far(brightness)
    trusted = _trusted(variance, doubt)
    if not trusted.any():
        return EVEN, np.arange(len(blocks))
    members = np.concatenate(list(compress(bins, trusted)))
    return _curve(brightness, variance, doubt, trusted), members


def _bins(blocks: Blocks) -> list[Array]:
    """Halfway between equal counts and equal widths, so that a sparse bright tail gets its own."""
    order = np.argsort(blocks.brightness)
    values = blocks.brightness[order]
    count = min(_MOST_BINS, len(blocks) // blocks.overlap // _BLOCKS_PER_BIN)
    if count < 2 or values[0] == values[-1]:
        return []
    position = (values - values[0]) / np.ptp(values) + np.linspace(0, 1, len(values))
    edges = values[np.searchsorted(position, 2 * np.arange(1, count) / count)]
    cuts = [0, *np.searchsorted(values, edges), len(values)]
    return [order[a:b] for a, b in pairwise(cuts) if b - a >= 8 * blocks.overlap]


def _read(blocks: Blocks, weights: Array, meter: Array, noise: Array) -> _Reading:
    """One bin's noise: the mean of its flat blocks' power, weighted by `meter`."""
    order, count = blocks.ranked(weights), int(_FLAT * len(blocks))
    flat, busier = blocks.spectra(order, [0, count, int(_NEXT * len(blocks))])
    level = (flat * meter).sum()
    chance = 2 * np.square(flat * meter / level).sum() * blocks.overlap / count
    uneven = max((busier * meter).sum() / level - 1, 0)
    coarse = flat[COARSE].sum() / noise[COARSE].sum() * (noise * meter).sum() / level
    texture = 1 if blocks.are_ink(order[:, :count]) else (coarse - 1) / (_ALL_TEXTURE - 1)
    odds = max(texture, 0) / max(1 - texture, 0.05)
    doubt = np.sqrt(chance + uneven**2 + odds**2)
    return _Reading(blocks.brightness[order[:, :count]].mean(), level, doubt)


def _trusted(variance: Array, doubt: Array) -> Array:
    """Noise changes smoothly with brightness, so a spike is a fine, even texture such as grass."""
    trusted = doubt < _MOST_DOUBT
    sure = variance[trusted]
    spikes = [
        0 < i < len(sure) - 1 and sure[i] > _SPIKE * max(median(sure[:i]), median(sure[i + 1 :]))
        for i in range(len(sure))
    ]
    trusted[trusted] = np.logical_not(spikes)
    return trusted


def _curve(brightness: Array, variance: Array, doubt: Array, trusted: Array) -> Curve:
    variance = np.maximum(variance / np.median(variance[trusted]), _LEAST)
    # The line is carried no further than the span that it was measured over.
    low, high = brightness[trusted][[0, -1]]
    ends = [2 * low - high, 2 * high - low]
    points = np.union1d(brightness, ends)
    line = _line(brightness[trusted], variance[trusted], doubt[trusted], points.clip(*ends))
    line = np.maximum(line, _LEAST)
    bend = variance / np.interp(brightness, points, line)
    # Texture only ever adds, so a reading that lies well under the line is believed.
    belief = np.maximum(trusted * _BEND**2 / (_BEND**2 + doubt**2), (1 - bend) / (2 * _BEND))
    return Curve(points, line * np.interp(points, brightness, bend ** np.minimum(belief, 1)))


def _line(brightness: Array, variance: Array, doubt: Array, at: Array) -> Array:
    """The weighted least-squares line, whose slope is kept as far as it is significant."""
    weights = 1 / (np.square(variance) * (np.square(doubt) + (_BEND / 3) ** 2))
    centre, level = (np.average(x, weights=weights) for x in (brightness, variance))
    precision = (weights * np.square(brightness - centre)).sum()
    slope = (weights * (brightness - centre) * (variance - level)).sum() / (precision or 1)
    score = slope**2 * precision
    return level + slope * score / (score + 4) * (at - centre)
