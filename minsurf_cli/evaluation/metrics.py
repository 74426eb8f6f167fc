"""SNR, PSNR and SSIM against a clean image, on the 0-255 scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from minsurf_cli.arrays import Array, Raster
from minsurf_cli.model.observation import to_grey_levels
from minsurf_cli.model.psf import gaussian
from minsurf_cli.resources import Resources
from minsurf_cli.solvers.select import choose_backend
from minsurf_cli.spans import strips

_WINDOW = 11
_TAPS = gaussian(_WINDOW, 1.5).sum(axis=0)


@dataclass(frozen=True)
class Scores:
    """Kept as sums, so that strips and planes pool exactly. An undefined metric is None."""

    samples: int = 0
    mean: float = 0.0  # of the clean image
    spread: float = 0.0  # ‖c − mean(c)‖²
    error: float = 0.0  # ‖u − c‖²
    windows: int = 0
    similarity: float = 0.0

    @property
    def snr(self) -> float | None:
        return _decibels(self.spread, self.error)

    @property
    def psnr(self) -> float | None:
        return _decibels(255**2 * self.samples, self.error)

    @property
    def ssim(self) -> float | None:
        return self.similarity / self.windows if self.windows else None


def score(
    clean: Raster,
    clean_range: float,
    image: Raster,
    image_range: float,
    ssim_range: float,
    resources: Resources,
    backend: str = "auto",
) -> Scores:
    """Samples that are not finite in either image are left out, with the windows that see them."""
    compiled = choose_backend(backend) == "native"

    def score_strip(rows: slice) -> Scores:
        window = slice(rows.start, min(rows.stop + _WINDOW - 1, clean.shape[0])), slice(None)
        c = to_grey_levels(clean[window], clean_range, np.float64)
        u = to_grey_levels(image[window], image_range, np.float64)
        own = slice(rows.stop - rows.start)
        with np.errstate(invalid="ignore"):
            return Scores(*_errors(c[:, own], u[:, own]), *_ssim(c, u, ssim_range, compiled))

    return pool(resources.map(score_strip, strips(clean.shape, least_rows=2 * _WINDOW)))


def pool(parts: Sequence[Scores]) -> Scores:
    """The scores of several pieces, taken as one image."""
    samples = sum(part.samples for part in parts)
    if not samples:
        return Scores()
    # Taken from the first, so that a flat image has no spread at all.
    mean = (
        parts[0].mean + sum(part.samples * (part.mean - parts[0].mean) for part in parts) / samples
    )
    return Scores(
        samples,
        mean,
        sum(part.spread + part.samples * (part.mean - mean) ** 2 for part in parts),
        sum(part.error for part in parts),
        sum(part.windows for part in parts),
        sum(part.similarity for part in parts),
    )


def ssim_map(a: Array, b: Array, data_range: float) -> Array:
    """Wang's SSIM in each Gaussian window (11×11, σ = 1.5) that lies wholly inside the images."""
    from scipy.ndimage import correlate1d

    def local_mean(x: Array) -> Array:
        inside = slice(_WINDOW // 2, -(_WINDOW // 2))
        return correlate1d(correlate1d(x, _TAPS, -2)[..., inside, :], _TAPS)[..., inside]

    mean_a, mean_b = local_mean(a), local_mean(b)
    product, squares = mean_a * mean_b, mean_a**2 + mean_b**2
    covariance, variances = local_mean(a * b) - product, local_mean(a * a + b * b) - squares
    c1, c2 = (0.01 * data_range) ** 2, (0.03 * data_range) ** 2
    return (2 * product + c1) * (2 * covariance + c2) / ((squares + c1) * (variances + c2))


def _errors(clean: Array, image: Array) -> tuple[int, float, float, float]:
    difference = image - clean
    if not (finite := np.isfinite(difference)).all():
        clean, difference = clean[finite], difference[finite]
    if not clean.size:
        return 0, 0.0, 0.0, 0.0
    centred = clean - clean.flat[0]
    mean = centred.mean()
    centred -= mean
    spread, error = (float(np.square(x, out=x).sum()) for x in (centred, difference))
    return clean.size, float(mean + clean.flat[0]), spread, error


def _ssim(a: Array, b: Array, data_range: float, compiled: bool) -> tuple[int, float]:
    """The count of windows, and the sum of their SSIM."""
    channels, height, width = a.shape
    if min(height, width) < _WINDOW:
        return 0, 0.0
    if compiled:
        from minsurf_cli.solvers.native import _kernels

        total = sum(_kernels.ssim(*pair, _TAPS, data_range) for pair in zip(a, b, strict=True))
        if math.isfinite(total):
            return channels * (height - _WINDOW + 1) * (width - _WINDOW + 1), total
    values = ssim_map(a, b, data_range)
    values = values[np.isfinite(values)]
    return values.size, float(values.sum())


def _decibels(signal: float, error: float) -> float | None:
    return 10 * math.log10(signal / error) if signal > 0 and 0 < error < math.inf else None
