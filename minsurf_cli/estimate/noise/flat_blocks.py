"""The spectrum of the flattest blocks: the noise, and what texture could not be avoided."""

from dataclasses import dataclass

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise.blocks import COARSE, FINE, Blocks, by_ring

_LEAST_BLOCKS = 32
_PERCENTILES = (8, 16, 32, 60)
_RISE, _RISE_IF_ALIKE = 1.08, 1.35
_PEDESTAL = 0.6


@dataclass(frozen=True)
class Floor:
    power: Array
    chance: float  # the relative standard error of each of its coefficients
    typical: Array  # of the median blocks
    lowest: Array  # of the very flattest
    next_lowest: Array  # the same under noise, which is even; higher in a texture
    is_ink: bool

    def weights(self) -> Array:
        """What each coefficient says of a block's texture: the likelihood ratio's weights."""
        flat, busy = (whitening(power, self.power) for power in (self.power, self.typical))
        return np.maximum(flat - busy, 0.1 * flat)


def whitening(power: Array, floor: Array) -> Array:
    """Weights that level `power`, but do not magnify where the floor has next to nothing."""
    return 1 / (by_ring(power) + _PEDESTAL * floor[FINE].mean())


def find_floor(blocks: Blocks, weights: Array) -> Floor:
    """Takes in ever busier blocks, for as long as they hold no more than the flattest do."""
    order, total = blocks.ranked(weights), len(blocks)
    least = min(max(total // 8, 8 * blocks.overlap), _LEAST_BLOCKS * blocks.overlap, total)
    more = [total * percent // 100 for percent in _PERCENTILES]
    cuts = sorted({0, least, min(2 * least, total), *(cut for cut in more if cut > 3 * least)})
    rungs, counts = blocks.spectra(order, cuts), np.diff(cuts)
    floor, taken = rungs[0], least
    for rung, count in zip(rungs[1:], counts[1:], strict=True):
        chance = np.sqrt(2 * blocks.overlap / FINE.sum() * (1 / taken + 1 / count))
        if not _belongs(rung, floor, taken / total, chance):
            break
        floor, taken = (taken * floor + count * rung) / (taken + count), taken + count
    return Floor(
        floor,
        chance=(2 * blocks.overlap / taken) ** 0.5,
        typical=np.maximum(rungs[-1], floor),
        lowest=rungs[0],
        next_lowest=rungs[min(1, len(rungs) - 1)],
        is_ink=blocks.are_ink(order[:, :least]),
    )


def _belongs(rung: Array, floor: Array, share_taken: float, chance: float) -> bool:
    weights = whitening(floor, floor) * FINE
    rise = (weights * rung).sum() / (weights * floor).sum()
    # Texture would rise most at low frequencies. Noise with heavy tails rises alike at all.
    if rung[COARSE].sum() / floor[COARSE].sum() < 1.1 * rise < 1.1 * _RISE_IF_ALIKE:
        return True
    return bool(rise < _RISE + 2 * chance and share_taken < 1 / 8)
