"""The one path by which every image is written."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from minsurf_cli.arrays import Array, Raster
from minsurf_cli.errors import InputError
from minsurf_cli.files.images.dataset import (
    Dataset,
    Metadata,
    StoredPlane,
)
from minsurf_cli.files.images.reading import Image, Plane
from minsurf_cli.files.images.registry import (
    LIMITS,
    METADATA_NAMES,
    check_output,
    codec,
    default_format,
    output_dtype,
)
from minsurf_cli.files.images.scaling import ScaledCanvas, choose_scales, quantise
from minsurf_cli.files.spool import Allocator, in_memory
from minsurf_cli.spans import strips

_JPEG_SEGMENT_BYTES = 65_500
_MOST_DPI = 5e7  # PNG and BMP count pixels to the metre, in 31 bits
_NOTEWORTHY_CLIPPING = 0.01


@dataclass(frozen=True)
class Output:
    """An image being made. Fill each canvas with floats on its plane's own scale, then `write`."""

    canvases: list[ScaledCanvas]
    dataset: Dataset

    @property
    def black(self) -> float:
        """The input value that the first plane stores as 0."""
        return self.dataset.planes[0].scale.black

    @property
    def gain(self) -> float:
        """The first plane stores (value - black) × gain."""
        return self.dataset.planes[0].scale.gain

    def levels(self, data_range: float) -> tuple[float, float]:
        """The values in the output's first plane that stand for 0 and for `data_range`."""
        return (0 - self.black) * self.gain, (data_range - self.black) * self.gain

    @property
    def contents(self) -> Any:
        return SimpleNamespace(sheets=[self])

    @property
    def notes(self) -> tuple[str, ...]:
        """What the output could not keep. Complete once the canvases are filled."""
        samples = sum(plane.height * plane.width * plane.channels for plane in self.dataset.planes)
        share = sum(canvas.clipped for canvas in self.canvases) / samples
        clipping = f"{share:.0%} of the values were clipped: raise data_range, or write floats"
        return self.dataset.notes + (clipping,) * (share >= _NOTEWORTHY_CLIPPING)

    def write(self, path: Path) -> None:
        """Encode to exactly `path`, whatever its suffix. The same pixels give the same bytes."""
        with open(path, "wb") as file:
            codec(self.dataset.format).write(file, self.dataset)


def start_output(
    image: Image,
    format: str | None,
    dtype: str | None,
    data_ranges: Sequence[float],
    allocate: Allocator = in_memory,
) -> Output:
    """Prepare an image's output, or refuse it before any work. `data_ranges` has one a plane."""
    check_output(format, dtype)
    format = format or default_format(image.dataset.format, dtype, image.dataset)
    if problem := _misfit(image.dataset.planes, format, dtype):
        raise InputError(f"cannot write {image.path} as {format}: {problem}; use --format tif")
    dtypes = [output_dtype(plane.stored, format, dtype) for plane in image.planes]
    scales = choose_scales(image.planes, dtypes, data_ranges, any_maximum=format == "pnm")
    canvases, outputs = [], []
    lost: dict[str, None] = {}
    for plane, kind, scale in zip(image.planes, dtypes, scales, strict=True):
        store = allocate(plane.pixels.shape, kind)
        metadata, names = _carried(plane.stored, image.dataset.format, format)
        alpha = plane.stored.alpha and LIMITS[format].alpha
        lost.update(dict.fromkeys(names + ["alpha"] * (plane.stored.alpha and not alpha)))
        target = replace(
            plane.stored,
            dtype=kind,
            alpha=alpha,
            metadata=metadata,
            maximum=scale.maximum,
            scale=scale,
        )
        outputs.append(replace(target, bands=partial(_bands, store, plane, target)))
        canvases.append(ScaledCanvas(store, scale))
    notes = [f"not kept in {format}: {', '.join(lost)}"] * bool(lost)
    notes += dict.fromkeys(scale.note for scale in scales if scale.note)
    return Output(canvases, Dataset(format, outputs, stack=image.dataset.stack, notes=(*notes,)))


def write_tiff(path: Path, array: Array, spacing: Sequence[float | None] | None = None) -> None:
    """Save a 2-D or 3-D array, such as a PSF, as a float32 ImageJ TIFF.

    `spacing` is (z, y, x) or (y, x) in micrometres, with None for what is not known.
    """
    import tifffile

    z, y, x = (None, None, None, *(spacing or ()))[-3:]
    fields: dict[str, object] = {"axes": "ZYX"[-array.ndim :], "unit": "um" if y and x else "pixel"}
    if z:
        fields |= {"spacing": z, "zunit": "um"}
    resolution = (1 / x, 1 / y) if y and x else None
    with open(path, "wb") as file:
        pixels = np.asarray(array, np.float32)
        tifffile.imwrite(file, pixels, imagej=True, resolution=resolution, metadata=fields)


def _misfit(planes: list[StoredPlane], format: str, dtype: str | None) -> str | None:
    """Why a format cannot hold these pixels, if it cannot."""
    limits, first = LIMITS[format], planes[0]
    if not limits.stacks and len(planes) > 1:
        return f"it has {len(planes)} planes"
    if not limits.stacks and first.channels not in (1, 3):
        return f"it has {first.channels} channels"
    if max(first.height, first.width) > limits.longest_side:
        return f"it is over {limits.longest_side:,} pixels a side"
    kinds = {(each.height, each.width, each.samples, dtype or each.dtype) for each in planes}
    if format == "npy" and len(kinds) > 1:
        return "its planes differ in size or type"
    return None


def _carried(plane: StoredPlane, source: str, format: str) -> tuple[Metadata, list[str]]:
    """The metadata that a format can hold, and the names of the rest."""
    metadata = plane.metadata
    unfit = set(METADATA_NAMES) - set(LIMITS[format].keeps)
    if format == "jpg":
        texts = ("exif", "xmp", "comment")
        unfit |= {key for key in texts if len(getattr(metadata, key)) > _JPEG_SEGMENT_BYTES}
    if format != source and metadata.resolution and max(metadata.resolution[:2]) > _MOST_DPI:
        unfit.add("resolution")
    if format == "webp" and metadata.icc[16:20] == b"GRAY":  # WebP stores grey as RGB
        unfit.add("icc")
    dropped = [key for key in METADATA_NAMES if key in unfit and getattr(metadata, key)]
    names = [METADATA_NAMES[key] for key in dropped]
    if format != source:
        dropped.append("native")
        names += metadata.native_names
    return replace(metadata, **{key: getattr(Metadata(), key) for key in dropped}), names


def _bands(colour: Raster, plane: Plane, target: StoredPlane) -> Iterator[Array]:
    for rows in strips(target.shape):
        band = colour[rows, :]
        if target.alpha and plane.alpha is not None:
            alpha = plane.alpha[rows, :]
            if target.opaque != plane.stored.opaque or target.dtype != alpha.dtype:
                alpha = quantise(
                    alpha * np.float64(target.opaque / plane.stored.opaque), target.dtype
                )
            band = np.concatenate([band, alpha], axis=2)
        yield band
