"""Splits the floor into noise and texture.

Noise is a white part plus a part smoothed by a Gaussian, so its spectrum levels off towards low
frequencies. Texture follows power laws, which keep rising.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise.blocks import COARSE, DCT, FINE, RADIUS, TINY, by_ring
from minsurf_cli.estimate.noise.flat_blocks import Floor, whitening
from minsurf_cli.model.convolution import forward_fft, inverse_fft, transfer_function

_GRID = 32
# (down, across), in pixels. A scanner's or a line sensor's noise is smoothed one way only.
_WIDTHS = [(tenths / 10, tenths / 10) for tenths in range(4, 15)] + [
    widths for width in (0.5, 0.7, 1.0) for widths in ((0.0, width), (width, 0.0))
]
_ONE_WAY_PENALTY = 1.5  # Texture has a direction far more often than noise has.
_EXPONENTS = (2, 3, 4)
_PEDESTAL = 0.2  # of the mean power: a relative fit would dwell on a tail that holds no noise
_OUTLIER = 0.4  # relative misfit, as a periodic pattern gives


@dataclass(frozen=True)
class Spectrum:
    """The variances of the two parts of the noise, and how far the second is smoothed."""

    white: float
    smooth: float = 0.0
    widths: tuple[float, float] = (0.0, 0.0)

    @property
    def variance(self) -> float:
        return self.white + self.smooth

    @property
    def correlation(self) -> float:
        """Between neighbouring pixels, along the axis where it is higher."""
        density, wave = self.density((_GRID, _GRID)), np.cos(2 * np.pi * np.fft.fftfreq(_GRID))
        return max(float(density.mean(axis) @ wave) for axis in (0, 1)) / _GRID / self.variance

    def times(self, gain: float) -> "Spectrum":
        return Spectrum(gain * self.white, gain * self.smooth, self.widths)

    def shaped(self, white: Array) -> Array:
        """Unit white noise, filtered along its last two axes to have this spectrum."""
        if not self.smooth:
            return white * np.float32(self.white**0.5)
        shape = white.shape[-2:]
        gains = np.sqrt(self.density(shape)[:, : shape[1] // 2 + 1], dtype=np.float32)
        return inverse_fft(gains * forward_fft(white, shape), shape)

    def density(self, shape: tuple[int, ...]) -> Array:
        """Laid out as `fft2` has it. Its mean is the variance."""
        down, across = map(_smoothing, self.widths, shape)
        return self.white + self.smooth * np.outer(down, across)

    def in_blocks(self) -> Array:
        """The variance of each DCT coefficient."""
        return _in_blocks(self.density((_GRID, _GRID))) + TINY


def textures(kernel: Array | None) -> Array:
    """Block spectra of which a scene's is a positive mix, as seen through `kernel`."""
    frequencies = np.fft.fftfreq(_GRID)
    radius = np.hypot(frequencies[:, None], frequencies)
    radius[0, 0] = np.inf
    passed = np.ones_like(radius)
    if kernel is not None:
        half = np.abs(transfer_function(kernel, (_GRID, _GRID))) ** 2
        passed = np.hstack([half, half[-np.arange(_GRID), -2:0:-1]])
    return np.array([_in_blocks(passed / radius**exponent) for exponent in _EXPONENTS])


def fit_white(floor: Floor, scene: Array) -> Spectrum:
    """From the high frequencies alone, where texture falls steeply."""
    amounts, _ = _fit(
        np.vstack([np.ones_like(RADIUS), scene[1:]])[None], floor.power, RADIUS > 3.5, floor.chance
    )
    return Spectrum(float(amounts[0, 0]))


def fit_noise(floor: Floor, scene: Array) -> Spectrum:
    """White, and correlated only as far as texture cannot account for the evidence."""
    white = fit_white(floor, scene)
    correlated, misfit = _fit_correlated(floor, scene[::2])
    if floor.is_ink or misfit > 0.9 or correlated.variance <= 1.2 * white.variance:
        return white
    belief = _belief(correlated, misfit, floor)
    level = belief * correlated.white + (1 - belief) * white.white
    return Spectrum(level, belief * correlated.smooth, correlated.widths)


