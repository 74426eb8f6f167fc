"""What a user should be told about a result."""

import numpy as np

from minsurf_cli.arrays import Array

_FAR_OFF_SCALE = 1e10  # grey levels


def result_warnings(restored: Array, low: float, high: float, deblurred: bool) -> tuple[str, ...]:
    """Notes on a result whose input ran from `low` to `high`."""
    if max(high, -low) > _FAR_OFF_SCALE:
        return (
            "some values lie far off the scale: if they mean no data, make them NaN or mask them",
        )
    # Only undershoot counts, since a point of light rightly comes out brighter than it went in.
    if deblurred and np.mean(restored < low - (high - low) / 4 - 1e-6 * abs(low)) > 0.01:
        return ("the result rings strongly: name a narrower blur, or lower lambda",)
    return ()
