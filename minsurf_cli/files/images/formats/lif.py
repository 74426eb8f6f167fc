"""Leica LIF: every image of the project, a plane at a time."""

import logging
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import liffile
import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.files.images.dataset import Channel, Dataset, Metadata, Series, StoredPlane
from minsurf_cli.files.images.metadata.units import micrometres
from minsurf_cli.files.images.source import TRUNCATED, Source, Unusable, bands_of, file_size

logging.getLogger("liffile").addHandler(logging.NullHandler())

_AXES = {"T": "T", "Z": "Z", "C": "C", "λ": "E", "Λ": "E"}  # any other makes separate images
_COLOURS = {
    "Red": (255, 0, 0),
    "Green": (0, 255, 0),
    "Blue": (0, 0, 255),
    "Cyan": (0, 255, 255),
    "Magenta": (255, 0, 255),
    "Yellow": (255, 255, 0),
    "Gray": (255, 255, 255),
}
_METADATA = Metadata(native_names=("LIF acquisition settings",))


def scan(source: Source) -> Dataset:
    lif = source.closing.enter_context(liffile.LifFile(source.file))
    planes: list[StoredPlane] = []
    left_out = []
    for number, image in enumerate(lif.images):
        if image.is_flim or len(image.sizes.keys() - {"S", "C"}) < 2:
            left_out.append(image.name)
        else:
            planes += _planes(source, number, image)
    if not planes:
        raise Unusable("it holds no picture, only photon counts or lines: export it as OME-TIFF")
    return Dataset(
        source.format,
        planes,
        decoder_bytes=2 * max(plane.nbytes for plane in planes),
        notes=(f"not kept, since they are not pictures: {', '.join(left_out)}",) * bool(left_out),
    )


def _planes(source: Source, number: int, image: Any) -> Iterator[StoredPlane]:
    block, frame = image.memory_block, dict(image.frames.frame_sizes)
    if block.size < image.nbytes or block.offset + block.size > file_size(source.file):
        raise Unusable(TRUNCATED)
    stack = {axis: length for axis, length in image.sizes.items() if axis not in frame}
    samples = frame.pop("S", 1)
    (down, height), (across, width) = frame.items()
    source.limit.add(height, width, samples, math.prod(stack.values()))
    z, y, x = (micrometres(_step(image, axis, "m"), "m") for axis in ("Z", down, across))
    series = Series(
        number,
        "".join(_AXES.get(axis[0], "R") for axis in stack),
        tuple(stack.values()),
        (z, y, x),
        image.name,
        _channels(image, stack) if samples == 1 else (),
        _step(image, "T", "s"),
    )
    plane = partial(StoredPlane, height, width, samples, False, image.dtype, metadata=_METADATA)
    for position, place in enumerate(np.ndindex(*stack.values())):
        bands = partial(_bands, image, dict(zip(stack, place, strict=True)))
        yield plane(bands, series=series, position=position)


def _bands(image: Any, place: dict[str, int]) -> Iterator[Array]:
    return bands_of(image.frame(**place))


def _step(image: Any, axis: str, unit: str) -> float | None:
    """The step along an axis, if the file measures it in this unit."""
    number = {"X": 1, "Y": 2, "Z": 3, "T": 4}.get(axis)
    found = image.xml_element.find(f"./Data/Image//DimensionDescription[@DimID='{number}']")
    if found is None or found.get("Unit") != unit or image.sizes.get(axis, 1) < 2:
        return None
    return abs(float(found.get("Length", 0))) / (image.sizes[axis] - 1)


def _channels(image: Any, stack: dict[str, int]) -> tuple[Channel, ...]:
    """A channel is known by its look-up table, and a step of a spectral scan by its wavelength."""
    described = image.xml_element.iterfind("./Data/Image/ImageDescription/Channels/*")
    tables = [each.get("LUTName", "") for each in described] or [""]
    axes = [axis for axis in stack if _AXES.get(axis[0]) in ("C", "E")]
    channels = []
    for place in np.ndindex(*(stack[axis] for axis in axes)):
        at = dict(zip(axes, place, strict=True))
        table = tables[at.get("C", 0) % len(tables)]
        waves = {axis: round(image.coords[axis][at[axis]] * 1e9, 3) for axis in "Λλ" if axis in at}
        name = [table] * ("C" in at or not waves) + [f"{wave:g} nm" for wave in waves.values()]
        channels.append(Channel(" ".join(name), _COLOURS.get(table), waves.get("λ")))
    return tuple(channels)
