"""Photon noise that flat blocks miss, because the only flat part of the image is dark."""

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise.blocks import ACROSS, DOWN, TINY, Blocks
from minsurf_cli.estimate.noise.brightness import Curve

# The finest detail, away from the axes, along which the slope of a smooth object leaks.
_DIAGONAL = np.minimum(DOWN, ACROSS) >= 3
_OUTER = _DIAGONAL & (DOWN + ACROSS >= 10)
_INNER = _DIAGONAL & ~_OUTER
_LEAST_FINE = 0.5  # Smoothed noise has too little power there to be read.
_ROUNDS = 5
_TEXTURED = 3.0  # times the power that the line expects of a block
_LEAST_RISE = 2.5  # of the variance, from the darkest blocks to the brightest
_LEAST_PLAIN = 0.55  # of the bright blocks
_MOST_COLOURED = 1.45  # inner over outer power: more is the scene's
_MOST_TOGETHER = 1.08  # In noise the two bands are independent. Texture raises both at once.

_LEAST_SHARE_DARK = 0.25
_LEAST_COUNTS = 30
_WHITE_RATIOS = (0.85, 1.2)  # of the variogram at two pixels to that at one


def photon_line(blocks: Blocks, noise: Array, peak: float) -> Curve | None:
    """The variance as a line in brightness up to `peak`, in units of the block spectrum `noise`.

    An optical image has next to no detail at the very finest scale, so there even busy blocks show
    their noise. None unless the line rises, and the bright blocks are as white as the noise is.
    """
    if noise[_OUTER].mean() < _LEAST_FINE * noise.mean():
        return None
    inner, outer = (blocks.weighted(band / noise[band].sum()) for band in (_INNER, _OUTER))
    darkest = float(blocks.brightness.min())
    light = blocks.brightness - np.float64(darkest)
    dark = light <= np.partition(light, len(light) // 10)[len(light) // 10]
    least = 0.3 * float(outer[dark].mean()) + TINY
    slope = max(outer.mean() - outer[dark].mean(), 0) / (light.mean() + TINY)
    base, expected = 0.0, outer[dark].mean() + TINY + slope * light
    for _ in range(_ROUNDS):  # iteratively reweighted least squares, for Gamma-distributed powers
        weights = (inner < _TEXTURED * expected) / expected**2
        if not slope > 0 or not weights.any():
            return None
        power = np.minimum(outer, 2 * _TEXTURED * expected)
        centre, level = (weights @ x / weights.sum() for x in (light, power))
        spread = weights @ np.square(light - centre)
        slope = (weights * (light - centre)) @ (power - level) / (spread + TINY)
        base = level - slope * centre
        expected = np.maximum(base + slope * light, least)

    bright = expected > _LEAST_RISE * expected[dark].mean()
    plain = bright & (inner < _TEXTURED * expected)
    if np.count_nonzero(plain) < max(_LEAST_PLAIN * np.count_nonzero(bright), 4 * blocks.overlap):
        return None
    inner, outer = (inner / expected)[plain], (outer / expected)[plain]
    together = np.mean(inner * outer) / (inner.mean() * outer.mean() + TINY)
    if inner.mean() > _MOST_COLOURED * outer.mean() or together > _MOST_TOGETHER:
        return None
    ends = np.array([(least - base) / slope, max(peak - darkest, light.max())])
    return Curve(darkest + ends, base + slope * ends)


def sparse_gain(values: Array, known: Array) -> float | None:
    """Variance over brightness, if (patches, height, width) `values` are sparse counts on black.

    Most such pixels are exactly black, like those of a drawing. But a drawing's marks run on from
    pixel to pixel, while a count differs as much from its neighbour as from the next but one.
    """
    black = values.min()
    dark = np.count_nonzero(values == black)
    if dark < _LEAST_SHARE_DARK * values.size or values.size - dark < _LEAST_COUNTS:
        return None
    if min(values.shape[1:]) < 3 or not ((values > black) & (values < values.max())).any():
        return None  # Two tones are print or dither.
    near, far = (_variogram(values, known, lag) for lag in (1, 2))
    if not _WHITE_RATIOS[0] * near < far < _WHITE_RATIOS[1] * near:
        return None
    return near / float((values - black)[known].mean())


def _variogram(values: Array, known: Array, lag: int) -> float:
    """The variance of white noise, from the mixed second difference, which ignores slopes."""
    across, seen = values[..., lag:] - values[..., :-lag], known[..., lag:] & known[..., :-lag]
    corners = (across[:, lag:] - across[:, :-lag])[seen[:, lag:] & seen[:, :-lag]]
    return float(np.square(corners, dtype=np.float64).sum()) / 4 / max(corners.size, 1)
