"""The memory that a solve takes."""

import math

from minsurf_cli.arrays import Shape
from minsurf_cli.model.model import Model
from minsurf_cli.solvers.solve import SolverOptions

_PADDING = (2, 24, 48)  # along Z, Y and X: the halos of blocks, and whole vectors in each row


def samples_held(shape: Shape, model: Model, options: SolverOptions, masked: bool) -> int:
    """An upper estimate of the numbers held at once for each channel of an image of `shape`."""
    compiled = options.backend == "native" and len(shape) == 2 and model.is_least_squares
    keeps_last_image = options.stop == "paper" or options.method != "pdm"
    arrays = (8 if compiled else 11 * len(shape)) + 8 * masked + 6 * keeps_last_image
    padded = [size + extra for size, extra in zip(shape, _PADDING[-len(shape) :], strict=True)]
    if model.psf is None:
        return arrays * math.prod(padded)
    # A blur adds its reach, the way to a fast FFT size, and spectra.
    grid = math.prod(size + reach for size, reach in zip(padded, model.psf.shape, strict=True))
    return int(1.1 * grid * (arrays + 18))
