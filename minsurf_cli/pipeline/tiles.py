"""How much memory a plane takes, and how to cut one that does not fit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from minsurf_cli.arrays import Array, Window
from minsurf_cli.errors import InputError
from minsurf_cli.model import holes, psf
from minsurf_cli.model.observation import Observation
from minsurf_cli.settings.schema import RunSettings
from minsurf_cli.solvers import native
from minsurf_cli.solvers.solve import needs_float64
from minsurf_cli.spans import split

Cut = list[tuple[slice, slice]]  # along one axis: each piece's core and window

_LEAST_OVERLAP = 32
_LEAST_CORE = 192
_LOW_AUTO_LAMBDA = 0.02  # what strong noise gives, for an estimate made before λ is chosen
_FIXED_BYTES = 24_000_000  # strips being converted or scored, and the patches that choose λ


@dataclass(frozen=True)
class Tile:
    core: Window  # what it gives to the result
    window: Window  # what it reads; it runs past the edges of a periodic image

    @property
    def inner(self) -> Window:
        """The core, in the window's coordinates."""
        rows, columns = (
            slice(core.start - window.start, core.stop - window.start)
            for core, window in zip(self.core, self.window, strict=True)
        )
        return rows, columns


def memory_needed(
    shape: tuple[int, ...], settings: RunSettings, kernel: Array | None, masked: bool
) -> tuple[int, int]:
    """Bytes to restore a (height, width, channels) plane whole, and in the smallest tiles."""
    height, width, channels = shape
    overlap = _overlap(settings, kernel)
    wrap = 2 * overlap * (settings.boundary == "periodic")
    rows, columns = (min(size + wrap, _LEAST_CORE + 2 * overlap) for size in (height, width))
    whole = _bytes(shape, settings, kernel, masked)
    return whole, min(whole, _bytes((rows, columns, channels), settings, kernel, masked))


def plan_tiles(
    observation: Observation, settled: RunSettings, memory: int | None
) -> tuple[list[Tile], bool]:
    """The cheapest cut that fits in `memory`, and whether its overlap is all that it should be."""
    height, width, channels = observation.pixels.shape
    whole = slice(0, height), slice(0, width)

    def fits(rows: int, columns: int, masked: bool) -> bool:
        needed = _bytes((rows, columns, channels), settled, observation.kernel, masked)
        return memory is None or needed <= memory

    if fits(height, width, masked=True):
        return [Tile(whole, whole)], True
    hole = holes.widest(observation)
    if fits(height, width, hole > 0):
        return [Tile(whole, whole)], True

    periodic = settled.boundary == "periodic"
    overlap = wanted = _overlap(settled, observation.kernel) + 3 * hole
    while overlap >= _LEAST_OVERLAP // 2:
        cuts = []
        for rows in _cuts(height, overlap, periodic):
            tallest = _longest(rows)
            across = _cuts(width, overlap, periodic)
            if columns := next((c for c in across if fits(tallest, _longest(c), hole > 0)), None):
                cuts.append((rows, columns))
        if cuts:
            rows, columns = min(cuts, key=lambda cut: _total(cut[0]) * _total(cut[1]))
            tiles = [Tile((r[0], c[0]), (r[1], c[1])) for r in rows for c in columns]
            return tiles, overlap == wanted
        overlap = overlap * 3 // 4
    least = memory_needed(observation.pixels.shape, settled, observation.kernel, hole > 0)[1]
    raise InputError(f"its smallest tile needs {math.ceil(least / 1e6)} MB: raise max_memory")


def _overlap(settings: RunSettings, kernel: Array | None) -> int:
    """How far a false edge is felt: across the flat patches that λ makes, and through the blur."""
    smoothing = min(2 / (settings.lam or _LOW_AUTO_LAMBDA), 512)
    # Undoing a blur carries an error a long way: along a streak, some thirty times its RMS width.
    ringing = 0 if kernel is None else max(*kernel.shape, 30 * psf.rms_width(kernel))
    return _LEAST_OVERLAP + math.ceil(smoothing + ringing)


def _cuts(size: int, overlap: int, periodic: bool) -> Iterator[Cut]:
    """Ways to cut an axis, from one piece to the smallest that are worth their overlap."""
    pieces, most = 1, -(-size // max(_LEAST_CORE, overlap // 2))
    low, high = (-overlap, size + overlap) if periodic else (0, size)
    while True:
        yield [
            (core, slice(max(core.start - overlap, low), min(core.stop + overlap, high)))
            for core in split(size, pieces)
        ]
        if pieces == most:
            return
        pieces = min(most, pieces + 1 + pieces // 8)


def _longest(cut: Cut) -> int:
    return max(window.stop - window.start for _, window in cut)


def _total(cut: Cut) -> int:
    return sum(window.stop - window.start for _, window in cut)


def _bytes(
    shape: tuple[int, ...], settings: RunSettings, kernel: Array | None, masked: bool
) -> int:
    """An upper estimate of the peak, from the arrays that each solver holds at once."""
    height, width, channels = shape
    compiled = settings.method == "pdm" and settings.backend != "numpy" and native.is_available()
    keeps_last_image = settings.stop == "paper" or settings.method != "pdm"
    arrays = (8 if compiled else 22) + 8 * masked + 6 * keeps_last_image
    # Blocks have rims and padding, and a blur adds its reach and the way to a fast FFT size.
    pixels = (height + 24.0) * (width + 48)
    if kernel is not None:
        arrays += 18
        pixels = 1.1 * (height + 24 + kernel.shape[0]) * (width + 48 + kernel.shape[1])
    return _FIXED_BYTES + int(pixels * channels * arrays * (8 if needs_float64(settings) else 4))
