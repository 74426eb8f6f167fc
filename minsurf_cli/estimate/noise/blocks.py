"""The power spectra of 8×8 blocks, ranked from flat to busy.

In Gaussian noise a block's even and odd DCT coefficients are independent. So one half can say
which blocks are flat while the other measures them, and picking the quietest causes no bias.
"""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise.constant_regions import filled_corners, near
from minsurf_cli.records import frozen

SIDE = 8
DCT = np.cos(np.pi * np.outer(np.arange(SIDE), np.arange(SIDE) + 0.5) / SIDE)
DCT /= np.sqrt(np.square(DCT).sum(axis=1, keepdims=True))
DOWN, ACROSS = np.divmod(np.arange(SIDE**2), SIDE)
_HALVES = np.array([np.flatnonzero(parity == (DOWN + ACROSS) % 2) for parity in (0, 1)])
_BASIS = np.kron(DCT, DCT)[_HALVES].swapaxes(1, 2).astype(np.float32)  # (2, pixels, 32)
RADIUS = np.hypot(DOWN, ACROSS)
RING = np.minimum(np.rint(RADIUS).astype(int), SIDE)
_RING_SIZES = np.bincount(RING)
# Bands of coefficients. The two lowest are in neither, since they hold the scene's slope.
COARSE, FINE = (RADIUS > 1) & (RADIUS < 3.5), RADIUS > 2

TINY = 1e-16  # a power under float32's rounding, which keeps ratios finite
_ENOUGH = 2048  # blocks; with fewer, they overlap
_FEWEST_WHOLE = 100
_BATCH = 64  # blocks in one matrix product: too few for BLAS to start threads of its own
_LEAST_SHARE_CLEAR = 0.05
# Kurtosis − skewness² is 3 for Gaussian and Poisson noise, and 1 for two tones.
INK, _DITHER = 2.0, 1.1


