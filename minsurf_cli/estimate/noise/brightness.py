"""How the variance of the noise depends on brightness."""

from itertools import compress, pairwise

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise.blocks import COARSE, INK, RADIUS, Blocks
from minsurf_cli.estimate.noise.flat_blocks import FlatSpectrum, whitening
from minsurf_cli.records import frozen

_MOST_BINS = 10
_BLOCKS_PER_BIN = 64
_FLAT, _NEXT = 0.3, 0.7  # quantiles of a bin's blocks
_ALL_TEXTURE = 7  # times the power that noise has at low frequencies
_MOST_DOUBT = 0.7
_SPIKE = 1.5
_BEND = 0.15  # how far, relatively, the curve is expected to stray from a line
_MANY = 10_000  # pixels
_LEAST = 0.02  # of the median variance


@frozen
class Curve:
    """Relative variance: straight between its points, and level beyond them."""

    brightness: Array
    variance: Array

    def __call__(self, brightness: Array) -> Array:
        if brightness.size < _MANY:
            return np.interp(brightness, self.brightness, self.variance).astype(np.float32)
        # A sum of ramps is several times faster than a search for each pixel's segment.
        knots = (self.brightness - self.brightness[0]).tolist()
        above = (brightness - float(self.brightness[0])).astype(np.float32, copy=False)
        total, ramp = np.full(above.shape, self.variance[0], np.float32), np.empty_like(above)
        for (start, end), rise in zip(
            pairwise(knots), np.diff(self.variance).tolist(), strict=True
        ):
            if end > start:
                slope = rise / (end - start)
                above.clip(start, end, out=ramp)
                ramp -= start
                ramp *= slope
                total += ramp
        return np.maximum(total, 0, out=total)


EVEN = Curve(np.zeros(1), np.ones(1))


def fit_curve(
    blocks: Blocks, so_far: Curve, flat: FlatSpectrum, noise: Array
) -> tuple[Curve, Array]:
    """The curve for noise whose block spectrum is like `noise`, and the blocks that it rests on.

    It is a line, as photon noise gives, bent wherever flat blocks show clipping or a gamma curve.
    """
    bins = _bins(blocks)
    if not bins:
        return EVEN, np.arange(len(blocks))
    # Noise is read where it stands highest above a texture's 1/ω³.
    clearance = noise * RADIUS**3
    meter = np.square(clearance / (clearance + clearance.mean())) * whitening(noise, flat.power)
    members = np.concatenate(bins)
    binned, sizes = blocks.subset(members, so_far(blocks.brightness)), [len(each) for each in bins]
    brightness, variance, doubt = _read(binned, np.array(sizes), flat.weights(), meter, noise)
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


def _read(
    blocks: Blocks, sizes: Array, weights: Array, meter: Array, noise: Array
) -> tuple[Array, Array, Array]:
    """The brightness, the noise and its relative doubt in each bin: runs of `blocks` of `sizes`.

    The noise is the mean of the flat blocks' power, weighted by `meter`.
    """
    starts, counts = np.cumsum(sizes) - sizes, (_FLAT * sizes).astype(int)
    order = blocks.ranked(weights)
    in_bin = np.arange(len(sizes), dtype=np.int8).repeat(sizes)
    order = np.take_along_axis(order, np.argsort(in_bin[order], kind="stable"), axis=1)
    cuts = np.stack([starts, starts + counts, starts + (_NEXT * sizes).astype(int)], axis=1).ravel()
    spectra = blocks.spectra(order, cuts.tolist())
    flat, busier = spectra[::3], spectra[1::3]

    def flat_mean(values: Array) -> Array:
        return np.add.reduceat(values[order].mean(axis=0, dtype=np.float64), cuts)[::3] / counts

    level = flat @ meter
    chance = 2 * np.square(flat * meter).sum(axis=1) / level**2 * blocks.overlap / counts
    uneven = np.maximum(busier @ meter / level - 1, 0)
    coarse = flat[:, COARSE].sum(axis=1) / noise[COARSE].sum() * (noise @ meter) / level
    texture = np.where(flat_mean(blocks.tailedness) < INK, 1, (coarse - 1) / (_ALL_TEXTURE - 1))
    odds = np.maximum(texture, 0) / np.maximum(1 - texture, 0.05)
    return flat_mean(blocks.brightness), level, np.sqrt(chance + uneven**2 + odds**2)


def _trusted(variance: Array, doubt: Array) -> Array:
    """Noise changes smoothly with brightness, so a spike is a fine, even texture such as grass."""
    trusted = doubt < _MOST_DOUBT
    sure = variance[trusted].tolist()
    spikes = [
        0 < i < len(sure) - 1 and sure[i] > _SPIKE * max(_median(sure[:i]), _median(sure[i + 1 :]))
        for i in range(len(sure))
    ]
    trusted[trusted] = np.logical_not(spikes)
    return trusted


def _median(values: list[float]) -> float:
    """NumPy's and the standard library's each take longer to import than the whole fit."""
    ordered = sorted(values)
    return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def _curve(brightness: Array, variance: Array, doubt: Array, trusted: Array) -> Curve:
    variance = np.maximum(variance / _median(variance[trusted].tolist()), _LEAST)
    # The line is carried no further than the span that it was measured over.
    low, high = brightness[trusted][[0, -1]]
    ends = [2 * low - high, 2 * high - low]
    points = np.array(sorted({*brightness.tolist(), *ends}))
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
