"""Forward differences over the last two axes, and minus their adjoint."""

import numpy as np
from numpy.typing import DTypeLike

from minsurf_cli.arrays import Array


def gradient(u: Array, periodic: bool) -> Array:
    """(down, right) differences on a new first axis; zero across a free boundary."""
    result = np.empty((2, *u.shape), u.dtype)
    down, right = result
    np.subtract(u[..., 1:, :], u[..., :-1, :], out=down[..., :-1, :])
    np.subtract(u[..., 1:], u[..., :-1], out=right[..., :-1])
    down[..., -1, :] = u[..., 0, :] - u[..., -1, :] if periodic else 0
    right[..., -1] = u[..., 0] - u[..., -1] if periodic else 0
    return result


def divergence(p: Array, periodic: bool) -> Array:
    """div = −∇ᵀ."""
    down, right = p
    result = down + right
    result[..., 1:, :] -= down[..., :-1, :]
    result[..., 1:] -= right[..., :-1]
    edge = 0 if periodic else -1
    result[..., edge, :] -= down[..., -1, :]
    result[..., edge] -= right[..., -1]
    return result


def squared_length(p: Array) -> Array:
    """|p|² at each pixel of a (2, channels, height, width) field."""
    return np.einsum("dchw,dchw->hw", p, p)


def laplacian_spectrum(shape: tuple[int, int], dtype: DTypeLike = np.float64) -> Array:
    """Eigenvalues of the periodic ∇ᵀ∇, laid out as `rfft2` has them."""
    down = np.sin(np.pi * np.fft.fftfreq(shape[0]))[:, None]
    right = np.sin(np.pi * np.fft.rfftfreq(shape[1]))
    return (4 * down**2).astype(dtype) + (4 * right**2).astype(dtype)
