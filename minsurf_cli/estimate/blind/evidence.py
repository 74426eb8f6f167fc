"""How well a kernel explains the image's power spectrum, which the search does not fit.

A scene's spectrum is smooth. Shake, a streak or a disc cuts dark bands into it, so the right
kernel has its zeros where the image has no power. A wrong kernel has them where the image does
have power, and it is that power which deblurring turns into ringing.
"""

import numpy as np
from scipy import fft

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.blind.kernels import NO_BLUR
from minsurf_cli.estimate.blind.level import central_lags, laplacian, power
from minsurf_cli.estimate.blind.region import Region
from minsurf_cli.model.convolution import fast_grid, transfer_function

_BAND = 0.01, 0.45  # cycles a pixel
_SAMPLES = 5000  # frequencies, at most
_STEPS = 7
_LEAST_NOISE = 0.002
_USUAL_FALL = -0.3, -0.15  # a sharp photograph's second and third coefficients


class Evidence:
    """Whittle's likelihood of a region, with a smooth spectrum fitted to the scene each time."""

    def __init__(self, region: Region) -> None:
        grey = region.grey
        self._grid = grid = fast_grid(*grey.shape)
        tapers = [_taper(size - 1) for size in grey.shape]
        self._lag_windows = [np.correlate(t, t, "full") / np.square(t).sum() for t in tapers]
        window = np.outer(*tapers)
        slopes = np.array([np.diff(grey, axis=0)[:, :-1], np.diff(grey, axis=1)[:-1]]) * window
        down, across = np.meshgrid(fft.fftfreq(grid[0]), fft.rfftfreq(grid[1]), indexing="ij")
        self._chosen, self._weights = _sample(np.hypot(down, across))
        self._power = power(fft.rfft2(slopes, grid)).sum(axis=0)[self._chosen]
        self._power /= np.square(window).sum()
        white = laplacian(grid)[self._chosen]
        # JPEG and demosaicking leave noise that lacks the finest grain.
        self._noises = np.array([white, white * np.exp(-white / 2)])
        self._basis = _smooth_basis(down[self._chosen], across[self._chosen], grid)
        self._log_noise = 2 * np.log(max(region.noise, _LEAST_NOISE))
        self._unblurred = self._misfit(NO_BLUR)

    def __call__(self, kernel: Array) -> float:
        """The gain in log-likelihood over no blur, for each frequency. About 0.1 for a shake."""
        return self._unblurred - self._misfit(kernel)

    def _misfit(self, kernel: Array) -> float:
        """Fits power = exp(coefficients·basis)·gain + noise, by Fisher scoring.

        The parameters are those coefficients, then the log levels of the two kinds of noise.
        """
        gain, count = self._gain(kernel), len(self._basis)
        prior, stiffness = np.zeros(count + 2), np.full(count + 2, 1e-4)
        prior[1:3], prior[count:] = _USUAL_FALL, self._log_noise
        stiffness[:4] = 0, 1e-3, 1e-3, 1e-3
        fitted = prior.copy()
        low = self._basis[1] <= np.quantile(self._basis[1], 0.3)
        fitted[0] = np.log(np.median((self._power / gain)[low]) + 1e-12)

        def parts() -> tuple[Array, Array, Array]:
            # einsum, since BLAS rounds differently with its count of threads.
            values = fitted.astype(np.float32)
            scene = np.exp(np.einsum("i,ij", values[:count], self._basis)) * gain
            noises = np.exp(values[count:, None]) * self._noises
            return scene, noises, scene + noises.sum(axis=0)

        for _ in range(_STEPS):
            scene, noises, total = parts()
            slopes = np.vstack([self._basis * (scene / total), noises / total])
            weighted = slopes * self._weights
            change = np.linalg.solve(
                np.einsum("ik,jk", weighted, slopes) + np.diag(stiffness + 1e-4),
                np.einsum("ik,k", weighted, self._power / total - 1) - stiffness * (fitted - prior),
            )
            fitted += change / max(1, np.abs(change).max() / 1.5)
        total = parts()[2]
        misfit = (self._weights * (np.log(total) + self._power / total)).sum()
        return float(misfit + (stiffness * (fitted - prior) ** 2).sum() / 2)

    def _gain(self, kernel: Array) -> Array:
        """The kernel's squared spectrum as the taper shows it, with its zeros partly filled in."""
        lags = tuple(2 * size - 1 for size in kernel.shape)
        grid = fast_grid(*lags)
        correlation = central_lags(power(fft.rfft2(kernel, grid)), grid, lags)
        correlation *= np.outer(
            *(
                np.pad(window, size)[len(window) // 2 + size - size // 2 :][:size]
                for window, size in zip(self._lag_windows, lags, strict=True)
            )
        )
        gain = transfer_function(correlation, self._grid, np.float32).real[self._chosen]
        return np.maximum(gain, 1e-6)


def _taper(size: int) -> Array:
    """Tukey's window: flat in its middle half."""
    from_end = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return np.square(np.sin(np.pi / 2 * np.minimum(4 * from_end / size, 1))).astype(np.float32)


def _sample(frequency: Array) -> tuple[Array, Array]:
    """Which frequencies count, and by how much: each octave about as much as the next."""
    weights = np.maximum(frequency, 0.02) ** -1.7 * (frequency > _BAND[0]) * (frequency < _BAND[1])
    chance = np.minimum(_SAMPLES * weights / weights.sum(), 1)
    chosen = np.random.default_rng(0).random(frequency.shape) < chance
    weights = weights[chosen] / chance[chosen]
    return chosen, (weights / weights.sum()).astype(np.float32)


def _smooth_basis(down: Array, across: Array, grid: tuple[int, ...]) -> Array:
    """For a scene's log spectrum: a fall with frequency, favoured directions, and upright lines."""
    frequency, angle = np.hypot(down, across), np.arctan2(down, across)
    octave = np.log(frequency / 0.1)
    falls = [np.ones_like(octave), octave, (2 * np.sin(np.pi * frequency)) ** 2, octave**2]
    turns = [wave(n * angle) for n in (2, 4) for wave in (np.cos, np.sin)] + [np.cos(8 * angle)]
    lines = [np.exp(-((f * size / 2) ** 2)) for f, size in zip((down, across), grid, strict=True)]
    return np.array(falls + turns + lines, np.float32)
