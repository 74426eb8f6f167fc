"""How far a tiled result is from the untiled one, on a 256×1536 image.

    python -m benchmarks.seams

Each case gets a third of the memory between its least and its untiled need.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data

from benchmarks.common import noisy, rms, show
from minsurf_cli import restore
from minsurf_cli.arrays import Array
from minsurf_cli.model.measured_psf import MeasuredPsf
from minsurf_cli.model.observation import Observation
from minsurf_cli.model.psf import disk, gaussian, motion
from minsurf_cli.pipeline.image import plan_image, stages_of
from minsurf_cli.pipeline.resolve import resolve
from minsurf_cli.pipeline.tiles import memory_needed
from minsurf_cli.resources import Resources
from minsurf_cli.settings.schema import RunSettings

SHAPE = 256, 1536


def compare(
    clean: Array,
    noise: float,
    kernel: Array | None = None,
    missing: Array | None = None,
    **settings: Any,
) -> list[object]:
    clean = np.pad(np.atleast_3d(clean)[80:336], [(0, 0), (450, 574), (0, 0)], "symmetric") * 1.0
    if kernel is not None:
        clean = ndimage.convolve(clean, kernel[..., None], mode="wrap")
    seen = Observation(noisy(clean, noise), 255, missing, rgb=clean.shape[2] == 3)
    blur = None if kernel is None else MeasuredPsf(kernel)
    spec, _ = resolve([seen], RunSettings(blur=blur, **settings), Resources())
    stages, periodic = stages_of(spec), spec.model.periodic
    needed, least = memory_needed(clean.shape, stages, periodic, missing is not None)
    memory = least + (needed - least) // 3
    mask = None if missing is None else missing[..., 0]
    settings |= {"blur": kernel, "mask": mask, "channel_axis": -1, "data_range": 255}
    whole, tiled = (restore(seen.pixels, max_memory=m, **settings).image for m in (None, memory))
    tiles = plan_image(seen, spec, memory).tiles
    seams = np.zeros(SHAPE, bool)
    for rows, columns in (tile.core for tile in tiles):
        seams[max(rows.start - 2, 0) : rows.start + 2 * (rows.start > 0)] = True
        seams[:, max(columns.start - 2, 0) : columns.start + 2 * (columns.start > 0)] = True
    return [len(tiles), *(f"{rms((tiled - whole)[where]):.3f}" for where in (seams, ~seams))]


def rows() -> Iterator[list[object]]:
    grey, colour, rng = data.camera(), data.astronaut(), np.random.default_rng(1)
    blots = ndimage.gaussian_filter(rng.normal(size=(*SHAPE, 1)), 6) > 0.06
    yield ["Noise 20, λ = 0.06", *compare(grey, 20, lam=0.06)]
    yield ["Noise 50, λ = 0.01", *compare(grey, 50, lam=0.01)]
    yield ["Colour", *compare(colour, 20, lam=0.05)]
    yield ["G(21,0.6)", *compare(grey, 10, gaussian(21, 0.6), lam=0.19)]
    yield ["motion(19,30), λ = 4", *compare(grey, 2.55, motion(19, 30), lam=4)]
    yield ["disk(5), λ = 40, periodic", *compare(grey, 0.5, disk(5), lam=40, boundary="periodic")]
    yield ["Holes up to 30 pixels wide", *compare(grey, 10, missing=blots, lam=0.12)]
    yield ["Colour, disk(2) and holes", *compare(colour, 5, disk(2), blots, lam=0.4)]


if __name__ == "__main__":
    show("RMS difference, grey levels", ["Case", "Tiles", "On the seams", "Elsewhere"], rows())
