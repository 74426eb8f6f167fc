"""The spectrum of the flattest blocks: the noise, and what texture could not be avoided."""

import numpy as np

from minsurf_cli.arrays import Array
from minsurf_cli.estimate.noise.blocks import COARSE, FINE, Blocks, by_ring
from minsurf_cli.records import frozen

_LEAST_BLOCKS = 32
_PERCENTILES = (8, 16, 32, 60)
_RISE, _RISE_IF_ALIKE = 1.08, 1.35
_PEDESTAL = 0.6


@frozen
class FlatSpectrum:
    power: Array
    chance: float  # the relative standard error of each of its coefficients
    typical: Array  # of the median blocks
    is_ink: bool

    def weights(self) -> Array:
        """What each coefficient says of a block's texture: the likelihood ratio's weights."""
        flat, busy = (whitening(power, self.power) for power in (self.power, self.typical))
        return np.maximum(flat - busy, 0.1 * flat)


def whitening(power: Array, flat: Array) -> Array:
    """Weights that level `power`, but do not magnify where `flat` has next to nothing."""
    return 1 / (by_ring(power) + _PEDESTAL * flat[FINE].mean())


def flat_spectrum(blocks: Blocks, weights: Array) -> FlatSpectrum:
    """The mean spectrum, shape (64,), of the blocks that `weights` rank flattest.

    Blocks are pooled in order of texture until their power rises by more than chance.
    """
    order, total = blocks.ranked(weights), len(blocks)
    least = min(max(total // 8, 8 * blocks.overlap), _LEAST_BLOCKS * blocks.overlap, total)
    more = [total * percent // 100 for percent in _PERCENTILES]
    cuts = sorted({0, least, min(2 * least, total), *(cut for cut in more if cut > 3 * least)})
    rungs, counts = blocks.spectra(order, cuts), np.diff(cuts)
    flat, taken = rungs[0], least
    for rung, count in zip(rungs[1:], counts[1:], strict=True):
        chance = np.sqrt(2 * blocks.overlap / FINE.sum() * (1 / taken + 1 / count))
        if not _belongs(rung, flat, taken / total, chance):
            break
        flat, taken = (taken * flat + count * rung) / (taken + count), taken + count
    return FlatSpectrum(
        flat,
        chance=(2 * blocks.overlap / taken) ** 0.5,
        typical=np.maximum(rungs[-1], flat),
        is_ink=blocks.are_ink(order[:, :least]),
    )


def _belongs(rung: Array, flat: Array, share_taken: float, chance: float) -> bool:
    weights = whitening(flat, flat) * FINE
    rise = (weights * rung).sum() / (weights * flat).sum()
    # Texture would rise most at low frequencies. Noise with heavy tails rises alike at all.
    if rung[COARSE].sum() / flat[COARSE].sum() < 1.1 * rise < 1.1 * _RISE_IF_ALIKE:
        return True
    return bool(rise < _RISE + 2 * chance and share_taken < 1 / 8)
