"""Iterations on hard problems, and the cost of one iteration beside this machine's limits."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import tifffile
from scipy import fft, ndimage

from benchmarks.common import noisy
from benchmarks.speed.bench import Bench, Rows, scene
from minsurf_cli.arrays import Array
from minsurf_cli.model.data_terms import Poisson
from minsurf_cli.model.model import Model
from minsurf_cli.model.psf import disk, gaussian
from minsurf_cli.resources import Resources
from minsurf_cli.solvers.select import make_solver


def iterations(bench: Bench) -> Rows:
    """With no settings but the blur."""
    cases = {"A sharp photograph, given `disk(5)`": (scene(512).astype(np.uint8), disk(5))}
    for name, f in _spots(bench).items():
        cases[name] = f, gaussian(15, 1.8)
    for name, (f, blur) in cases.items():
        result = bench.call(f, blur=blur, data_range=None)()
        yield name, result.lam, f"{result.iterations}{'' if result.converged else ', unconverged'}"


def iteration(bench: Bench) -> Rows:
    for side in 512, 4096:
        state = np.ones((2, 5 * side * side), np.float32)
        step, copy = bench.seconds(_eight_steps(scene(side)), partial(np.copyto, *state))
        yield f"A denoising iteration, {side}²", f"{step / 8 / side**2 * 1e9:.2f} ns a pixel"
        yield "The same, in copies of its 20 bytes a pixel of state", f"{step / 8 / copy:.2f}"


def steps(bench: Bench) -> Rows:
    f, volume = scene(512), np.tile(scene(512)[:256, :256], (32, 1, 1))
    works = {
        "With the Poisson term and a floor": (f, {"term": Poisson(-100, 200), "floor": 0}),
        "A volume, 32×256×256": (volume, {"axis_weights": (0.5, 1, 1)}),
        "A direct deblurring iteration, G(21,0.6)": (f, {"psf": gaussian(21, 0.6)}),
        "An FFT deblurring iteration, periodic": (f, {"psf": disk(9), "periodic": True}),
        "The same with a free boundary": (f, {"psf": disk(9)}),
    }
    for name, (image, model) in works.items():
        step = bench.seconds(_eight_steps(image, **model), budget=2)[0] / 8
        yield name, f"{step / image.size * 1e9:.1f} ns"
    pair = bench.seconds(lambda: fft.irfft2(fft.rfft2(f)), budget=2)[0]
    yield "SciPy's float32 `rfft2` and `irfft2`", f"{pair / f.size * 1e9:.1f} ns"


def memory(bench: Bench) -> Rows:
    f = noisy(scene(2048), 20)
    tracemalloc.start()
    bench.call(f, lam=0.06)()
    peak = tracemalloc.get_traced_memory()[1] / f.size
    tracemalloc.stop()
    yield "Peak memory of a grey denoise, result included", f"{peak:.1f} bytes a pixel"


def _eight_steps(clean: Array, **model: Any) -> Callable[[], None]:
    problem = Model(0.06, 0.0, **model).build_problem(noisy(clean, 20)[None], None)
    return partial(make_solver(problem, "pdm", "native", Resources()).advance, 8)


def _spots(bench: Bench) -> dict[str, Array]:
    """16-bit frames under G(15,1.8)."""
    if bench.data:
        files = {"Stars": "stars_blurred", "Saturated stars": "stars_saturated"}
        files["Cells with hot pixels"] = "cells_hot"
        return {name: tifffile.imread(bench.data / f"cases/{f}.tif") for name, f in files.items()}
    rng = np.random.default_rng(0)
    spots = (rng.random((192, 192)) < 0.001) * 10 ** rng.uniform(3, 5.3, (192, 192))
    stars = rng.poisson(300 + ndimage.gaussian_filter(spots, 1.8))
    cells = rng.poisson(100 + 4 * ndimage.gaussian_filter(scene(512)[100:292, 150:342], 1.8))
    cells[rng.random(cells.shape) < 0.0004] = 4095
    return {"Stars": stars.astype(np.uint16), "Hot pixels": cells.astype(np.uint16)}
