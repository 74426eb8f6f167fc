"""The size of a voxel, which ImageJ, OME and LSM each give in their own way."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from minsurf_cli.files.images.dataset import (
    Spacing,
)
from minsurf_cli.files.images.metadata.units import micrometres

_UNKNOWN: Spacing = (None, None, None)


def spacings(tiff: Any) -> Callable[[int], Spacing]:
    """A function from the number of a series to its spacing."""
    if tiff.is_ome:
        elements = re.findall(r"<(?:\w+:)?Pixels\s[^>]*>", tiff.ome_metadata)
        found = [ome_spacing(dict(re.findall(r"""(\w+)=["']([^"']*)""", e))) for e in elements]
        return lambda number: found[number] if number < len(found) else _UNKNOWN
    spacing = _UNKNOWN
    if tiff.is_imagej:
        spacing = _imagej_spacing(tiff.imagej_metadata, tiff.pages.first.tags)
    elif tiff.is_lsm:
        z, y, x = (micrometres(tiff.lsm_metadata.get(f"VoxelSize{axis}"), "m") for axis in "ZYX")
        spacing = z, y, x
    return lambda _: spacing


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
