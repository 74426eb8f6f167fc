"""The PSFs of a widefield and a confocal microscope, from the optics.

The model is Richards and Wolf's vectorial one (1959), for unpolarised light and a sample whose
refractive index matches the immersion's. Lengths are in micrometres.
"""

import math

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.model.psf import check_size, normalise

# How far a PSF is kept, in first minima along and across the axis. A widefield PSF never ends:
# past these limits its light is an even haze, which is left in the image as background.
_WIDEFIELD_DEPTH, _WIDEFIELD_RADIUS = 12, 36
_FOCAL_RADIUS = 6  # for a single plane
_CONFOCAL_DEPTH, _CONFOCAL_RADIUS = 3, 4
_SAMPLES_PER_AIRY_RADIUS = 8


def microscope_psf(
    na: float, wavelength: float, index: float, spacing: tuple[float, ...], pinhole: float | None
) -> Array:
    """The PSF at a (Z, Y, X) or (Y, X) `spacing`. Confocal has a `pinhole`, in Airy units."""
    airy = 0.61 * wavelength / na
    axial = wavelength / (index - math.sqrt(index**2 - na**2))
    is_volume = len(spacing) == 3
    if pinhole is not None:
        depth, radius = _CONFOCAL_DEPTH * max(pinhole, 1), _CONFOCAL_RADIUS + pinhole
    elif is_volume:
        depth, radius = _WIDEFIELD_DEPTH, _WIDEFIELD_RADIUS
    else:
        depth, radius = 0, _FOCAL_RADIUS
    planes = math.ceil(depth * axial / spacing[0]) if is_volume else 0
    reach = [math.ceil(radius * airy / step) for step in spacing[-2:]]
    check_size(tuple(2 * n + 1 for n in (planes, *reach)), "the PSF at this spacing")

    fine = airy / _SAMPLES_PER_AIRY_RADIUS / 2
    radii = np.arange(0, 1.5 * (radius + (pinhole or 0)) * airy, fine)
    intensity = _intensity(na, wavelength, index, radii, np.arange(planes + 1) * spacing[0])
    if pinhole is not None:
        intensity *= _through_pinhole(intensity, radii, pinhole * airy)
    half = _on_pixels(intensity, radii, reach, spacing[-2:], 2 * fine)
    return normalise(np.concatenate([half[:0:-1], half]) if is_volume else half[0])


def _intensity(na: float, wavelength: float, index: float, radii: Array, depths: Array) -> Array:
    """|I₀|² + 2|I₁|² + |I₂|² at each (depth, radius), by Gauss–Legendre over the aperture."""
    from scipy.special import jv

    k, aperture = 2 * np.pi * index / wavelength, math.asin(na / index)
    phase = k * (radii[-1] * na / index + depths[-1] * (1 - math.cos(aperture)))
    nodes, weights = np.polynomial.legendre.leggauss(32 + int(phase / 2))
    sine, cosine = np.sin(aperture * (nodes + 1) / 2), np.cos(aperture * (nodes + 1) / 2)
    pupil = weights * np.sqrt(cosine) * sine * np.exp(1j * k * depths[:, None] * cosine)
    bessel = k * sine[:, None] * radii
    parts = (1, 1 + cosine), (2, sine), (1, 1 - cosine)
    squares = (
        count * np.abs((pupil * factor) @ jv(order, bessel)) ** 2
        for order, (count, factor) in enumerate(parts)
    )
    return np.sum(list(squares), axis=0)


def _through_pinhole(intensity: Array, radii: Array, pinhole: float) -> Array:
    """The light that a point at each (depth, radius) sends through a pinhole of this radius."""
    rings = (np.arange(24) + 0.5) / 24 * pinhole
    angles = (np.arange(24) + 0.5) / 24 * np.pi
    apart = np.abs(radii[:, None, None] - rings[:, None] * np.exp(1j * angles))
    return np.array([np.interp(apart, radii, row).sum(axis=2) @ rings for row in intensity])


def _on_pixels(
    intensity: Array, radii: Array, reach: list[int], spacing: tuple[float, ...], fine: float
) -> Array:
    """Each radial profile as a plane, summed over points about `fine` apart within each pixel."""
    counts = [min(math.ceil(step / fine), 64) | 1 for step in spacing]
    down, across = (
        (np.arange((2 * n + 1) * count) - ((2 * n + 1) * count) // 2) * step / count
        for n, count, step in zip(reach, counts, spacing, strict=True)
    )
    distance = np.hypot(down[:, None], across)
    blocks = 2 * reach[0] + 1, counts[0], 2 * reach[1] + 1, counts[1]
    return np.array(
        [np.interp(distance, radii, row, right=0).reshape(blocks).sum((1, 3)) for row in intensity]
    )
