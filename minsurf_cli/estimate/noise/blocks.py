"""The power spectra of 8×8 blocks, ranked from flat to busy.

In Gaussian noise a block's even and odd DCT coefficients are independent. So one half can say
which blocks are flat while the other measures them, and picking the quietest causes no bias.
"""

from dataclasses import dataclass, replace

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise.constant_regions import filled_corners, near

SIDE = 8
DCT = np.cos(np.pi * np.outer(np.arange(SIDE), np.arange(SIDE) + 0.5) / SIDE)
DCT /= np.sqrt(np.square(DCT).sum(axis=1, keepdims=True))
_DOWN, _ACROSS = np.divmod(np.arange(SIDE**2), SIDE)
_HALVES = np.array([np.flatnonzero(parity == (_DOWN + _ACROSS) % 2) for parity in (0, 1)])
RADIUS = np.hypot(_DOWN, _ACROSS)
_RING = np.minimum(np.rint(RADIUS).astype(int), SIDE)
# Bands of coefficients. The two lowest are in neither, since they hold the scene's slope.
COARSE, FINE = (RADIUS > 1) & (RADIUS < 3.5), RADIUS > 2

TINY = 1e-16  # a power under float32's rounding, which keeps ratios finite
_ENOUGH = 2048  # blocks; with fewer, they overlap
_FEWEST_WHOLE = 100
_LEAST_SHARE_CLEAR = 0.05
# Kurtosis − skewness² is 3 for Gaussian and Poisson noise, and 1 for two tones.
_INK, _DITHER = 2.0, 1.1


@dataclass(frozen=True)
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
        return replace(
            self,
            power=self.power.take(chosen, axis=1) / gains[chosen, None],
            brightness=self.brightness[chosen],
            tailedness=self.tailedness[chosen],
        )

    def ranked(self, weights: Array) -> Array:
        """(2, blocks): for each half of the coefficients, from flat to busy by the other half."""
        scores = np.einsum("hbk,hk->hb", self.power, weights[_HALVES].astype(np.float32))
        return np.argsort(scores)[::-1]

    def spectra(self, order: Array, cuts: list[int]) -> Array:
        """The mean spectrum of each run of `order` between two `cuts`."""
        sums = np.empty((len(cuts) - 1, SIDE**2))
        for half, power, blocks in zip(_HALVES, self.power, order, strict=True):
            sums[:, half] = np.add.reduceat(power.take(blocks[: cuts[-1]], axis=0), cuts[:-1])
        return sums / np.diff(cuts)[:, None] + TINY

    def are_ink(self, chosen: Array) -> bool:
        """Whether these blocks are two-toned, like print, whose spectrum can pass for noise."""
        return bool(self.tailedness[chosen].mean() < _INK)


def cut(values: Array, brightness: Array, known: Array, still: Array) -> Blocks | None:
    """Blocks of known pixels away from `still` ones. None for a drawing: it has next to none."""
    clear = known & ~near(still, SIDE)
    pixels = np.count_nonzero(clear)
    if pixels < max(SIDE**2, _LEAST_SHARE_CLEAR * np.count_nonzero(known & ~still)):
        return None
    stride = SIDE if pixels > _ENOUGH * SIDE**2 else SIDE // 2
    index = _whole_blocks(clear, stride)
    packed = index.shape[1] < min(_FEWEST_WHOLE, max(1, pixels / SIDE**2 / 4))
    if packed:
        index = _packed_blocks(clear)
    centred = values.take(index)
    centred -= centred.mean(axis=0)
    tailedness = _tailedness(centred)
    if tailedness.mean() < _DITHER:
        return None
    overlap = 1 if packed else (SIDE // stride) ** 2
    light = brightness.take(index).mean(axis=0)
    return Blocks(_power(centred), light, tailedness, overlap, packed)


def by_ring(power: Array) -> Array:
    """Averaged over the coefficients of like frequency, so that chance does not set weights."""
    return (np.bincount(_RING, power) / np.bincount(_RING))[_RING]


def _power(centred: Array) -> Array:
    basis = DCT.astype(np.float32)
    down = np.einsum("ki,ijb->kjb", basis, centred.reshape(SIDE, SIDE, -1))
    power = np.square(np.einsum("lj,kjb->klb", basis, down)).reshape(SIDE**2, -1)
    return np.ascontiguousarray(power[_HALVES].transpose(0, 2, 1))


def _tailedness(centred: Array) -> Array:
    standard = centred / np.sqrt(np.square(centred).mean(axis=0) + TINY)
    squares = np.square(standard)
    third, fourth = (np.einsum("kb,kb->b", squares, x) / SIDE**2 for x in (standard, squares))
    return fourth - third**2


def _whole_blocks(clear: Array, stride: int) -> Array:
    """(64, blocks) flat indices of the blocks that are clear throughout."""
    _, height, width = clear.shape
    # Astride a JPEG's blocks, where its noise is nearer to Gaussian.
    first = max(0, min(stride // 2, height - SIDE, width - SIDE))
    patch, row, column = np.nonzero(filled_corners(clear, SIDE)[:, first::stride, first::stride])
    corners = (patch * height + first + row * stride) * width + first + column * stride
    return (_DOWN * width + _ACROSS)[:, None] + corners


def _packed_blocks(clear: Array) -> Array:
    """Likewise for a scattered mask or a thin image: 64 near pixels, roughly in their places."""
    patch, row, column = np.nonzero(clear)
    band = row // round(SIDE / np.sqrt(clear.mean()))
    chunks = np.lexsort((column, band, patch))[: len(row) // SIDE**2 * SIDE**2]
    rows = np.sort(chunks.reshape(-1, SIDE**2)).reshape(-1, SIDE)
    rows = np.take_along_axis(rows, np.argsort(column[rows], kind="stable"), axis=1)
    return np.flatnonzero(clear)[rows.reshape(-1, SIDE**2).T]
