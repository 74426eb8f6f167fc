"""How far to follow the patch filter away from the surface, by estimated risk.

The result is the surface plus a share of the filter's change to it. Where that change is faint it
is mostly blotches, and where it is strong it is mostly texture, so there are two shares, and each
pixel takes from both by the change's local power. The error is quadratic in the shares, and Stein's
lemma estimates it from the noisy image alone (SURE-LET: Blu and Luisier, 2007).
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from minsurf_cli.arrays import Array

Shares = tuple[float, float]  # of a faint change, and of a strong one
ALL: Shares = (1.0, 1.0)

_FAINT, _STRONG = 0.01, 0.06  # the change's local power, over the noise's variance
_SIDE = 9  # of the box that is applied twice for a local mean
_CELL = 16  # pixels. Sums over cells of this side are taken to be independent.
# What the shares tend to be, and how far they stray. A small sample changes them little. The
# risk's estimate runs a little against the filter, which the first pair makes up for.
USUAL, USUAL_WITH_BLUR = (0.6, 1.05), (0.25, 0.75)
_SPREAD = np.array([0.3, 0.15])


class Trial(NamedTuple):
    """For each cell of a sample, its terms of the risk  sᵀ·gram·s − 2·sᵀ·pull  of shares s."""

    grams: Array  # (cells, 2, 2)
    pulls: Array  # (cells, 2)


def strength_of(change: Array, variance: Array | float) -> Array:
    """From 0 where a (channels, ...) change is faint, to 1 where it is strong."""
    power = local_mean(np.square(change).mean(axis=0) / variance)
    position = np.log(np.clip(power, _FAINT, _STRONG) / _FAINT)
    return position / float(np.log(_STRONG / _FAINT))


def trial(parts: Array, residual: Array, kept_noise: Array | float, counted: Array) -> Trial:
    """The risk's terms over the `counted` pixels.

    `parts` is (2, channels, ...): the faint and the strong part of the change, as the data see
    them. `residual` is what the surface leaves of the data, and `kept_noise` estimates the product
    of each part with the noise.
    """
    places = np.nonzero(counted)
    cells = np.ravel_multi_index([at // _CELL for at in places], counted.shape)
    cells = np.unique(cells, return_inverse=True)[1]
    parts = parts.astype(np.float64)
    pulls = (parts * residual - kept_noise)[..., counted].sum(axis=1)
    parts = parts[..., counted]
    grams = np.einsum("icn,jcn->ijn", parts, parts).reshape(4, -1)
    sums = np.array([np.bincount(cells, each) for each in (*grams, *pulls)], np.float64).T
    return Trial(sums[:, :4].reshape(-1, 2, 2), sums[:, 4:])


def best_shares(trials: list[Trial], usual: Shares) -> Shares:
    """The most probable shares between 0 and 1. If they promise no gain, they fall to 0."""
    grams, pulls = (np.concatenate(each) for each in zip(*trials, strict=True))
    gram, pull = grams.sum(axis=0), pulls.sum(axis=0)
    if not (scale := gram.trace()) > 0:
        return min(usual[0], 1), min(usual[1], 1)
    grams, pulls, gram, pull = grams / scale, pulls / scale, gram / scale, pull / scale
    scatter = pulls - grams @ np.linalg.solve(gram + 1e-6 * np.eye(2), pull)
    doubt = scatter.T @ scatter + gram / len(grams) ** 2
    doubt += 1e-6 * doubt.trace() * np.eye(2)
    candidates = np.array(list(product(np.linspace(0, 1, 21), repeat=2)))
    misfits = candidates @ gram - pull
    costs = (misfits * np.linalg.solve(doubt, misfits.T).T).sum(axis=1)
    shares = candidates[np.argmin(costs + np.square((candidates - usual) / _SPREAD).sum(axis=1))]
    # The risk is below the surface's for any factor on the shares up to this.
    factor = 2 * (shares @ pull) / (shares @ gram @ shares + 1e-12)
    faint, strong = np.round(shares * np.clip(factor, 0, 1), 2).tolist()
    return faint, strong


def local_mean(image: Array) -> Array:
    """Under a tent that is 17 pixels wide, in each plane."""
    for axis in -2, -2, -1, -1:
        image = _box_mean(image, axis)
    return image


def _box_mean(image: Array, axis: int) -> Array:
    """As three sums of three. Running sums would lose faint values beside a bright one."""
    size = image.shape[axis]
    places = np.pad(np.arange(size), _SIDE // 2, "symmetric")
    lines = np.moveaxis(image.take(places, axis), axis, 0)
    threes = lines[:-2] + lines[1:-1] + lines[2:]
    return np.moveaxis((threes[:-6] + threes[3:-3] + threes[6:]) / _SIDE, 0, axis)
