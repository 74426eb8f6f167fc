"""The level of white noise, from the spectrum of the flattest blocks.

A scene's spectrum is a mix of power laws, so it falls steeply where white noise stays level.
"""

from functools import cache
from itertools import product

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise.blocks import RADIUS, by_ring, in_blocks
from minsurf_cli.estimate.noise.flat_blocks import FlatSpectrum
from minsurf_cli.model.convolution import transfer_function

_GRID = 32
_EXPONENTS = (3, 4)
_OUTLIER = 0.4  # relative misfit, as a periodic pattern gives


def power_law(exponent: float, size: int, kernel: Array | None) -> Array:
    """The density 1/f^exponent, as seen through `kernel`, on an FFT grid of that size."""
    frequencies = np.fft.fftfreq(size)
    radius = np.hypot(frequencies[:, None], frequencies)
    radius[0, 0] = np.inf
    if kernel is None:
        return radius**-exponent
    half = np.abs(transfer_function(kernel, (size, size))) ** 2
    return np.hstack([half, half[-np.arange(size), -2:0:-1]]) / radius**exponent


def fine_textures(kernel: Array | None) -> Array:
    """Block spectra of which a scene's high frequencies are a positive mix."""
    return np.array([in_blocks(power_law(exponent, _GRID, kernel)) for exponent in _EXPONENTS])


def white_variance(flat: FlatSpectrum, textures: Array) -> float:
    """From the high frequencies alone."""
    band = RADIUS > 3.5
    bases = np.vstack([np.ones_like(RADIUS), textures])[None][..., band]
    amounts, _ = fit_mix(bases, flat.power[band], by_ring(flat.power)[band], flat.chance)
    return float(amounts[0, 0])


def fit_mix(bases: Array, power: Array, rough: Array, chance: float) -> tuple[Array, Array]:
    """Fits `power` by a positive mix of each set of (sets, parts, readings) `bases`.

    The fit is robust, and relative to `rough`, a smooth version of `power`. `chance` is the
    relative standard error of a reading. Returns the amounts and each set's misfit.
    """
    amounts = _non_negative(bases / rough, np.tile(power / rough, (len(bases), 1)))
    # Weights from the data favour its chance dips, so the fit is redone with its own.
    model = np.einsum("sp,spk->sk", amounts, bases)
    weights = 1 / (model * np.maximum(power / model / (1 + _OUTLIER + 2 * chance), 1) ** 1.5)
    amounts = _non_negative(bases * weights[:, None], power * weights)
    errors = np.log(power / np.einsum("sp,spk->sk", amounts, bases))
    return amounts, np.log1p(np.square(errors / _OUTLIER)).mean(axis=1)


def _non_negative(bases: Array, target: Array) -> Array:
    """Least squares with amounts ≥ 0. There are few parts, so every subset is tried."""
    norms = np.sqrt(np.square(bases).sum(axis=2))
    bases = bases / norms[..., None]
    count = bases.shape[1]
    subsets = _subsets(count)
    gram = (bases @ bases.swapaxes(1, 2)) * (subsets[..., None] * subsets[..., None, :])
    pull = np.einsum("spk,sk->sp", bases, target) * subsets
    amounts = np.linalg.solve(gram + 1e-9 * np.eye(count), pull[..., None])[..., 0]
    explained = np.where((amounts >= 0).all(axis=2), (amounts * pull).sum(axis=2), -1)
    return amounts[explained.argmax(axis=0), np.arange(len(bases))] / norms


@cache
def _subsets(count: int) -> Array:
    return np.array(list(product((0.0, 1.0), repeat=count)))[:, None]
