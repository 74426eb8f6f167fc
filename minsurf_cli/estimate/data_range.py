"""Which stored value counts as 255."""

from collections.abc import Sequence

import numpy as np

from minsurf_cli.arrays import Array, Raster
from minsurf_cli.spans import strips

_SAMPLES = 1 << 20


def declared_range(dtype: np.dtype) -> float | None:
    """The value of white in a type. Floats and wide integers seldom fill theirs, so have none."""
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" and dtype.itemsize <= 2 else None


def infer_data_range(rasters: Sequence[Raster]) -> float:
    """The least of 1, 255 and 65535 that the bulk of the values fits within a factor of two.

    Values that fit none give their extent.
    """
    skip = 1 + sum(int(np.prod(raster.shape)) for raster in rasters) // _SAMPLES
    values = np.concatenate([part for raster in rasters for part in _sample(raster, skip)])
    if not values.size:
        return 1.0
    # The bulk is of what is not zero, since sparse spots on black would otherwise pass for 0-1.
    bulk = np.percentile(np.abs(values), 99, method="lower")
    for data_range in 1.0, 255.0, 65535.0:
        if bulk <= 2 * data_range:
            return data_range
    return float(np.ptp(values)) or float(bulk)


def _sample(raster: Raster, skip: int) -> list[Array]:
    parts = []
    for rows in strips(raster.shape):
        pixels = raster[rows, :].reshape(-1, raster.shape[2])[::skip].astype(np.float64)
        parts.append(pixels[np.isfinite(pixels) & (pixels != 0)])
    return parts
