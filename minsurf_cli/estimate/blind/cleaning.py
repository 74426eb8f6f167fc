"""Takes out of a picture what the blur did not shape: holes, hot pixels, clipping and frames.

All of these have sharp edges, so they would speak for no blur at all.
"""

import numpy as np
from scipy import ndimage

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.blind.region import Region
from minsurf_cli.model import holes

_RIM_OF_CLIPPING, _REACH_OF_FILLING = 4, 4  # pixels
_LEAST_KEPT = 0.3  # of the edges


def clean_region(grey: Array, missing: Array | None) -> Region | None:
    """The region for a picture in grey levels. None if it is blank."""
    if missing is None:
        missing = np.zeros(grey.shape, bool)
    else:
        grey = holes.fill(grey[None], missing)[0]
        missing = ndimage.uniform_filter(missing.astype(np.float32), 5) > 0.4  # not lone pixels
    noise = _noise(grey)
    grey = _without_specks(grey, noise)
    region = _region(grey, missing, noise)
    if region is None or not (clipped := _lights(region.grey) | _frame(region.grey)).any():
        return region
    clipped = _near(clipped, _RIM_OF_CLIPPING)
    # Where nearly all edges touch it, the clipped part is paper or a backdrop, and must stay.
    rest = Region(
        region.grey,
        region.trusted & ~_near(clipped, _REACH_OF_FILLING),
        region.noise,
        region.contrast,
    )
    if rest.strength < _LEAST_KEPT * region.strength:
        return region
    return _region(holes.fill(grey[None], clipped)[0], missing | clipped, noise)


def _region(grey: Array, filled: Array, noise: float) -> Region | None:
    some = grey.ravel()[:: 7 if grey.size > 2**16 else 1]
    darkest, dark, bright, brightest = np.percentile(some, [0.05, 1, 99, 99.95]).tolist()
    contrast = max(bright - dark, (brightest - darkest) / 4)
    if contrast <= 1e-6 * abs(bright):
        return None
    grey = ((grey - dark) / contrast).clip(-8, 8).astype(np.float32)
    trusted = ~_near(filled, _REACH_OF_FILLING)
    return Region(grey, trusted, noise / contrast, contrast)


def _near(marked: Array, reach: int) -> Array:
    return ndimage.maximum_filter(marked, 2 * reach + 1) if marked.any() else marked


def _lights(grey: Array) -> Array:
    """The pixels at the top of the range if they pile up there, and the glare that joins them."""
    depth = grey.max() - grey
    clipped = depth < 0.02
    if np.count_nonzero(clipped) <= max(20, np.count_nonzero(depth < 0.06) / 2):
        return np.zeros_like(clipped)
    glare = depth < 0.85 * np.percentile(depth[::2, ::2], 3)
    return ndimage.binary_propagation(clipped, np.ones((3, 3)), clipped | glare)


def _frame(grey: Array) -> Array:
    """The black pixels, if they line much of the border, as round a scan or a turned picture."""
    black = grey < grey.min() + 0.004
    return black & (np.concatenate([black[0], black[-1], black[:, 0], black[:, -1]]).mean() > 0.2)


def _noise(grey: Array) -> float:
    """From the finest diagonal detail, of which a blur leaves nothing but noise."""
    detail = np.diff(np.diff(grey, 2, axis=0)[::2], 2, axis=1)[:, ::2]
    return float(np.median(np.abs(detail))) / (6 * 0.6745)


def _without_specks(grey: Array, noise: float) -> Array:
    """Hot and dead pixels replaced. Each gets the median of its four neighbours."""
    wide = np.pad(grey, 1, "reflect")
    around = wide[:-2, 1:-1], wide[2:, 1:-1], wide[1:-1, :-2], wide[1:-1, 2:]
    low = np.minimum(np.maximum(*around[:2]), np.maximum(*around[2:]))
    high = np.maximum(np.minimum(*around[:2]), np.minimum(*around[2:]))
    middle = (low + high) / 2
    least = 0.1 * np.ptp(np.percentile(middle[::3, ::3], [1, 99]))
    speck = np.abs(grey - middle) > 3 * np.abs(high - low) + max(6 * noise, least)
    return np.where(speck, middle, grey)