def _belief(noise: Spectrum, misfit: float, floor: Floor) -> float:
    """From 0 to 1. To take texture for noise erases it, so each doubt lowers the belief."""
    power = by_ring(floor.power)
    # Where texture fills half of the floor, a bend in its power law would look the same.
    stands_out = np.interp((noise.in_blocks() / power)[COARSE].mean(), (0.45, 0.65), (0, 1))
    # A camera's processing smooths most of the noise. A lesser part needs a close fit.
    is_most = np.interp(noise.smooth / noise.variance, (0.45, 0.7), (misfit < 0.3, 1))
    share = np.minimum(Spectrum(0, noise.smooth, noise.widths).in_blocks() / power, 1)
    weights = share**2 * whitening(power, power) * (RADIUS > 1)
    rise = (weights * floor.next_lowest).sum() / (weights * floor.lowest).sum()
    is_even = np.clip(1 - 2.5 * misfit * (rise - 1.2), 0, 1)
    return float(stands_out * is_most * is_even)


def _fit_correlated(floor: Floor, scene: Array) -> tuple[Spectrum, float]:
    """The best smoothing, and its misfit as a share of that of white noise."""
    power = floor.power
    pedestal, flat = _PEDESTAL * power[FINE].mean(), np.ones_like(power)
    _, plain = _fit(np.vstack([flat, scene])[None], power + pedestal, RADIUS > 1, floor.chance)
    bases = np.array([np.vstack([flat, part, scene]) for part in _smooth_parts()])
    amounts, misfits = _fit(bases, power + pedestal, RADIUS > 1, floor.chance)
    misfits *= [1 if down == across else _ONE_WAY_PENALTY for down, across in _WIDTHS]
    best = int(misfits.argmin())
    white, smooth = amounts[best, :2].tolist()
    noise = Spectrum(max(white - float(pedestal), 0), smooth, _WIDTHS[best])
    return noise, float((misfits[best] + 1e-6) / (plain[0] + 1e-6))


def _fit(bases: Array, power: Array, band: Array, chance: float) -> tuple[Array, Array]:
    """Amounts of each set of (sets, parts, 64) `bases` by relative least squares, and misfits."""
    bases, rough, power = bases[..., band], by_ring(power)[band], power[band]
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
    subsets = np.array(list(product((0.0, 1.0), repeat=count)))[:, None]
    gram = np.einsum("spk,sqk->spq", bases, bases) * subsets[..., None] * subsets[..., None, :]
    pull = np.einsum("spk,sk->sp", bases, target) * subsets
    amounts = np.linalg.solve(gram + 1e-9 * np.eye(count), pull[..., None])[..., 0]
    explained = np.where((amounts >= 0).all(axis=2), (amounts * pull).sum(axis=2), -1)
    return amounts[explained.argmax(axis=0), np.arange(len(bases))] / norms


@cache
def _smoothing(width: float, size: int) -> Array:
    """The density, along one axis, of unit noise smoothed by a Gaussian."""
    if not width:
        return np.ones(size)
    offsets = np.arange(-6, 7)
    waves = np.cos(2 * np.pi * np.outer(np.fft.fftfreq(size), offsets))
    density = np.square((waves * np.exp(-0.5 * (offsets / width) ** 2)).sum(axis=1))
    return density / density.mean()


def _in_blocks(density: Array) -> Array:
    response = np.abs(np.fft.fft(DCT, _GRID)) ** 2 / _GRID
    return np.einsum("kj,lj->kl", np.einsum("ki,ij->kj", response, density), response).ravel()


@cache
def _smooth_parts() -> Array:
    return np.array([Spectrum(0, 1, widths).in_blocks() for widths in _WIDTHS])
