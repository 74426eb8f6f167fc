"""Separable transforms of a patch, and the noise that each of their coefficients holds."""

from functools import cache

import numpy as np

from minsurf_cli.arrays import Array, Shape

# For each axis of a patch, (2, side, side) float32: a matrix, and its inverse.
Basis = tuple[Array, ...]

# The analysis low-pass filter of the biorthogonal spline wavelet 1.5. Its high-pass is Haar's.
_SPLINE_TAPS = np.array([3, -3, -22, 22, 128, 128, 22, -22, -3, 3]) / 128


@cache
def cosines(patch: Shape) -> Basis:
    """The orthonormal DCT-II."""
    return tuple(
        _with_inverse(np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n)) for n in patch
    )


@cache
def wavelets(patch: Shape) -> Basis:
    """The periodic spline wavelets, whose errors are unlike those of the cosines."""
    return tuple(_with_inverse(_wavelet_rows(side)) for side in patch)


def noise_variances(basis: Basis, covariance: Array) -> Array:
    """The variance of each coefficient, for noise that is independent between planes.

    `covariance` is the noise's autocovariance within a plane, with no shift at its centre.
    """
    down, across = (np.array([np.correlate(row, row, "full") for row in m[0]]) for m in basis[1:])
    middle = len(covariance) // 2
    rows, columns = (slice(middle - len(m) + 1, middle + len(m)) for m in (down, across))
    in_plane = np.einsum("iy,yx,jx->ij", down, covariance[rows, columns], across)
    return np.tile(in_plane, (len(basis[0][0]), 1, 1)).astype(np.float32)


def _wavelet_rows(side: int) -> Array:
    if side == 1:
        return np.ones((1, 1))
    low, high = np.zeros((2, side // 2, side))
    for row in range(side // 2):
        np.add.at(low[row], (2 * row - 4 + np.arange(len(_SPLINE_TAPS))) % side, _SPLINE_TAPS)
        high[row, 2 * row : 2 * row + 2] = 1, -1
    return np.vstack([_wavelet_rows(side // 2) @ low, high])


def _with_inverse(rows: Array) -> Array:
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return np.array([rows, np.linalg.inv(rows)], np.float32)
