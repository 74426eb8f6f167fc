"""Fills missing pixels with the patch filter as the prior.

A biharmonic fill continues the shading. Then each round filters the patches that touch a hole and
puts the known pixels back, while the filter's noise level falls. That carries edges and texture in.
"""

import numpy as np

from minsurf_cli.arrays import Array, Shape
from minsurf_cli.priors.conjugate_gradients import solve
from minsurf_cli.priors.denoise import Denoiser
from minsurf_cli.priors.passes import Frame

_BIHARMONIC_STEPS = 40  # They settle a hole some 15 pixels wide. A wider one keeps the surface's.
_ERRORS = np.geomspace(1, 0.15, 12)  # assumed in each round, as a share of the image's RMS slope
_RELAXATION = 1.8


def inpaint(
    observed: Array,
    missing: Array,
    surface: Array,
    denoiser: Denoiser,
    slopes: Array,
    frame: Frame,
    skip_lone: bool,
) -> Array:
    """`observed`, with its holes filled. Images are (channels, depth, height, width).

    With `skip_lone`, as for hot pixels, a hole of one pixel gets the biharmonic fill alone.
    """
    holes = np.flatnonzero(missing)
    around = _neighbours(holes, missing.shape)
    filled = observed.copy()
    for channel, smooth in zip(filled, surface, strict=True):
        channel.put(holes, _biharmonic(smooth, holes, around))
    wanted = missing.copy()
    if skip_lone:
        wanted.put(holes, (missing.take(around) & (around != holes)).any(axis=0))
    del around
    if not wanted.any():
        return filled
    noise, estimate = denoiser.variances_through(None), filled
    for turn, error in enumerate(_ERRORS, 1):
        white = denoiser.white(noise + np.square(error * slopes))
        moved = frame.part(turn - 1, len(_ERRORS), moved=turn)
        estimate = white.refine(filled, estimate, None, moved, regress=False, wanted=wanted)
        step = 1 if turn == len(_ERRORS) else _RELAXATION
        filled[:, missing] += step * (estimate[:, missing] - filled[:, missing])
    return filled


def _biharmonic(image: Array, holes: Array, around: Array) -> Array:
    """The values in the holes that minimise the squared Laplacian, from those that are there."""
    marked = np.zeros(image.size, bool)
    marked[around], marked[holes] = True, True
    near = np.flatnonzero(marked)
    around_near = _neighbours(near, image.shape)
    spread, laplacian = np.zeros((2, image.size), image.dtype)

    def bending(u: Array) -> Array:
        laplacian[near] = sum(u[each] for each in around_near) - len(around) * u[near]
        return sum(laplacian[each] for each in around) - len(around) * laplacian[holes]

    def apply(change: Array) -> Array:
        spread[holes] = change
        return bending(spread)

    return image.take(holes) + solve(apply, -bending(image.ravel()), _BIHARMONIC_STEPS)


def _neighbours(pixels: Array, shape: Shape) -> Array:
    """(4, pixels) flat indices, within each plane. Beyond an edge, a pixel is its own neighbour."""
    height, width = shape[-2:]
    rows, columns = pixels // width % height, pixels % width
    return np.array(
        [
            pixels - width * (rows > 0),
            pixels + width * (rows < height - 1),
            pixels - (columns > 0),
            pixels + (columns < width - 1),
        ]
    )
