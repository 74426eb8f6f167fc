"""The size of a voxel, which ImageJ, OME and LSM each give in their own way."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from minsurf_cli.arrays import Spacing
from minsurf_cli.files.images.dataset import (
    Channel,
    Series,
)
from minsurf_cli.files.images.metadata.units import micrometres

_UNKNOWN: Spacing = (None, None, None)


def describer(tiff: Any) -> Callable[[int], Series]:
    """A function from the number of a series to all that is known of it but its axes."""
    if tiff.is_ome:
        elements = re.findall(r"<(?:\w+:)?Pixels\s[^>]*>", tiff.ome_metadata)
        found = [ome_spacing(dict(re.findall(r"""(\w+)=["']([^"']*)""", e))) for e in elements]
        return lambda key: Series(key, spacing=found[key] if key < len(found) else _UNKNOWN)
    series = Series()
    if tiff.is_imagej:
        series = Series(spacing=_imagej_spacing(tiff.imagej_metadata, tiff.pages.first.tags))
    elif tiff.is_lsm:
        series = _lsm_series(tiff.lsm_metadata)
    return lambda key: series._replace(key=key)


def _lsm_series(fields: Mapping[str, Any]) -> Series:
    z, y, x = (micrometres(fields.get(f"VoxelSize{axis}"), "m") for axis in "ZYX")
    shown = fields.get("ChannelColors") or {}
    pairs = zip(shown.get("ColorNames", ()), shown.get("Colors", ()), strict=False)
    return Series(
        spacing=(z if fields.get("DimensionZ", 1) > 1 else None, y, x),
        channels=tuple(Channel(name, (r, g, b)) for name, (r, g, b, _) in pairs),
        interval=fields.get("TimeIntervall") or None,
    )


def ome_spacing(pixels: Mapping[str, str]) -> Spacing:
    """The spacing in the attributes of a Pixels element."""
    z, y, x = (
        micrometres(pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm"))
        for axis in "ZYX"
    )
    return z, y, x


def _imagej_spacing(fields: Mapping[str, Any], tags: Any) -> Spacing:
    def step(tag: str) -> float:
        pixels, length = tags.valueof(tag, (0, 0))[:2]
        return length / pixels if pixels else math.nan

    unit = fields.get("unit")
    return (
        micrometres(fields.get("spacing"), fields.get("zunit", unit)),
        micrometres(step("YResolution"), fields.get("yunit", unit)),
        micrometres(step("XResolution"), unit),
    )
