"""Simulated blur and noise."""

import hashlib
from dataclasses import dataclass

import numpy as np

from minsurf_cli.arrays import Array, Canvas, Raster, Window
from minsurf_cli.model.convolution import Convolution, fast_size, margins
from minsurf_cli.model.observation import read_window, to_grey_levels
from minsurf_cli.resources import Resources
from minsurf_cli.settings.schema import RunSettings
from minsurf_cli.spans import strips


def degrade(
    clean: Raster,
    out: Canvas,
    data_range: float,
    kernel: Array | None,
    settings: RunSettings,
    name: str,
    resources: Resources,
) -> None:
    """Blur, then add unclipped noise that depends on the seed, `name` and the degradation alone."""
    assert isinstance(settings.sigma, float | int)
    noise = _generator(settings.seed, name, settings.sigma, kernel)
    columns = slice(0, clean.shape[1])
    for rows in strips(clean.shape, least_rows=1 if kernel is None else len(kernel)):
        resources.check()
        pixels = _blurred(clean, rows, kernel, mirror=settings.boundary == "free")
        pixels += settings.sigma * data_range / 255 * noise.standard_normal(pixels.shape)
        out[rows, columns] = pixels


def stretched(clean: Raster, data_range: float) -> Raster:
    """A view whose least value is 0 and whose greatest is `data_range`. A flat image is kept."""
    low, high = np.inf, -np.inf
    for rows in strips(clean.shape):
        values = clean[rows, :].astype(np.float64)
        finite = np.isfinite(values)
        low, high = values.min(initial=low, where=finite), values.max(initial=high, where=finite)
    return _Stretched(clean, low, data_range / (high - low)) if high > low else clean


@dataclass(frozen=True)
class _Stretched:
    source: Raster
    low: float
    gain: float

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float64)

    def __getitem__(self, window: Window) -> Array:
        return (self.source[window].astype(np.float64) - self.low) * self.gain


def _blurred(clean: Raster, rows: slice, kernel: Array | None, mirror: bool) -> Array:
    """Beyond its edges the image is mirrored, or wraps round."""
    if kernel is None:
        return clean[rows, :].astype(np.float64)
    (above, below), (left, right) = margins(kernel.shape)
    width = clean.shape[1]
    window = slice(rows.start - above, rows.stop + below), slice(-left, width + right)
    wide = to_grey_levels(read_window(clean, window, mirror), 255, np.float64)
    grid = fast_size(wide.shape[1]), fast_size(wide.shape[2])
    blur = Convolution(kernel, grid, wide.dtype)
    finite = np.isfinite(wide)
    blurred = blur(np.where(finite, wide, 0))
    if not finite.all():  # An unknown pixel spoils those that see it, and no others.
        blurred[np.abs(blur(~finite * 1.0)) > 1e-6] = np.nan
    return blurred[:, above : wide.shape[1] - below, left : left + width].transpose(1, 2, 0)


def _generator(seed: int, name: str, sigma: float, kernel: Array | None) -> "np.random.Generator":
    # Rounded, because the last bits of a kernel can differ between machines.
    blur = None if kernel is None else (kernel.shape, round(float(np.square(kernel).sum()), 6))
    digest = hashlib.sha256(ascii((seed, name, float(sigma), blur)).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))
