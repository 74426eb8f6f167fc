"""The grid of pixels or voxels, with its forward differences and their adjoint."""

import numpy as np
from numpy.typing import DTypeLike

from minsurf_cli.arrays import Array, Shape, Window, whole
from minsurf_cli.records import frozen


@frozen
class Grid:
    """The spatial axes of an image. Arrays on it are (channels, *shape).

    The difference along axis i is multiplied by `weights[i]`, since planes of a volume lie further
    apart than its pixels. Across a boundary that is not periodic the difference is zero.
    """

    shape: Shape
    periodic: bool
    weights: tuple[float, ...]

    @property
    def norm_squared(self) -> float:
        """The bound 4·Σ wᵢ² on ‖∇‖², which limits the product of the step sizes."""
        return 4 * sum(weight**2 for weight in self.weights)

    def bounded(self, window: Window) -> Window:
        """`window` with every start and stop spelled out."""
        pairs = zip(window or whole(self.shape), self.shape, strict=True)
        return tuple(slice(*span.indices(size)[:2]) for span, size in pairs)

    def gradient(self, u: Array) -> Array:
        """∇u, with its components on a new first axis."""
        result = np.empty((len(self.shape), *u.shape), u.dtype)
        for axis, weight in enumerate(self.weights):
            lines, out = u.swapaxes(0, axis + 1), result[axis].swapaxes(0, axis + 1)
            np.subtract(lines[1:], lines[:-1], out=out[:-1])
            out[-1] = lines[0] - lines[-1] if self.periodic else 0
            if weight != 1:
                out *= weight
        return result

    def divergence(self, p: Array) -> Array:
        """div p = −∇ᵀp."""
        parts = [
            x if weight == 1 else weight * x for x, weight in zip(p, self.weights, strict=True)
        ]
        result = sum(parts[1:], parts[0])
        views = [(result.swapaxes(0, i), x.swapaxes(0, i)) for i, x in enumerate(parts, 1)]
        for out, lines in views:
            out[1:] -= lines[:-1]
        for out, lines in views:
            out[0 if self.periodic else -1] -= lines[-1]
        return result

    def laplacian_spectrum(self, dtype: DTypeLike = np.float64) -> Array:
        """Eigenvalues of the periodic ∇ᵀ∇, laid out as `rfftn` has them."""
        first, *rest = self.laplacian_shares(dtype)
        return sum(rest, first)

    def laplacian_shares(self, dtype: DTypeLike) -> list[Array]:
        """Each axis's share of those eigenvalues."""
        frequencies = np.ix_(*map(np.fft.fftfreq, self.shape[:-1]), np.fft.rfftfreq(self.shape[-1]))
        return [
            (4 * (weight * np.sin(np.pi * frequency)) ** 2).astype(dtype)
            for weight, frequency in zip(self.weights, frequencies, strict=True)
        ]


def inner(p: Array, q: Array) -> Array:
    """⟨p, q⟩ at each pixel of two (axes, channels, *shape) fields."""
    return np.einsum("dc...,dc...->...", p, q)


def squared_length(p: Array) -> Array:
    return inner(p, p)
