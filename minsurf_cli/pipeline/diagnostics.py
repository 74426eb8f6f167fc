"""What a user should be told about a plane's values, before and after it is restored."""

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.errors import InputError
from minsurf_cli.model.observation import Observation
from minsurf_cli.spans import strips

_FAR_OFF_SCALE = 1e10  # grey levels


def non_finite(observation: Observation) -> tuple[bool, bool]:
    """Whether any pixel is not finite, and whether all are. Refuses a mask that leaves nothing."""
    pixels = observation.pixels
    if observation.missing is None and pixels.dtype.kind != "f":
        return False, False
    any_broken, all_broken, any_known = False, True, False
    for rows in strips(pixels.shape):
        finite = np.isfinite(pixels[rows, :])
        known = finite[..., 0] if finite.all() else finite.all(axis=2)
        any_broken, all_broken = any_broken or not known.all(), all_broken and not known.any()
        if observation.missing is not None:
            known = known & (observation.missing[rows, :][..., 0] == 0)
        any_known = any_known or bool(known.any())
    if not (any_known or all_broken):
        raise InputError("the mask hides every pixel: make it non-zero only where one is missing")
    return any_broken, all_broken


def doubts(restored: Array, low: float, high: float, deblurred: bool) -> tuple[str, ...]:
    """Notes on a result whose input ran from `low` to `high`."""
    if max(high, -low) > _FAR_OFF_SCALE:
        return (
            "some values lie far off the scale: if they mean no data, make them NaN or mask them",
        )
    # Only undershoot counts, since a point of light rightly comes out brighter than it went in.
    if deblurred and np.mean(restored < low - (high - low) / 4 - 1e-6 * abs(low)) > 0.01:
        return ("the result rings strongly: name a narrower blur, or lower lambda",)
    return ()
