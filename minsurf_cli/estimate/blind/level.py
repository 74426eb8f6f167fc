"""A region on a periodic grid, and the transforms that the estimate is built from."""

import numpy as np
from scipy import fft

from minsurf_cli.arrays import Array, Shape, whole
from minsurf_cli.estimate.blind.region import Region
from minsurf_cli.model.convolution import fast_grid

_LEAST_MARGIN = 8


class Level:
    """A region with a margin in which the blur wraps round, as one level of the pyramid.

    The margin is not observed. It starts as a ramp between opposite sides, and `refill` then
    replaces it with what the current estimate predicts there.
    """

    def __init__(self, region: Region, kernel_shape: Shape) -> None:
        self.region, self.inside = region, whole(region.grey.shape)
        sizes = zip(region.grey.shape, kernel_shape, strict=True)
        self.grid = fast_grid(*(size + max(reach - 1, _LEAST_MARGIN) for size, reach in sizes))
        self.laplacian = laplacian(self.grid)
        self.spectrum = fft.rfft2(_with_ramps(region.grey, self.grid))

    def refill(self, predicted: Array) -> None:
        """Takes the margin and the untrusted pixels from the image of spectrum `predicted`."""
        image = fft.irfft2(predicted, self.grid)
        np.copyto(image[self.inside], self.region.grey, where=self.region.trusted)
        self.spectrum = fft.rfft2(image)


def laplacian(grid: Shape) -> Array:
    """The squared gain of the gradient at each frequency of `rfft2`."""
    down, across = (
        (2 - 2 * np.cos(2 * np.pi * frequencies)).astype(np.float32)
        for frequencies in (fft.fftfreq(grid[0]), fft.rfftfreq(grid[1]))
    )
    return down[:, None] + across


def power(spectrum: Array) -> Array:
    return np.square(spectrum.real) + np.square(spectrum.imag)


def gradient(image: Array) -> Array:
    """(2, height, width) forward differences, wrapping round."""
    slopes = np.empty((2, *image.shape), image.dtype)
    for slope, values in (slopes[0], image), (slopes[1].T, image.T):
        np.subtract(values[1:], values[:-1], out=slope[:-1])
        slope[-1] = values[0] - values[-1]
    return slopes


def gradient_adjoint(slopes: Array) -> Array:
    image = -slopes[0] - slopes[1]
    for slope, values in (slopes[0], image), (slopes[1].T, image.T):
        values[1:] += slope[:-1]
        values[0] += slope[-1]
    return image


def central_lags(spectrum: Array, grid: Shape, shape: Shape) -> Array:
    """The part of the inverse transform that lies round the origin, centred in `shape`."""
    rows, columns = ((np.arange(n) - n // 2) % size for n, size in zip(shape, grid, strict=True))
    return fft.irfft(fft.ifft(spectrum, axis=0)[rows], grid[1])[:, columns]


def _with_ramps(image: Array, grid: Shape) -> Array:
    for size in grid:
        share = np.linspace(0, 1, size - len(image) + 2, dtype=np.float32)[1:-1, None]
        image = np.concatenate([image, (1 - share) * image[-1] + share * image[0]]).T
    return np.ascontiguousarray(image)
