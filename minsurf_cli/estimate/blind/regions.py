"""The parts of an image from which a blur can be read: those with edges in every direction."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from minsurf_cli.arrays import Array, Window
from minsurf_cli.model import holes
from minsurf_cli.model.observation import Observation
from minsurf_cli.resources import Resources

_WINDOWS = 24  # are looked at in one round
_ROUNDS = 8  # of looking further, where all were blank
_RIM = 2  # pixels left out on each side, where scanners and resizers leave a sharp line
_CELL = 4  # pixels; edges are counted on means of this side, which noise hardly reaches
_CLIPPED = 0.01  # of the range: how near to white or black a pixel counts as clipped
_REACH_OF_CLIPPING = 7  # pixels
_LEAST_TRUSTED_EDGES = 0.4
_ANTIALIAS = 0.35  # the Gaussian width that a reduced image is given, in its own pixels


@dataclass(frozen=True, eq=False)
class Region:
    """A grey picture whose contrast is about 1, whatever the file's own scale."""

    grey: Array
    trusted: Array  # 0 near holes and clipped pixels, whose edges the blur did not shape; else 1
    noise: float  # standard deviation
    contrast: float  # grey levels in one unit of `grey`

    def reduced(self, scale: float) -> "Region":
        if scale == 1:
            return self
        rows, columns = (max(round(size * scale), 2) for size in self.grey.shape)
        spectrum = fft.dctn(self.grey, norm="forward")[:rows, :columns]
        down, across = (
            np.exp(-0.5 * (1 - scale**2) * (np.pi * _ANTIALIAS * np.arange(n) / n) ** 2)
            for n in spectrum.shape
        )
        grey = fft.idctn(spectrum * np.outer(down, across).astype(np.float32), norm="forward")
        nearest = (
            ((np.arange(new) + 0.5) * old / new).astype(int)
            for new, old in zip(grey.shape, self.grey.shape, strict=True)
        )
        return Region(grey, self.trusted[np.ix_(*nearest)], self.noise * scale, self.contrast)

    def best_part(self, side: int) -> "Region":
        """The window of about `side`² pixels that has the most edges."""
        shape = _window_shape(self.grey.shape, side)
        if shape == self.grey.shape:
            return self
        cells = [size // _CELL for size in shape]
        sums = _edge_tensor(self.grey, self.trusted).cumsum(axis=1).cumsum(axis=2)
        sums = np.pad(sums, [(0, 0), (1, 0), (1, 0)])
        sums = sums[:, cells[0] :] - sums[:, : -cells[0]]
        strength = _strength(sums[..., cells[1] :] - sums[..., : -cells[1]])
        top, left = (_CELL * int(i) for i in np.unravel_index(strength.argmax(), strength.shape))
        window = slice(top, top + shape[0]), slice(left, left + shape[1])
        return replace(self, grey=self.grey[window], trusted=self.trusted[window])


def find_regions(
    observations: Sequence[Observation], side: int, count: int, resources: Resources
) -> list[Region]:
    """Up to `count` regions of about `side`² pixels, the richest in edges first."""
    planes = [plane for observation in observations for plane in observation.planes()]
    found: list[tuple[float, Region]] = []
    for index, (plane, window) in enumerate(_windows(planes, side)):
        if found and index % _WINDOWS == 0:
            break
        resources.check()
        if read := _read(plane, window):
            found = sorted([*found, read], key=lambda each: -each[0])[:count]
    return [region for _, region in found]


def _window_shape(size: tuple[int, ...], side: int) -> tuple[int, int]:
    """Square if the image allows, and longer along a strip."""
    height, width = size
    return min(height, max(side, side**2 // width)), min(width, max(side, side**2 // height))


def _windows(planes: Sequence[Observation], side: int) -> Iterator[tuple[Observation, Window]]:
    """Windows that tile the planes, in an order of which any first few are spread over them all."""
    size = tuple(np.min([plane.shape for plane in planes], axis=0).tolist())
    height, width = _window_shape(size, side)
    tops, lefts = (
        np.linspace(0, whole - part, math.ceil(whole / part - 0.1)).astype(int).tolist()
        for whole, part in zip(size, (height, width), strict=True)
    )
    counts = len(planes), len(tops), len(lefts)
    total = math.prod(counts)
    stride = next(n for n in range(round(0.618 * total), 2 * total) if math.gcd(n, total) == 1)
    for turn in range(min(total, _WINDOWS * _ROUNDS)):
        plane, row, column = np.unravel_index((total // 2 + turn * stride) % total, counts)
        top, left = tops[row], lefts[column]
        yield planes[plane], (slice(top, top + height), slice(left, left + width))


def _read(plane: Observation, window: Window) -> tuple[float, Region] | None:
    """The strength of a window's edges, and its region. None if it is blank."""
    inner = tuple(slice(span.start + _RIM, span.stop - _RIM) for span in window)
    values, missing = plane.read(inner)
    grey = values.mean(axis=0, dtype=np.float64)
    seen = grey if missing is None else grey[~missing]
    if not seen.size:
        return None
    some = seen.ravel()[:: 7 if seen.size > 2**16 else 1]
    darkest, dark, bright, brightest = np.percentile(some, [0.05, 1, 99, 99.95])
    contrast = max(bright - dark, (brightest - darkest) / 4)
    if contrast <= 1e-6 * abs(bright):
        return None
    # The limits tame a no-data value such as -3e38.
    grey = ((grey - dark) / contrast).clip(-8, 8).astype(np.float32)
    trusted = np.ones_like(grey)
    if missing is not None:
        grey = holes.fill(grey[None], missing)[0]
        trusted *= ~_near(ndimage.uniform_filter(missing.astype(np.float32), 5) > 0.4)
    noise = _noise(grey)
    grey = _without_specks(grey, noise)
    tensor = _edge_tensor(grey, trusted).sum(axis=(1, 2))
    for clipped in _plateaus(grey):
        fewer = trusted * ~_near(clipped)
        rest = _edge_tensor(grey, fewer).sum(axis=(1, 2))
        # Where most edges touch it, the plateau is paper or a backdrop, and not a light.
        if _strength(rest) > _LEAST_TRUSTED_EDGES * _strength(tensor):
            trusted, tensor = fewer, rest
    strength = float(_strength(tensor)) * contrast
    return (strength, Region(grey, trusted, noise, float(contrast))) if strength > 0 else None


def _near(marked: Array) -> Array:
    return ndimage.maximum_filter(marked, 2 * _REACH_OF_CLIPPING + 1)


def _plateaus(grey: Array) -> Iterator[Array]:
    """The pixels at the top of the range, then at the bottom, if they pile up there."""
    for depth in grey.max() - grey, grey - grey.min():
        clipped = depth < 2 * _CLIPPED
        if np.count_nonzero(clipped) > max(20, np.count_nonzero(depth < 6 * _CLIPPED) / 2):
            yield clipped


def _noise(grey: Array) -> float:
    """From the finest diagonal detail, of which a blur leaves nothing but noise."""
    detail = np.diff(np.diff(grey, 2, axis=0)[::2], 2, axis=1)[:, ::2]
    return float(np.median(np.abs(detail))) / (6 * 0.6745)


def _without_specks(grey: Array, noise: float) -> Array:
    """Hot and dead pixels replaced. They arise after the blur, so they would pass for sharpness."""
    wide = np.pad(grey, 1, "reflect")
    around = wide[:-2, 1:-1], wide[2:, 1:-1], wide[1:-1, :-2], wide[1:-1, 2:]
    low = np.minimum(np.maximum(*around[:2]), np.maximum(*around[2:]))
    high = np.maximum(np.minimum(*around[:2]), np.minimum(*around[2:]))
    middle = (low + high) / 2  # the median of the four
    speck = np.abs(grey - middle) > 3 * np.abs(high - low) + max(6 * noise, 0.1)
    return np.where(speck, middle, grey)


def _edge_tensor(grey: Array, trusted: Array) -> Array:
    """The three entries of the structure tensor in each cell, growing as the edge's height."""
    rows, columns = (size // _CELL * _CELL for size in grey.shape)
    cells = sum(grey[i:rows:_CELL, :columns] for i in range(_CELL))
    cells = sum(cells[:, i::_CELL] for i in range(_CELL))
    down, right = np.gradient(np.asarray(cells, np.float64))
    weight = trusted[_CELL // 2 : rows : _CELL, _CELL // 2 : columns : _CELL]
    weight = weight / (np.hypot(down, right) + 0.05 * _CELL**2)
    return np.array([down * down, right * right, down * right]) * weight


def _strength(tensor: Array) -> Array:
    """Large only if edges run in more than one direction: one edge shows no blur along itself."""
    return np.sqrt(np.maximum(tensor[0] * tensor[1] - tensor[2] ** 2, 0))
