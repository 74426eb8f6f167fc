"""NumPy's .npy. Only the header is parsed, and only numbers are read: nothing is unpickled."""

import math
from collections.abc import Iterator
from functools import cache, partial
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from minsurf_cli.arrays import Array
from minsurf_cli.files.images.dataset import (
    Dataset,
    Metadata,
    Origin,
    Series,
    StoredPlane,
)
from minsurf_cli.files.images.source import (
    TRUNCATED,
    Source,
    Unusable,
    bands_of,
    file_size,
    raw_bands,
    read_exactly,
    stored_bytes,
)

_MOST_CHANNELS = 4  # a longer last axis is the width of a stack


def scan(source: Source) -> Dataset:
    file, format = source.file, source.format
    old = npy.read_magic(file) == (1, 0)
    shape, fortran, stored = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if stored.kind not in "buif" or stored.itemsize > 8:
        raise Unusable(f"it holds {stored} values: save an array of integers or floats")
    if len(shape) < 2:
        raise Unusable(f"its shape, {shape}, is not an image's: save an array with 2 or more axes")
    start, size = file.tell(), math.prod(shape) * stored.itemsize
    has_channels = len(shape) > 2 and shape[-1] <= _MOST_CHANNELS
    *stack, height, width, samples = shape if has_channels else (*shape, 1)
    source.limit.add(height, width, samples, count := math.prod(stack))
    if start + size > file_size(file):
        raise Unusable(TRUNCATED)

    @cache
    def whole() -> Array:
        values = np.frombuffer(read_exactly(file, start, size), stored)
        return values.reshape(shape, order="F").reshape(*stack, height, width, samples)

    def bands(index: int) -> Iterator[Array]:
        if fortran:
            return bands_of(whole()[np.unravel_index(index, stack)])
        return raw_bands(file, start + index * size // count, (height, width, samples), stored)

    alpha, binary = samples == 4, stored.kind == "b"
    dtype = np.dtype(np.uint8) if binary else stored.newbyteorder("=")
    plane = partial(StoredPlane, height, width, samples - alpha, alpha, dtype)
    metadata, white = Metadata(native=shape), 1.0 if binary else None
    series = Series(0, "Q" * len(stack), tuple(stack))
    planes = [
        plane(partial(bands, i), metadata, white, series=series, position=i) for i in range(count)
    ]
    return Dataset(format, planes, stack=tuple(stack), decoder_bytes=size * fortran)


def write(file: BinaryIO, dataset: Dataset, origin: Origin) -> None:
    first, count = dataset.planes[0], len(dataset.planes)
    stack = dataset.stack or (count,) * (count > 1)
    shape = (*stack, first.height, first.width) + (first.samples,) * (first.samples > 1)
    header = {
        "descr": first.dtype.newbyteorder("<").str,
        "fortran_order": False,
        "shape": first.metadata.native or shape,
    }
    npy.write_array_header_1_0(file, header)
    for plane in dataset.planes:
        file.writelines(stored_bytes(band, "<") for band in plane.bands())
