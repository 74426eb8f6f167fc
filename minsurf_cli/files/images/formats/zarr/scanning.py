"""From the images of an OME-Zarr store to planes."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from minsurf_cli.arrays import Array, Window
from minsurf_cli.files.images.dataset import Channel, Dataset, Metadata, Series, StoredPlane
from minsurf_cli.files.images.formats.zarr.store import (
    Multiscale,
    block_shape,
    blocks,
    find_images,
    open_array,
    planes_in,
)
from minsurf_cli.files.images.metadata.units import micrometres
from minsurf_cli.files.images.source import Source, Unusable

_AXIS_OF_TYPE = {"time": "T", "channel": "C", "space": "Z"}
_AXIS_OF_NAME = {"t": "T", "c": "C", "z": "Z"}
_SECONDS = {"millisecond": 1e-3, "second": 1.0, "minute": 60.0, "hour": 3600.0}
_BYTES_PER_SAMPLE = 16  # of a block: its chunks as stored and decoded, and sums for the pyramid


def scan(source: Source) -> Dataset:
    images = list(find_images(source.path))
    if not images:
        raise Unusable("it is a Zarr store with no OME image in it: save it as OME-Zarr or TIFF")
    planes: list[StoredPlane] = []
    arrays, block_bytes = [], 0
    for image in images:
        levels = [open_array(source.path / level) for level in image.levels]
        arrays.append((len(planes), levels[0]))
        planes += _planes(source, image, levels[0])
        for finer, level in zip([levels[0], *levels], levels, strict=False):
            # A block of a level is made from all that it covers in the one before.
            samples = math.prod(block_shape(level, writing=True)) * finer.size // max(1, level.size)
            samples = max(samples, math.prod(level.chunks))
            block_bytes = max(block_bytes, samples * (_BYTES_PER_SAMPLE + level.dtype.itemsize))
    return Dataset(
        source.format,
        planes,
        stack=planes[0].series.lengths if len(images) == 1 else (),
        decoder_bytes=block_bytes,
        pieces=partial(_pieces, arrays),
    )


def _planes(source: Source, image: Multiscale, array: Any) -> list[StoredPlane]:
    if array.dtype.kind not in "buif" or array.ndim < 2:
        raise Unusable(f"{image.levels[0]} is not a picture of integers or floats")
    *stack, height, width = array.shape
    source.limit.add(height, width, 1, count := math.prod(stack))
    binary, series = array.dtype.kind == "b", _series(image, tuple(stack))
    dtype = np.dtype(np.uint8) if binary else array.dtype.newbyteorder("=")
    labelled = (source.path / image.group / "labels").is_dir()
    metadata = Metadata(native=image, native_names=("label images",) * labelled)
    plane = partial(
        StoredPlane, height, width, 1, False, dtype, tuple, metadata, 1.0 if binary else None
    )
    return [plane(series=series, position=position) for position in range(count)]


def _series(image: Multiscale, stack: tuple[int, ...]) -> Series:
    # Before 0.4, an axis was only a name; before 0.3, there were always these five.
    listed = image.description.get("axes") or "tczyx"[-2 - len(stack) :]
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in listed]
    if len(axes) != len(stack) + 2:
        raise Unusable("its axes do not match its array: export it again")
    letters = "".join(
        _AXIS_OF_TYPE.get(axis.get("type", "")) or _AXIS_OF_NAME.get(axis["name"].lower(), "R")
        for axis in axes[:-2]
    )
    sizes = zip(image.scale(0) or [math.nan] * len(axes), axes, strict=True)
    steps = dict(
        zip(letters + "YX", ((size, axis.get("unit")) for size, axis in sizes), strict=True)
    )
    z, y, x = (micrometres(*steps.get(axis, (None, None))) for axis in "ZYX")
    period, unit = steps.get("T", (0, None))
    return Series(
        image.group,
        letters,
        stack,
        (z, y, x),
        str(image.description.get("name") or ""),
        tuple(map(_channel, (image.attributes.get("omero") or {}).get("channels", ()))),
        period * _SECONDS.get(unit or "", 0) or None,
    )


def _channel(shown: dict[str, Any]) -> Channel:
    code = re.fullmatch(r"#?(\w\w)(\w\w)(\w\w)", str(shown.get("color")))
    colour = (int(code[1], 16), int(code[2], 16), int(code[3], 16)) if code else None
    return Channel(str(shown.get("label") or ""), colour)


def _pieces(arrays: list[tuple[int, Any]]) -> Iterator[tuple[int, Window, Array]]:
    for first, array in arrays:
        for block in blocks(array):
            values = array[block]
            for position, within in planes_in(block, array.shape):
                yield first + position, block[-2:], values[within][..., None]