@frozen
class Blocks:
    power: Array  # (2, blocks, 32): the squares of the even and odd coefficients; 0 for the mean
    brightness: Array  # (blocks,)
    tailedness: Array  # (blocks,): kurtosis − skewness² of the pixels
    overlap: int  # the blocks that a pixel lies in
    packed: bool  # whether scattered pixels were moved together, which hides any correlation

    def __len__(self) -> int:
        return len(self.brightness)

    def subset(self, chosen: Array, gains: Array) -> "Blocks":
        """The chosen blocks, each with its power divided by its gain."""
        power = self.power.take(chosen, axis=1)
        power /= gains[chosen, None]
        return replace(
            self,
            power=power,
            brightness=self.brightness[chosen],
            tailedness=self.tailedness[chosen],
        )

    def weighted(self, weights: Array) -> Array:
        """Each block's sum of its 64 powers times `weights`."""
        return np.einsum("hbk,hk->b", self.power, weights[_HALVES].astype(np.float32))

    def median_spectrum(self) -> Array:
        """Each coefficient's median power, over a few hundred of the blocks."""
        some = np.sort(self.power[:, :: 1 + len(self) // 256], axis=1)
        median = np.empty(SIDE**2)
        median[_HALVES] = some[:, some.shape[1] // 2]
        return median + TINY

    def ranked(self, weights: Array) -> Array:
        """(2, blocks): for each half of the coefficients, from flat to busy by the other half."""
        scores = np.einsum("hbk,hk->hb", self.power, weights[_HALVES].astype(np.float32))
        return np.argsort(scores)[::-1]

    def spectra(self, order: Array, cuts: list[int]) -> Array:
        """The mean spectrum of each run of `order` between two `cuts`."""
        sums = np.empty((len(cuts) - 1, SIDE**2))
        for half, power, blocks in zip(_HALVES, self.power, order, strict=True):
            chosen = power.take(blocks[: cuts[-1]], axis=0)
            sums[:, half] = [np.einsum("bk->k", chosen[a:b]) for a, b in pairwise(cuts)]
        return sums / np.diff(cuts)[:, None] + TINY

    def are_ink(self, chosen: Array) -> bool:
        """Whether these blocks are two-toned, like print, whose spectrum can pass for noise."""
        return bool(self.tailedness[chosen].mean() < INK)


def cut_blocks(values: Array, brightness: Array, known: Array, constant: Array) -> Blocks | None:
    """Blocks of known pixels away from `constant` ones. None for a drawing: it has next to none."""
    clear = known & ~near(constant, SIDE)
    pixels = np.count_nonzero(clear)
    if pixels < max(SIDE**2, _LEAST_SHARE_CLEAR * np.count_nonzero(known & ~constant)):
        return None
    stride = SIDE if pixels > _ENOUGH * SIDE**2 else SIDE // 2
    # Astride a JPEG's blocks, where its noise is nearer to Gaussian.
    first = max(0, min(stride // 2, *(size - SIDE for size in clear.shape[1:])))
    grid = np.s_[:, first::stride, first::stride]
    whole = filled_corners(clear, SIDE)[grid]
    packed = bool(np.count_nonzero(whole) < min(_FEWEST_WHOLE, max(1, pixels / SIDE**2 / 4)))
    index = _packed_blocks(clear) if packed else None

    def gathered(planes: Array) -> Array:
        if index is not None:
            return planes.take(index)
        return sliding_window_view(planes, (SIDE, SIDE), (1, 2))[grid][whole].reshape(-1, SIDE**2)

    centred = gathered(values)
    means = np.einsum("bk->b", centred) / SIDE**2
    centred -= means[:, None]
    tailedness = _tailedness(centred)
    if tailedness.mean() < _DITHER:
        return None
    light = means if brightness is values else np.einsum("bk->b", gathered(brightness)) / SIDE**2
    overlap = 1 if packed else (SIDE // stride) ** 2
    return Blocks(_power(centred), light, tailedness, overlap, packed)


def by_ring(power: Array) -> Array:
    """Averaged over the coefficients of like frequency, so that chance does not set weights."""
    return (np.bincount(RING, power) / _RING_SIZES)[RING]


def in_blocks(density: Array, halvings: int = 0) -> Array:
    """The variance of each DCT coefficient, for a density on a square FFT grid.

    Each halving first replaces 2×2 pixels by half their sum, which keeps white noise as it is.
    """
    response = _response(len(density), halvings)
    return (response @ density @ response.T).ravel()


@cache
def _response(size: int, halvings: int) -> Array:
    waves = DCT.repeat(2**halvings, axis=1)
    return np.abs(np.fft.fft(waves, size)) ** 2 / size / 2**halvings


def _power(centred: Array) -> Array:
    count = len(centred)
    batches = np.concatenate([centred, np.zeros((-count % _BATCH, SIDE**2), centred.dtype)])
    coefficients = batches.reshape(-1, _BATCH, SIDE**2) @ _BASIS[:, None]
    return np.square(coefficients, out=coefficients).reshape(2, -1, SIDE**2 // 2)[:, :count]


def _tailedness(centred: Array) -> Array:
    squares = np.square(centred)
    second = np.einsum("bk->b", squares).astype(np.float64) / SIDE**2 + TINY
    third, fourth = (np.einsum("bk,bk->b", squares, x) / SIDE**2 for x in (centred, squares))
    return (fourth - np.square(third / np.sqrt(second))) / second**2


def _packed_blocks(clear: Array) -> Array:
    """(blocks, 64) flat indices of near pixels, for a scattered mask or a thin image."""
    patch, row, column = np.nonzero(clear)
    band = row // round(SIDE / np.sqrt(clear.mean()))
    chunks = np.lexsort((column, band, patch))[: len(row) // SIDE**2 * SIDE**2]
    rows = np.sort(chunks.reshape(-1, SIDE**2)).reshape(-1, SIDE)
    rows = np.take_along_axis(rows, np.argsort(column[rows], kind="stable"), axis=1)
    return np.flatnonzero(clear)[rows.reshape(-1, SIDE**2)]
