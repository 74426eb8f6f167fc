"""One file made ready for the solver: each plane as observed, and as it should be if known."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from minsurf_cli.arrays import Array, Canvas, Raster, Window
from minsurf_cli.batch.fingerprint import fingerprint
from minsurf_cli.batch.task import Task
from minsurf_cli.errors import InputError
from minsurf_cli.estimate.data_range import infer_data_range
from minsurf_cli.evaluation.degrade import degrade, stretched
from minsurf_cli.files.images import Image, Plane, read_image
from minsurf_cli.files.psf import load_kernel
from minsurf_cli.files.spool import Allocator
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources
from minsurf_cli.settings.blur import BlurFormula

FLOAT = np.dtype(np.float32)


@dataclass(frozen=True)
class Clean:
    pixels: Raster
    data_range: float


class Scene:
    def __init__(self, task: Task, allocate: Allocator, resources: Resources) -> None:
        self._task, self._allocate, self._resources = task, allocate, resources
        self.kernel = kernel_of(task)
        self.image = self._read("image")
        self.data_ranges = _data_ranges(self.image.planes, task.settings.data_range)
        self._missing = self._masks()
        self.clean = self._clean_planes()

    def observe(self, index: int) -> Observation:
        """The plane as `restore` is given it, or as the other commands degrade it."""
        plane, data_range = self.image.planes[index], self.data_ranges[index]
        missing, pixels = self._missing[index], plane.pixels
        if self._task.command != "restore":
            pixels = degraded = self._allocate(pixels.shape, FLOAT)
            degrade(
                self.clean[index].pixels,
                degraded if missing is None else _Blanked(degraded, missing),
                data_range,
                self.kernel,
                self._task.settings,
                f"{self._task.image}:{index}",
                self._resources,
            )
        return Observation(pixels, data_range, missing, plane.rgb, plane.group)

    def _read(self, role: str) -> Image:
        return read_image(self._task.sources[role], self._task.max_pixels, self._allocate)

    def _masks(self) -> list[Raster | None]:
        if "mask" not in self._task.sources:
            return [None] * len(self.image.planes)
        masks = self._read("mask").planes
        masks = masks * len(self.image.planes) if len(masks) == 1 else masks
        self._check_fit("mask", masks, axes=2)
        return [_AnyChannel(mask.pixels) for mask in masks]

    def _clean_planes(self) -> list[Clean]:
        """Empty where there is nothing to score against."""
        planes = list(zip(self.image.planes, self.data_ranges, strict=True))
        if self._task.command != "restore":
            stretch = self._task.settings.stretch
            return [
                Clean(stretched(plane.pixels, white) if stretch else plane.pixels, white)
                for plane, white in planes
            ]
        if "reference" not in self._task.sources:
            return []
        references = self._read("reference").planes
        self._check_fit("reference", references, axes=3)
        own_ranges = _data_ranges(references, None)
        # A reference of the image's own type is on its scale, given or inferred.
        return [
            Clean(clean.pixels, white if clean.full_scale == plane.full_scale else own)
            for clean, own, (plane, white) in zip(references, own_ranges, planes, strict=True)
        ]

    def _check_fit(self, role: str, others: list[Plane], axes: int) -> None:
        def shapes(planes: list[Plane]) -> list[tuple[int, ...]]:
            return [plane.pixels.shape[:axes] for plane in planes]

        if shapes(others) != shapes(self.image.planes):
            raise InputError(
                f"the {role} {self._task.sources[role]} is {_describe(others)}, and the image "
                f"is {_describe(self.image.planes)}: give a {role} that matches"
            )


def kernel_of(task: Task) -> Array | None:
    if psf := task.sources.get("psf"):
        return _kernel(psf, fingerprint(psf)["sha256"])
    return _kernel(task.settings.blur, "") if task.settings.blur else None


@lru_cache(maxsize=2)
def _kernel(blur: BlurFormula | Path, sha256: str) -> Array:
    """The digest is in the key because a cluster's worker outlives a change to the file."""
    return load_kernel(blur)


def _data_ranges(planes: list[Plane], given: float | None) -> list[float]:
    """Planes of one type share an inferred range, so that one number in the table repeats it."""
    if given:
        return [given] * len(planes)
    unknown = [plane.pixels for plane in planes if plane.full_scale is None]
    inferred = {
        dtype: infer_data_range([pixels for pixels in unknown if pixels.dtype == dtype])
        for dtype in {pixels.dtype for pixels in unknown}
    }
    return [plane.full_scale or inferred[plane.pixels.dtype] for plane in planes]


def _describe(planes: list[Plane]) -> str:
    height, width, channels = planes[0].pixels.shape
    stack = f" in {len(planes)} planes" if len(planes) > 1 else ""
    return f"{width}×{height} with {channels} channel{'s' * (channels > 1)}{stack}"


class _AnyChannel:
    """A mask of any number of channels, seen as one."""

    dtype = np.dtype(bool)

    def __init__(self, mask: Raster) -> None:
        self._mask = mask
        self.shape = (*mask.shape[:2], 1)

    def __getitem__(self, window: Window, /) -> Array:
        return np.asarray((self._mask[window] != 0).any(axis=2, keepdims=True))


@dataclass(frozen=True)
class _Blanked:
    canvas: Canvas
    missing: Raster

    def __setitem__(self, window: Window, values: Array, /) -> None:
        self.canvas[window] = np.where(self.missing[window], 0, values)
