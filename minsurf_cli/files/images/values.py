"""From stored samples to the physical values that a format's viewers show.

FITS, DICOM and NIfTI store integers under a slope and an intercept. Users think in the values, so
those are what is restored, and what `floor` and a sigma in counts refer to.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.files.images.dataset import StoredPlane, ValueScale


def physical(planes: list[StoredPlane]) -> list[StoredPlane]:
    """The planes with their value scales applied. Those of one series get one type."""
    types: dict[Hashable, set[np.dtype[Any]]] = {}
    for plane in planes:
        if plane.value_scale:
            types.setdefault(plane.series.key, set()).add(_value_type(plane.value_scale))
    return [
        _applied(plane, plane.value_scale, np.result_type(*types[plane.series.key]))
        if plane.value_scale
        else plane
        for plane in planes
    ]


def _value_type(scale: ValueScale) -> np.dtype[Any]:
    """An integer type of the stored size, if one holds every value; else floats."""
    stored = scale.dtype
    if stored.kind == "f":
        return stored
    if scale.slope == 1 and scale.intercept % 1 == 0:
        bits = scale.bits or 8 * stored.itemsize
        least = int(scale.intercept) - (2 ** (bits - 1) if stored.kind == "i" else 0)
        for kind in stored.kind + "ui":
            dtype = np.dtype(f"{kind}{stored.itemsize}")
            if np.iinfo(dtype).min <= least and least + 2**bits - 1 <= np.iinfo(dtype).max:
                return dtype
    return np.dtype(np.float32 if stored.itemsize <= 2 else np.float64)


def _applied(plane: StoredPlane, scale: ValueScale, dtype: np.dtype[Any]) -> StoredPlane:
    no_data = plane.no_data
    if no_data is not None:
        no_data = _values(np.array([no_data], scale.dtype), scale, dtype).item()
    return replace(plane, dtype=dtype, no_data=no_data, bands=partial(_bands, plane, scale, dtype))


def _bands(plane: StoredPlane, scale: ValueScale, dtype: np.dtype[Any]) -> Iterator[Array]:
    return (_values(band, scale, dtype) for band in plane.bands())


def _values(samples: Array, scale: ValueScale, dtype: np.dtype[Any]) -> Array:
    if dtype.kind == "f":
        return (samples.astype(np.float64) * scale.slope + scale.intercept).astype(dtype)
    # The sum fits the type, so wrapping round on the way does no harm.
    return samples.astype(dtype) + np.array(int(scale.intercept) % 2**64, np.uint64).astype(dtype)
