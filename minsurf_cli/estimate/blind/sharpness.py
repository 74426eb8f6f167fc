"""How much fine detail the sharpest edges of an image have, in its most blurred direction.

A blur takes fine detail from every edge. A shallow depth of field, a soft subject or a plain
background leaves some edges crisp, and deblurring would make those ring.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.blind.level import laplacian
from minsurf_cli.estimate.blind.region import Region
from minsurf_cli.model.convolution import fast_grid
from minsurf_cli.resources import Resources

_DIRECTIONS = 6
_COARSE, _FINE = (0.05, 0.025), (0.23, 0.04)  # each band's middle and width, in cycles a pixel
_CELL, _CELLS_A_BLOCK = 8, 5
_BORDER = 12
_LEAST_NOISE = 0.001
_EDGE = 10  # times the noise's power in the coarse band
_STRONG = 0.15  # of the power of the strongest blocks
_SHARPEST = 0.95  # the quantile of blocks


def sharpness(regions: Sequence[Region], resources: Resources) -> float | None:
    """The gradient's power in a fine band over that in a coarse one. None if there are no edges.

    A perfect step gives 1, and a Gaussian blur of one pixel 0.14.
    """
    powers = np.concatenate([_band_powers(region, resources) for region in regions], axis=2)
    ratios = []
    for coarse, fine in powers:
        if coarse.any():
            strong = coarse >= _STRONG * np.quantile(coarse[coarse > 0], 0.95)
            ratios.append(float(np.quantile(fine[strong] / coarse[strong], _SHARPEST)))
    return min(ratios) if len(ratios) > _DIRECTIONS / 2 else None


def _band_powers(region: Region, resources: Resources) -> Array:
    """(directions, 2, blocks) coarse and fine power, less the noise's; 0 where there is no edge."""
    height, width = region.grey.shape
    grid = fast_grid(height + 2 * _BORDER, width + 2 * _BORDER)
    padding = [(_BORDER, grid[0] - height - _BORDER), (_BORDER, grid[1] - width - _BORDER)]
    spectrum = fft.rfft2(np.pad(region.grey, padding, "symmetric"))
    down = fft.fftfreq(grid[0]).astype(np.float32)[:, None]
    across = fft.rfftfreq(grid[1]).astype(np.float32)
    frequency, angle, slope = np.hypot(down, across), np.arctan2(down, across), laplacian(grid)
    rings = [np.exp(-(((frequency - at) / wide) ** 2) / 2) for at, wide in (_COARSE, _FINE)]

    def block_power(band: Array, least: float) -> Array:
        band = band * np.sqrt(slope / np.square(band).mean())
        image = fft.irfft2(spectrum * band, grid)[_BORDER:, _BORDER:][:height, :width]
        noise = max(region.noise, _LEAST_NOISE) ** 2 * np.square(band).mean()
        excess = _block_means((np.square(image) - noise) * region.trusted).ravel()
        return np.where(excess > least * noise, excess, 0)

    powers = []
    for direction in np.arange(_DIRECTIONS, dtype=np.float32) * np.pi / _DIRECTIONS:
        resources.check()
        sector = np.exp(5 * (np.cos(2 * (angle - direction)) - 1))
        powers.append([block_power(rings[0] * sector, _EDGE), block_power(rings[1] * sector, 0)])
    return np.array(powers, np.float64) * region.contrast**2


def _block_means(image: Array) -> Array:
    rows, columns = (size // _CELL for size in image.shape)
    cells = image[: rows * _CELL, : columns * _CELL].reshape(rows, _CELL, -1).sum(axis=1)
    cells = cells.reshape(rows, columns, _CELL).sum(axis=2) / _CELL**2
    return ndimage.uniform_filter(cells, _CELLS_A_BLOCK)
