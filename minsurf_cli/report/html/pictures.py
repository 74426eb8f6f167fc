"""The pictures and the caption of each row, for as many rows as the page's budget holds."""

import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from minsurf_cli.arrays import Array, Raster, View, Window
from minsurf_cli.batch.store.finished import FinishedRun, Pictures
from minsurf_cli.errors import InputError
from minsurf_cli.files.images import inspect_image
from minsurf_cli.files.spool import Allocator, Spool, in_memory
from minsurf_cli.files.text import printable
from minsurf_cli.report.drawing import Contrast, drawable, sample_of
from minsurf_cli.report.html.cuts import Cut, Point, busiest_point, three_cuts
from minsurf_cli.report.html.encoding import Album, Layout, choose_layout
from minsurf_cli.report.results import Key, ResultRow

BUDGET_BYTES = 10_000_000
_LEAST_SHARE = 120_000  # bytes for a row: less is not worth looking at
_SAMPLES_IN_ALL = 600_000_000  # a picture costs the decoding of its whole file
_COPIES = 4  # of a file in memory: the input, the degraded image, the reference and the output
_RESIDUAL_SPAN = 4  # times its RMS, from mid-grey to white


class Gallery:
    def __init__(self, folder: Path, run: FinishedRun, memory: int) -> None:
        self._folder, self._run, self._memory = folder, run, memory
        self.album = Album()
        # The runs of an image all show the same places.
        self._points: dict[str, Point] = {}
        self._layouts: dict[tuple[str, str], Layout] = {}
        self._samples_left = _SAMPLES_IN_ALL

    def fill(self, results: Sequence[ResultRow]) -> dict[Key, dict[str, Any]]:
        """A caption and a picture for each result in turn, until the budget is spent."""
        shown = {}
        for done, result in enumerate(results):
            bytes_left = BUDGET_BYTES - self.album.size
            if bytes_left <= 0 or self._samples_left <= 0:
                break
            share = max(bytes_left / (len(results) - done), _LEAST_SHARE)
            try:
                shown[result.key] = self._show(result, share)
            except (InputError, OSError) as error:
                shown[result.key] = {"caption": printable(f"No pictures: {error}.")}
        return shown

    def _show(self, result: ResultRow, share: float) -> dict[str, Any]:
        image = result.key[0]
        pictures = self._run.pictures(result.cells, self._allocator(result))
        cuts = self._cuts(image, pictures)
        before, after = (sample_of(cuts[0].layers[name]) for name in ("before", "after"))
        contrast = Contrast.fitting(after, before)
        rms = math.sqrt(np.square(_removed(before, after), dtype=np.float64).mean())
        span = _RESIDUAL_SPAN * (rms or 1)

        stored = []
        for cut in cuts:
            layers = {name: (raster, contrast) for name, raster in cut.layers.items()}
            residual = _residual(cut.layers["before"], cut.layers["after"], span / 16)
            layers["residual"] = residual, Contrast(-span, span)
            if (image, cut.title) not in self._layouts:
                self._layouts[image, cut.title] = choose_layout(layers, share / len(cuts))
            described = self.album.add_layers(layers, self._layouts[image, cut.title])
            stored.append({"title": cut.title, "aspect": cut.aspect, **described})
        picture = {
            "cuts": stored,
            "kernels": [self._kernel(*named) for named in pictures.kernels.items()],
            "isDegraded": pictures.is_degraded,
        }
        return {"picture": picture, "caption": _caption(pictures, stored[0], contrast, rms)}

    def _allocator(self, result: ResultRow) -> Allocator:
        """Keeps the pixels on disk if they would crowd the memory."""
        header = inspect_image(self._folder / result.cells["output"], sys.maxsize)
        if header.bytes_spooled > self._memory:
            raise InputError(
                f"making them needs a memory limit of {header.bytes_spooled / 1e9:.2g} GB; "
                "--pictures lifts the run's max_memory"
            )
        self._samples_left -= sum(map(math.prod, header.shapes))
        fits = _COPIES * header.bytes_in_memory <= self._memory / 2
        return in_memory if fits else Spool(self._folder)

    def _cuts(self, image: str, pictures: Pictures) -> list[Cut]:
        layers = {name: list(map(drawable, planes)) for name, planes in pictures.layers.items()}
        if len(layers["after"]) == 1:
            return [Cut("", {name: planes[0] for name, planes in layers.items()})]
        if image not in self._points:
            self._points[image] = busiest_point(layers.get("clean", layers["after"]))
        return three_cuts(layers, self._points[image], pictures.spacing)

    def _kernel(self, title: str, kernel: Array) -> dict[str, Any]:
        """A 3-D kernel is seen from above and from the side. The root brings out faint tails."""
        views = [kernel] if kernel.ndim == 2 else [kernel.max(axis=0), kernel.max(axis=1)]
        contrast = Contrast(0, math.sqrt(kernel.max()))
        drawn = [contrast.draw(np.sqrt(view.clip(0))[..., None]) for view in views]
        unit = "pixels" if kernel.ndim == 2 else "voxels, in XY and XZ"
        size = f"{'×'.join(map(str, kernel.shape[::-1]))} {unit}"
        return {"title": title, "size": size, "views": list(map(self.album.add, drawn))}


def _residual(before: Raster, after: Raster, step: float) -> Raster:
    """Before less after, rounded to `step`: that looks the same, in half the bytes."""

    def read(window: Window) -> Array:
        return np.rint(_removed(before[window], after[window]) / step) * step

    return View(after.shape, after.dtype, read)


def _removed(before: Array, after: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(before - after, copy=False, posinf=0, neginf=0)


def _caption(pictures: Pictures, cut: dict[str, Any], contrast: Contrast, rms: float) -> str:
    depth = len(pictures.layers["after"])
    size = f"{cut['width']}×{cut['height']}" + (f"×{depth} voxels" if depth > 1 else " pixels")
    words = [f"{size}."]
    if pictures.planes_in_file > depth:
        first = "Z stack" if depth > 1 else "plane"
        words.append(f"This is the first {first} of a file of {pictures.planes_in_file} planes.")
    if (channels := pictures.layers["after"][0].shape[2]) not in (1, 3):
        words.append(f"This is the first of {channels} channels.")
    if cut["detail"]:
        x, y, width, height = cut["detail"]
        words.append(
            f"1:1 goes to an exact crop, {width}×{height} at x={x}, y={y}; the rest is compressed."
        )
    if contrast.is_stretched:
        words.append(
            f"Contrast stretched from {contrast.black:.3g} to {contrast.white:.3g} of 255."
        )
    what = "The difference" if pictures.is_degraded else "What was removed"
    words.append(f"{what} has RMS {rms:.3g} of 255, and is drawn to ±{_RESIDUAL_SPAN * rms:.3g}.")
    return " ".join(words)
