"""The memory that a solve takes."""

import math

from minsurf_cli.arrays import Shape
from minsurf_cli.model.convolution import fast_grid
from minsurf_cli.model.model import Model
from minsurf_cli.solvers.solve import SolverOptions

_STRIPS = 1 << 20  # what the work on strips holds for a moment
_PADDING = (0, 24, 48)  # along Z, Y and X: the halos of blocks, and whole vectors in each row


def samples_held(shape: Shape, model: Model, options: SolverOptions, masked: bool) -> int:
    """An upper estimate of the numbers held at once for each channel of an image of `shape`."""
    axes, blurred = len(shape), model.psf is not None
    padded = [size + extra for size, extra in zip(shape, _PADDING[-axes:], strict=True)]
    frame = math.prod(padded)
    # A blur adds its reach, and the way to a fast FFT size.
    grid = frame if model.psf is None else _blurred_grid(shape, model.psf.shape, model.periodic)
    if options.backend != "native":
        on_grid = 11 * axes + 6 + 18 * blurred + 8 * (not model.is_least_squares)
    elif blurred:
        # u, z, q, three spectra, the frame's spectrum, the floor's t and the last look at u
        on_grid = 7 + axes + (model.floor is not None)
    else:
        on_grid = 5 + axes  # u, f, p and q with their halos, and the last look at u
    on_frame = 1 + 2 * blurred + 3 * masked + 2 * (not model.is_least_squares)
    keeps_last_image = options.stop == "paper"
    return (on_grid + 3 * keeps_last_image) * grid + on_frame * frame + min(12 * grid, _STRIPS)


def _blurred_grid(shape: Shape, psf_shape: Shape, periodic: bool) -> int:
    reach = [0 if periodic else size - 1 for size in psf_shape]
    grid = fast_grid(*(size + more for size, more in zip(shape, reach, strict=True)))
    return math.prod(size + extra for size, extra in zip(grid, _PADDING[-len(grid) :], strict=True))
