"""The volumes that the benchmarks restore, and Richardson–Lucy as their peer."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from scipy import fft, ndimage, signal

from benchmarks.common import psnr
from minsurf_cli.arrays import Array
from minsurf_cli.model.psf import gaussian_of_widths, normalise


def stretched(volume: Array) -> Array:
    return (255 * (volume - float(volume.min())) / float(np.ptp(volume))).astype(np.float32)


def solid_cells(shape: tuple[int, ...] = (32, 64, 64), seed: int = 0) -> Array:
    """Ellipsoids of even brightness, some cut by the faces, on a dim background."""
    rng, places = np.random.default_rng(seed), np.indices(shape).T
    volume = np.full(shape, 10.0, np.float32)
    for _ in range(math.prod(shape) // 9000):
        centre, radii = rng.uniform(0, shape), rng.uniform((3, 5, 5), (7, 11, 11))
        volume[(np.square((places - centre) / radii).sum(axis=-1) < 1).T] = rng.uniform(90, 255)
    return volume


def phantoms(data: Path) -> Iterator[tuple[str, Array, Array, float]]:
    """Each one's name, truth, PSF and photons at the brightest blurred voxel."""
    bars, kernel = (tifffile.imread(data / f"volumes/bars/{x}.tif") for x in ("actual", "kernel"))
    smooth = ndimage.gaussian_filter(tifffile.imread(data / "volumes/dapi.tif") * 1.0, 0.5)
    soft = gaussian_of_widths((2, 1.3, 1.3))
    yield "bars", stretched(bars), normalise(kernel), 100
    yield "smooth", stretched(smooth[4:36, 100:164, 20:84]), soft, 100
    yield "cells", solid_cells(), soft, 50


def counted(truth: Array, psf: Array, photons: float, seed: int = 0) -> Array:
    """`truth`, mirrored outward, blurred and counted, with `photons` at its peak."""
    wide = np.pad(truth, [((n - 1) // 2, n // 2) for n in psf.shape], "symmetric")
    light = signal.fftconvolve(wide, psf, "valid").clip(0)
    gain = light.max() / photons
    return (np.random.default_rng(seed).poisson(light / gain) * gain).astype(np.float32)


def richardson_lucy(seen: Array, psf: Array, truth: Array, most: int = 400) -> tuple[float, int]:
    """The best PSNR of Richardson–Lucy on the mirrored stack, and the step that reaches it."""
    margins = [
        (n // 2, fft.next_fast_len(m + n, real=True) - m - n // 2)
        for m, n in zip(seen.shape, psf.shape, strict=True)
    ]
    wide = np.pad(seen, margins, "symmetric")
    frame = tuple(slice(a, a + m) for (a, _), m in zip(margins, seen.shape, strict=True))
    centred = np.zeros(wide.shape, np.float32)
    centred[tuple(map(slice, psf.shape))] = psf
    blur = fft.rfftn(np.roll(centred, [-(n // 2) for n in psf.shape], (0, 1, 2)))
    u, best = np.full_like(wide, wide.mean()), (-math.inf, 0)
    for step in range(1, most + 1):
        blurred = fft.irfftn(fft.rfftn(u) * blur, wide.shape)
        u *= fft.irfftn(fft.rfftn(wide / np.maximum(blurred, 1e-6)) * blur.conj(), wide.shape)
        best = max(best, (psnr(truth, u[frame]), step))
        if step > 2 * best[1] + 5:
            break
    return best
