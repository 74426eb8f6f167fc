"""From observations to a kernel, or to the reason why there is none."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.errors import Doubt
from minsurf_cli.estimate.blind.evidence import Evidence
from minsurf_cli.estimate.blind.kernels import centred, spread
from minsurf_cli.estimate.blind.regions import find_regions
from minsurf_cli.estimate.blind.search import search
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources

_LEAST_SIDE = 32


@dataclass(frozen=True, eq=False)
class PsfEstimate:
    psf: Array | None  # ready for convolution; None if the image is sharp, or none was found
    notes: tuple[str, ...] = ()  # for the user; a `Doubt` where something went wrong


def estimate_psf(
    observations: Sequence[Observation], largest: int | None, resources: Resources
) -> PsfEstimate:
    """The one blur that `observations` share. `largest` bounds the kernel's side."""
    side = min(min(each.shape[-2:]) for each in observations)
    regions = find_regions(observations, 640, 1, resources) if side >= _LEAST_SIDE else []
    if not regions:
        return PsfEstimate(None, (Doubt("too few edges to find a blur, so only denoised"),))
    largest = min(largest or 55, side // 3)
    kernel = centred(search(regions[0], largest, resources), largest)
    if np.linalg.eigvalsh(spread(kernel))[1] < 1.1:
        return PsfEstimate(None, ("the image is sharp, so it was only denoised",))
    if Evidence(regions[0].best_part(384))(kernel) < -0.01:
        return PsfEstimate(None, (Doubt("no blur explains the image, so it was only denoised"),))
    return PsfEstimate(kernel)
