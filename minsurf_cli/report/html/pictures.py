"""The pictures of a page: lossless 8-bit crops at full resolution, as many as its budget holds."""

import base64
import io
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from minsurf_cli.arrays import Array, Window
from minsurf_cli.batch.store.finished import FinishedRun
from minsurf_cli.errors import InputError
from minsurf_cli.files.images import inspect_image
from minsurf_cli.files.text import printable
from minsurf_cli.report.results import Key, Result

BUDGET_BYTES = 4_000_000
_SIDES = (128, 512)
# A crop costs the decoding of its whole file, in time and in memory.
_SAMPLES_IN_ALL = 600_000_000
_MEMORY_PER_SAMPLE = 14
_BYTES_PER_SAMPLE = 2  # of the three pictures together, in base64


class Gallery:
    def __init__(self, folder: Path, run: FinishedRun, memory: int) -> None:
        self._folder = folder
        self._run = run
        self._memory = memory
        self._windows: dict[str, Window] = {}  # an image's runs all show the same place
        self._indices: dict[str, int] = {}  # and often the same `before`, which is stored once
        self._bytes_left = BUDGET_BYTES
        self._samples_left = _SAMPLES_IN_ALL

    @property
    def addresses(self) -> list[str]:
        """The data URIs to which the pictures' indices refer."""
        return list(self._indices)

    def fill(self, results: Sequence[Result]) -> dict[Key, dict[str, Any]]:
        """A caption and a picture for each result in turn, until the budget is spent."""
        shown = {}
        for done, result in enumerate(results):
            if self._bytes_left <= 0 or self._samples_left <= 0:
                break
            try:
                shown[result.key] = self._show(result, self._bytes_left / (len(results) - done))
            except (InputError, OSError) as error:
                shown[result.key] = {"caption": printable(f"No pictures: {error}.")}
        return shown

    def _show(self, result: Result, share: float) -> dict[str, Any]:
        shapes = inspect_image(self._folder / result.cells["output"], sys.maxsize).shapes
        samples = sum(map(math.prod, shapes))
        needed = samples * _MEMORY_PER_SAMPLE
        if needed > self._memory / 2:
            raise InputError(
                f"making them needs a memory limit of {2 * needed / 1e9:.2g} GB; "
                "--pictures lifts the run's max_memory"
            )
        self._samples_left -= samples

        after = _displayable(self._run.restored(result.cells))
        after[~np.isfinite(after)] = 0  # `degrade` passes missing pixels on
        size = after.shape[:2]
        if result.key[0] not in self._windows:
            side = math.sqrt(share / (_BYTES_PER_SAMPLE * after.shape[2]))
            self._windows[result.key[0]] = _busiest_window(after, int(np.clip(side, *_SIDES)))
        window = self._windows[result.key[0]]
        after = after[window].copy()
        before = _displayable(self._run.observed(result.cells))[window]

        black, white = _display_range(before, after)
        residual, rms = _residual(before, after)
        picture = {
            "before": self._store((before - black) / (white - black)),
            "after": self._store((after - black) / (white - black)),
            "residual": self._store(residual),
            "height": after.shape[0],
            "width": after.shape[1],
        }
        words = [
            _place(size, window, len(shapes)),
            f"Removed: RMS {rms:.3g}, drawn to ±{4 * rms:.3g}.",
        ]
        if (black, white) != (0, 255):
            words.insert(1, f"Contrast stretched from {black:.3g} to {white:.3g}.")
        return {"picture": picture, "caption": " ".join(words)}

    def _store(self, brightness: Array) -> int:
        pixels = np.rint(255 * np.nan_to_num(brightness).clip(0, 1)).astype(np.uint8)
        encoded = io.BytesIO()
        Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels).save(encoded, "PNG")
        address = "data:image/png;base64," + base64.b64encode(encoded.getvalue()).decode()
        if address not in self._indices:
            self._indices[address] = len(self._indices)
            self._bytes_left -= len(address)
        return self._indices[address]


def _displayable(pixels: Array) -> Array:
    return pixels if pixels.shape[2] == 3 else pixels[..., :1]


def _busiest_window(pixels: Array, side: int) -> Window:
    """The centre of a micrograph may be blank, so the window with the most contrast is shown."""
    rows, columns = (
        [slice(start, start + min(side, size)) for start in sorted(starts)]
        for size in pixels.shape[:2]
        for starts in [{max(size - side, 0) * step // 4 for step in range(5)}]
    )
    windows = [(down, across) for down in rows for across in columns]
    return max(windows, key=lambda window: np.abs(np.diff(pixels[window][::4, ::4], axis=1)).sum())


def _display_range(before: Array, after: Array) -> tuple[float, float]:
    """0 to 255, unless the picture would be nearly flat or largely clipped on that scale."""
    low, high = np.percentile(after, [0.1, 99.9]).tolist()
    if low >= -32 and high <= 288 and high - low >= 64:
        return 0, 255
    low, high = np.percentile(np.append(before[np.isfinite(before)], after), [0.1, 99.9]).tolist()
    return (low, high) if high > low else (0, 255)


def _residual(before: Array, after: Array) -> tuple[Array, float]:
    """What was removed, with mid-grey for nothing and white for four times its RMS."""
    removed = np.nan_to_num(before - after, posinf=0, neginf=0)
    rms = math.sqrt(np.square(removed, dtype=np.float64).mean())
    # Steps of a quarter of the RMS look the same as 256 levels, in half the bytes.
    return 0.5 + np.rint(4 * removed / (rms or 1)) / 32, rms


def _place(size: tuple[int, ...], window: Window, planes: int) -> str:
    rows, columns = window
    whole = f"{size[1]}×{size[0]} pixels" + (
        f", the first of {planes} planes" if planes > 1 else ""
    )
    height, width = rows.stop - rows.start, columns.stop - columns.start
    if (height, width) == size:
        return f"{whole}."
    return f"{width}×{height} at x={columns.start}, y={rows.start} of {whole}."
