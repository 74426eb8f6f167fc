"""The check of a mask that the user gives."""

import math
from collections.abc import Sequence

import numpy as np

from minsurf_cli.arrays import Raster
from minsurf_cli.errors import Doubt, InputError
from minsurf_cli.spans import bands

_SUSPECT_SHARE = 0.55
_RULE = "make it non-zero only where a pixel is missing"


def check_masks(masks: Sequence[Raster]) -> list[str]:
    """Doubts of a mask that hides nothing, or looks inverted. One that hides all is refused."""
    hidden = sum(np.count_nonzero(mask[band]) for mask in masks for band in bands(mask.shape))
    share = hidden / sum(math.prod(mask.shape) for mask in masks)
    if share == 1:
        raise InputError(f"the mask hides every pixel: {_RULE}")
    if share == 0:
        return [Doubt("the mask hides nothing: make it non-zero where a pixel is missing")]
    if share > _SUSPECT_SHARE:
        return [Doubt(f"the mask hides {share:.0%} of the image: if it is inverted, {_RULE}")]
    return []
