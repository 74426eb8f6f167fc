"""Specks on two-tone scans: islands of ink or paper that are too small to be print."""

from dataclasses import dataclass

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.terms.windows import LINES, Judgement, Neighbours, Windows, filtered

_FEWEST = 4
_LARGEST = 12  # pixels in a speck, however bold the print
_HALFTONE = 0.06  # Lone pixels as common as this are a picture's dots.


@dataclass(frozen=True, eq=False)
class Specks:
    """The specks of a group of two-tone images. It is a `Detector`."""

    dark: float
    light: float
    rate: float  # the share of the pixels that are flipped
    wrong: Array  # for each 3×3 pattern, whether its centre is a speck
    largest: int  # the most pixels that an island of ink can have and be a speck

    halo = _LARGEST + 2

    def __call__(self, values: Array, known: Array) -> Judgement:
        light = values == self.light
        wrong = self.wrong[_pattern(light)]
        if self.largest > 1:
            wrong |= _islands(light, self.largest) | _islands(~light, self.largest)
        wrong &= ((values == self.dark) | light) & ~_dotted(light, self.rate)
        other = np.where(light, np.float32(self.dark), np.float32(self.light))
        return Judgement(np.zeros_like(wrong), np.where(wrong, other, values))


def two_tones(sample: Windows) -> tuple[float, float] | None:
    """The dark and the light value, if the sample holds no other."""
    seen = sample.values[sample.known]
    if not seen.size or (dark := seen.min()) == (light := seen.max()):
        return None
    return (float(dark), float(light)) if ((seen == dark) | (seen == light)).all() else None


def find_specks(sample: Windows, dark: float, light: float) -> Specks:
    """Learns from the page which patterns are specks (Weissman et al., 2005).

    The rate of flips is read where all the neighbours are of one tone. A pixel is a speck if its
    pattern is no commoner, beside that with the other centre, than flips alone would make it.
    """
    is_light = sample.values == light
    counts = np.bincount(_pattern(is_light)[sample.known], minlength=512).reshape(2, 256)
    # On plain paper and in solid ink: the share of centres that differ.
    rates = np.array([counts[1, 0], counts[0, 255]]) / np.maximum(
        counts[:, [0, 255]].sum(axis=0), 1
    )
    rate = float(counts[1, 0] + counts[0, 255]) / max(counts[:, [0, 255]].sum(), 1)
    allowed = np.minimum(rates[::-1], 2 * rate)[:, None]
    expected = counts[::-1] * allowed / (1 - np.minimum(allowed, 0.5))
    wrong = (counts < 2 * expected) & (counts[::-1] > _FEWEST)
    wrong[1, 0] = wrong[0, 255] = True
    paper_is_light = 2 * np.count_nonzero(is_light & sample.known) > np.count_nonzero(sample.known)
    stroke = _stroke_width((is_light ^ wrong.ravel()[_pattern(is_light)]) ^ paper_is_light)
    return Specks(dark, light, rate, wrong.ravel(), min(int(stroke**2 / 2), _LARGEST))


def _pattern(light: Array) -> Array:
    """The eight neighbours as the low bits of a number, and the centre as the ninth."""
    near = Neighbours(light.astype(np.int16), 1)
    views = [view for offset in LINES for view in near.pair(*offset)]
    return sum((view << bit for bit, view in enumerate(views)), near.at(0, 0) << 8)


def _stroke_width(ink: Array) -> float:
    """The lower quartile of the runs of ink along the rows: the width of the thinner strokes."""
    edges = np.flatnonzero(np.diff(np.pad(ink, [(0, 0), (0, 0), (1, 1)]).ravel()))
    return float(np.quantile(edges[1::2] - edges[::2], 0.25)) if edges.size else 1.0


def _islands(tone: Array, largest: int) -> Array:
    """The pixels of `tone` in connected groups of at most `largest`."""
    from scipy import ndimage

    within_plane = np.zeros((3, 3, 3), bool)
    within_plane[1] = True
    labels = ndimage.label(tone, within_plane)[0]
    return tone & (np.bincount(labels.ravel()) <= largest)[labels]


def _dotted(light: Array, rate: float) -> Array:
    """Where lone pixels are far commoner than specks are: in a halftone or a dithered picture."""
    near = Neighbours(light.view(np.uint8), 2)
    lone = near.total(LINES[:2]) == 4 * ~light
    density = filtered(lone.astype(np.float32), [1 / 15] * 15)
    return density > max(_HALFTONE, 3 * rate)
