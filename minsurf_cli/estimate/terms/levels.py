"""The two ends of an image's values: the level of its dark background, and where it saturates."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.terms.windows import read_known
from minsurf_cli.model.observation import Observation
from minsurf_cli.records import frozen
from minsurf_cli.resources import Resources
from minsurf_cli.spans import strips

_SPOT = 4  # pixels along a spot's side, and spots along an area's
_MOST_AREAS = 1 << 18
_CHANCE = 5.0  # standard deviations by which noise may darken a spot
_CHANCE_OF_PIXELS = 6.5
_HIDDEN = 3.0  # standard deviations of a pixel's noise
_UNDER_SKY = 0.35  # likewise. Any closer, the floor would clip noise and so add light.
_SKY_CONTRAST = 4.0  # how much further the objects rise above a sky than anything dips under it
_DEEPENING = 4.0  # how much darker a dark detail may become once it is sharp
_FEWEST_SATURATED = 3


@frozen
class Background:
    """In grey levels."""

    floor: float  # a level that the scene is safely above
    level: float | None  # that of the flat, dark background, if the image has one
    darkest: float  # the mean of the darkest area


@frozen
class Saturation:
    level: float
    count: int  # of the pixels that reach it


def find_background(
    images: Sequence[Observation], blurred: bool, resources: Resources
) -> Background | None:
    """The floor is the level of the darkest area, where that is a sky behind bright objects.

    It is lowered as far as small details are darker still, or the darker quarter of the image is
    uneven, but not under 0 unless the image is. None if too few pixels are known.
    """
    skip = 1 + sum(math.prod(image.pixels.shape) for image in images) // _SPOT**4 // _MOST_AREAS
    kept, extremes = [], []
    for values, known in _strips(images, resources):
        spots, grain = _areas(values, known)
        if spots.size:
            means = spots.mean(axis=1)
            some = np.union1d(np.arange(0, len(spots), skip), means.argmin())
            kept.append(np.stack([means[some], spots[some].var(axis=1), grain[some]]))
            extremes.append((values.min(where=known, initial=np.inf), spots.min(), -spots.max()))
    if not kept:
        return None
    means, *variances = np.concatenate(kept, axis=1)
    darkest_pixel, darkest_spot, brightest_spot = (np.min(extremes, axis=0) * (1, 1, -1)).tolist()
    darkest, tenth, quartile = np.quantile(means, [0, 0.1, 0.25]).tolist()
    of_spots, of_pixels = (float(np.median(x[means <= tenth])) ** 0.5 for x in variances)
    noise = min(of_spots, 2 * of_pixels / _SPOT)  # of a spot; any more is texture
    detail = max(
        darkest - darkest_spot - _CHANCE * noise,
        darkest - darkest_pixel - _CHANCE_OF_PIXELS * of_pixels,
        0,
    )
    uneven = max(quartile - darkest - _CHANCE * noise / _SPOT, 0)
    is_sky = brightest_spot - quartile > _SKY_CONTRAST * max(quartile - darkest_spot, noise)
    floor = darkest - _DEEPENING * detail - uneven
    # Noise can hide dark detail. Only against rings in a sky is a close floor worth that risk.
    floor -= (_UNDER_SKY if is_sky and blurred else _HIDDEN) * of_pixels
    if darkest >= -_CHANCE * noise / _SPOT:
        floor = max(floor, 0.0)
    return Background(floor, quartile if is_sky and not detail and not uneven else None, darkest)


def find_saturation(images: Sequence[Observation], resources: Resources) -> Saturation | None:
    """The greatest value, if pixels pile up there side by side."""
    return saturation_of(_strips(images, resources))


def saturation_of(parts: Iterable[tuple[Array, Array]]) -> Saturation | None:
    """The same, from (channels, height, width) values and which of them are known."""
    tally: dict[float, Array] = {}  # for each part's three top values: pixels, and adjacent pairs
    for values, known in parts:
        for _ in range(3):
            if not known.any():
                break
            top = float(values.max(where=known, initial=-np.inf))
            at_top = known & (values == top)
            pairs = np.count_nonzero(at_top[..., 1:] & at_top[..., :-1])
            tally[top] = tally.get(top, 0) + np.array([np.count_nonzero(at_top), pairs])
            known = known & ~at_top
        tally = dict(sorted(tally.items())[-3:])
    if len(tally) < 3:  # White is no more saturated than black in a two-tone image.
        return None
    _, (_, (below, _)), (level, (count, pairs)) = tally.items()
    piled_up = count >= _FEWEST_SATURATED and count > 2 * below and pairs > 0
    return Saturation(level, int(count)) if piled_up else None


def _strips(images: Sequence[Observation], resources: Resources) -> Iterator[tuple[Array, Array]]:
    for image in images:
        for plane in image.planes():
            for rows in strips(plane.pixels.shape, least_rows=4 * _SPOT**2):
                resources.check()
                yield read_known(plane, (rows, slice(0, plane.shape[1])))


def _areas(values: Array, known: Array) -> tuple[Array, Array]:
    """The (areas, 16) means of the spots, and the variance of each area's finest grain.

    Only the areas whose every spot is at least half known count.
    """
    down, across = (size // _SPOT**2 for size in values.shape[1:])

    def sums(x: Array) -> Array:
        x = x[:, : down * _SPOT**2, : across * _SPOT**2]
        rows = sum(x[:, k::_SPOT] for k in range(1, _SPOT)) + x[:, ::_SPOT]
        spots = sum(rows[..., k::_SPOT] for k in range(1, _SPOT)) + rows[..., ::_SPOT]
        grid = spots.reshape(len(x), down, _SPOT, across, _SPOT).swapaxes(2, 3)
        return grid.reshape(-1, _SPOT**2)

    totals, counts = sums(values.astype(np.float64)), sums(known.view(np.uint8))
    whole = (2 * counts >= _SPOT**2).all(axis=1)
    squares, complete = np.zeros_like(values), np.zeros_like(known)
    complete[:, 1:, 1:] = (
        known[:, 1:, 1:] & known[:, :-1, 1:] & known[:, 1:, :-1] & known[:, :-1, :-1]
    )
    squares[:, 1:, 1:] = np.square(np.diff(np.diff(values), axis=1) / 2)
    grain = sums(squares * complete).sum(axis=1) / sums(complete.view(np.uint8)).sum(axis=1).clip(1)
    return totals[whole] / counts[whole], grain[whole]
