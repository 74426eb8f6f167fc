"""Volumes, beside scikit-image's denoising and RedLionfish's deconvolution on the CPU."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from benchmarks import peers
from benchmarks.common import noisy, psnr
from benchmarks.speed.bench import WITHIN, Bench, Rows, faster
from benchmarks.volume_data import counted, phantoms, solid_cells
from minsurf_cli.arrays import Array
from minsurf_cli.model.psf import gaussian_of_widths

# With fewer photons, RedLionfish's best on smooth objects is no better than its input.
_PHOTONS = 1000
_STEPS = 1, 2, 3, 5, 7, 10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320, 448


def denoise_volume(bench: Bench) -> Rows:
    """scikit-image's model has no Z weight, so ours is 1."""
    f, lam = noisy(solid_cells((32, 128, 128)), 20), 0.08
    call, best = bench.loosest_call(f, lam=lam, volume=True, z_weight=1)
    peer = peers.chambolle(f, lam)
    count = peers.fewest_iterations(peer, best, WITHIN, 745)
    work = f"Denoise 32×128×128 ({call().iterations})"
    yield faster(
        work, f"`denoise_tv_chambolle` ({count})", *bench.seconds(call, partial(peer, count))
    )


def deconvolve(bench: Bench) -> Rows:
    """The time to reach RedLionfish's best PSNR. Each side is told when to stop."""
    cells = "cells", solid_cells(), gaussian_of_widths((2, 1.3, 1.3)), None
    for name, truth, psf, _ in phantoms(bench.data) if bench.data else [cells]:
        f = counted(truth, psf, _PHOTONS)
        quality, count, peer = max(
            (_best_of_redlionfish(f, psf, truth, padded) for padded in (False, True)),
            key=lambda best: round(best[0], 1),  # The first is quicker.
        )
        whole = bench.call(f, blur=psf, noise="poisson")
        solve = bench.solve_of(f, blur=psf, noise="poisson")
        result = solve.result
        enough = next((n for n in _STEPS if psnr(truth, solve.image(n)) >= quality), None)
        beside = f"RedLionfish at its best ({count}, {quality:.2f} dB)"
        early, all_of_it, theirs = bench.seconds(partial(solve, enough), whole, peer, budget=2)
        reached = f"as far as that quality ({enough})" if enough else "which never gets that far"
        yield faster(f"Deconvolve `{name}`, {reached}", beside, early, theirs)
        work = f"The whole untuned run ({result.iterations}, {psnr(truth, result.image):.2f} dB)"
        yield faster(work, "The same", all_of_it, theirs)


def _best_of_redlionfish(
    f: Array, psf: Array, truth: Array, padded: bool
) -> tuple[float, int, Callable[[], Array]]:
    """Its best PSNR, the steps to it, and that run. A result that lies a voxel off is forgiven."""
    margins = [
        min(side // 2, size // 4) * padded for side, size in zip(psf.shape, f.shape, strict=True)
    ]
    wide = np.pad(f, [(margin, margin) for margin in margins], "symmetric")
    frame = tuple(slice(m, m + size) for m, size in zip(margins, f.shape, strict=True))
    best = -np.inf, 0
    for count in _STEPS:
        u = peers.redlionfish(wide, psf, count)
        shifted = (np.roll(u, by, (0, 1, 2))[frame] for by in product((-1, 0, 1), repeat=3))
        best = max(best, (max(psnr(truth, image) for image in shifted), count))
        if count > 1.5 * best[1] + 2:
            break
    return *best, partial(peers.redlionfish, wide, psf, best[1])


ROWS = [denoise_volume, deconvolve]
