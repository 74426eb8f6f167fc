"""Hot and dead pixels: lone samples that are sharper than anything that the optics could pass."""

from dataclasses import dataclass

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.terms.windows import (
    LINES,
    OUTER,
    Judgement,
    Neighbours,
    Windows,
    filled,
    median_of_nine,
)

_SHARPNESS = 6.0  # A star as narrow as σ = 0.55 pixels stays under this.
_LEAST_SHARPNESS = 2.5
_TAIL, _BEYOND_TAIL = 0.99, 2.5  # For Gaussian noise, that is 6.4 standard deviations.
_LEAST_CONTRAST = 0.3  # of the range of the middle four fifths of the values
_SPARSE = 0.003, 0.15  # shares of the pixels; noise puts over a third above their neighbours
_LEAST_STEPS = 6.5  # of the spacing of the values, which at most is one photon


@dataclass(frozen=True)
class HotPixels:
    """A `Detector` of samples that stand out by `least`, and by `sharpness` times the relief.

    The relief is the range of the means of opposite neighbours within two pixels, less the highest
    and the lowest, so a slope has none and a second bad pixel adds none. A star or a bead lifts
    its neighbours, and so has a relief in proportion to its peak (van Dokkum, 2001).
    """

    least: float
    sharpness: float

    halo = 3

    def __call__(self, values: Array, known: Array) -> Judgement:
        near = Neighbours(filled(values, known), 2)
        places = np.nonzero(np.abs(_excess(near)) > 0.7 * self.least)
        means = [sum(view[places] for view in near.pair(*offset)) / 2 for offset in LINES + OUTER]
        low, high, highest = np.sort(np.array(means), axis=0)[[1, -2, -1]]
        # Of a star that lies just outside the image, only the pair along the edge is lifted.
        *_, rows, columns = places
        on_edge = np.isin(rows, [0, known.shape[-2] - 1]) | np.isin(
            columns, [0, known.shape[-1] - 1]
        )
        high = np.where(on_edge, highest, high)
        beyond = np.maximum(values[places] - high, low - values[places])
        wrong = np.zeros_like(known)
        wrong[places] = beyond > np.maximum(self.sharpness * (high - low), 0.8 * self.least)
        return Judgement(wrong & known, values)


def find_hot_pixels(sample: Windows, psf: Array | None) -> HotPixels:
    """The detector for this noise. Under a known blur, less sharp a pixel is already too sharp."""
    usable = sample.known & (Neighbours(sample.known.view(np.uint8), 1).total(LINES[:2]) == 4)
    near = Neighbours(sample.values, 2)
    excess = np.abs(_excess(near))[usable]
    if not excess.size:
        return HotPixels(np.inf, _SHARPNESS)
    # The tail of the noise is read where the pixels further out show no detail.
    relief = sum(np.abs(np.subtract(*near.pair(*offset))) for offset in OUTER[:4])[usable]  # type: ignore[index]
    quiet = relief <= np.median(relief)
    seen = sample.values[sample.known]
    least = max(
        _BEYOND_TAIL * float(np.quantile(excess[quiet], _TAIL)),
        _LEAST_STEPS * _step(seen, (near.at(0, 0) - median_of_nine(sample.values))[usable][quiet]),
    )
    if psf is None:  # Nothing will magnify a faint one, and a photograph is full of them.
        least = max(least, _LEAST_CONTRAST * float(np.ptp(np.quantile(seen, [0.1, 0.9]))))
    return HotPixels(least, _sharpness(psf))


def _step(values: Array, spikes: Array) -> float:
    """The spacing of the values; where lone photons lie on exact black, what one may be worth."""
    gaps = np.diff(np.unique(values))
    if gaps.size < 2:
        return np.inf
    lit = spikes[spikes > 0]
    is_sparse = _SPARSE[0] < lit.size / spikes.size < _SPARSE[1]
    return max(float(gaps.min()), 2 * float(lit.mean()) if is_sparse else 0.0)


def _excess(near: Neighbours) -> Array:
    return near.at(0, 0) - near.total(LINES[:2]) / 4


def _sharpness(psf: Array | None) -> float:
    """Twice that of a point of light, and some more for noise."""
    if psf is None:
        return _SHARPNESS
    *plane, row, column = np.unravel_index(psf.argmax(), psf.shape)
    near = Neighbours(np.pad(psf[tuple(plane)], 2), 2)
    at = row + 2, column + 2
    means = np.sort([sum(view[at] for view in near.pair(*each)) / 2 for each in LINES + OUTER])
    own = (psf.max() - means[-2]) / max(means[-2] - means[1], 1e-9)
    return float(np.clip(2 * own + 2, _LEAST_SHARPNESS, _SHARPNESS))
