"""The images in a Zarr store, and their arrays cut into blocks of whole chunks."""

import json
import math
import os
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import zarr

from minsurf_cli.files.images.source import Unusable

_BLOCK_SAMPLES = 1 << 19

Block = tuple[slice, ...]


class Multiscale(NamedTuple):
    """One image: a group whose arrays are the levels of a pyramid, the finest first."""

    group: Path  # within the store
    attributes: dict[str, Any]  # OME's

    @property
    def description(self) -> dict[str, Any]:
        return dict(self.attributes["multiscales"][0])

    @property
    def levels(self) -> list[Path]:
        paths = [Path(level["path"]) for level in self.description["datasets"]]
        if any(path.anchor or ".." in path.parts for path in paths):
            raise Unusable("it names an array outside its own folder: export it again")
        return [self.group / path for path in paths]

    def scale(self, level: int) -> list[float] | None:
        """The size of a level's voxel along each axis."""
        owners = (self.description["datasets"][level], self.description)
        steps = (each for owner in owners for each in owner.get("coordinateTransformations") or ())
        scales = [each["scale"] for each in steps if "scale" in each]
        return [math.prod(factors) for factors in zip(*scales, strict=True)] or None


def find_images(store: Path, group: Path = Path()) -> Iterator[Multiscale]:
    """Every image under a group. Label images are not pictures, so they are passed over."""
    attributes = ome_attributes(read_json(attributes_file(store / group)))
    if "multiscales" in attributes and not (group.parts and "image-label" in attributes):
        yield Multiscale(group, attributes)
        return
    for name in sorted(os.listdir(store / group), key=lambda name: (len(name), name)):
        child = store / group / name
        is_node = (child / ".zgroup").is_file() or (child / "zarr.json").is_file()
        is_array = read_json(child / "zarr.json").get("node_type") == "array"
        if is_node and not is_array and name != "labels" and not child.is_symlink():
            yield from find_images(store, group / name)


def attributes_file(group: Path) -> Path:
    return group / ("zarr.json" if (group / "zarr.json").is_file() else ".zattrs")


def ome_attributes(document: dict[str, Any]) -> Any:
    """OME's part of a group's document, which is all of it in 0.4."""
    attributes = document.get("attributes", document)
    return attributes.get("ome", attributes)


def read_json(path: Path) -> Any:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def open_array(path: Path, mode: str = "r") -> Any:
    return zarr.open_array(zarr.storage.LocalStore(path, read_only=mode == "r"), mode=mode)


def block_shape(array: Any, writing: bool = False) -> tuple[int, ...]:
    """One chunk, or a run of them along the rows. A shard is written whole."""
    *others, width = (array.shards if writing else None) or array.chunks
    run = max(1, _BLOCK_SAMPLES // (math.prod(others) * width))
    return tuple(map(min, (*others, run * width), array.shape))


def blocks(array: Any, writing: bool = False) -> Iterator[Block]:
    axes = zip(array.shape, block_shape(array, writing), strict=True)
    return product(*([slice(i, min(i + step, n)) for i in range(0, n, step)] for n, step in axes))


def planes_in(block: Block, shape: tuple[int, ...]) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Each plane that a block crosses: its position in the array, and its index in the block."""
    for place in product(*(range(part.start, part.stop) for part in block[:-2])):
        position = 0
        for index, length in zip(place, shape, strict=False):
            position = position * length + index
        yield position, tuple(i - part.start for i, part in zip(place, block, strict=False))
