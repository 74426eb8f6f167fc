"""Speed beside other libraries, and beside this machine's limits.

    python -m benchmarks.speed [--only denoise deblur own process limits] [--psf FILE]

Run it on an idle machine. Without --psf, the 19×19 shake kernel is a seeded random walk.
"""

import argparse
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from scipy import fft, ndimage
from skimage import data

from benchmarks import peers
from benchmarks.common import noisy, rms, seconds, show
from minsurf_cli import Result, restore
from minsurf_cli.arrays import Array
from minsurf_cli.files.psf import load_kernel
from minsurf_cli.model.problem import Problem
from minsurf_cli.model.psf import disk, gaussian, normalise
from minsurf_cli.resources import Resources
from minsurf_cli.solvers.select import make_solver

Rows = Iterator[tuple[object, ...]]

WITHIN = 0.1
LAM = 0.06
SCRIPT = """
import sys
from pathlib import Path
import imageio.v3 as iio
from skimage.restoration import denoise_tv_chambolle
for path in sorted(Path(sys.argv[1]).glob("*.png")):
    clean = denoise_tv_chambolle(iio.imread(path), weight=1 / (0.06 * 255))
    iio.imwrite(Path(sys.argv[2], path.name), (clean * 255).round().clip(0, 255).astype("uint8"))
"""

solve = partial(restore, alpha=0, data_range=255, backend="native")


def scene(side: int) -> Array:
    return np.pad(data.camera(), (0, side - 512), "symmetric").astype(np.float32)


def ours(f: Array, **settings: Any) -> tuple[Callable[[], Result], Array]:
    """The loosest call that ends within WITHIN of the minimiser, and that minimiser."""
    best = solve(f, accuracy=0.02, **settings).image
    for accuracy in np.geomspace(1, 0.05, 19):
        call = partial(solve, f, accuracy=accuracy, **settings)
        if rms(call().image - best) <= WITHIN:
            return call, best
    raise RuntimeError("minsurf did not come near its own long run")


def row(work: str, beside: str, times: list[float], target: float, most: bool = False) -> tuple:
    """`times` is ours, then the other's. The ratio is a speed-up, or with `most` a cost."""
    ratio = times[0] / times[1] if most else times[1] / times[0]
    verdict = "" if (ratio <= target if most else ratio >= target) else ", missed"
    shown = (f"{time * 1e3:.0f}" for time in times)
    return work, beside, *shown, f"{ratio:.3g}×", f"{'≤' if most else '≥'} {target}×{verdict}"


def denoise(shake: Array) -> Rows:
    counts = {peers.chambolle: 370, peers.pyproximal_tv: 90}
    for side in 512, 2048:
        f = noisy(scene(side), 20)
        call, best = ours(f, lam=LAM)
        work = f"Denoise {side}² ({call().iterations} iterations)"
        for make, name in zip(counts, ("scikit-image", "PyProximal `TV`"), strict=True):
            peer = make(f, LAM)
            count = counts[make] = peers.fewest_iterations(peer, best, WITHIN, counts[make])
            ours_all, ours_one, theirs = seconds(call, partial(call, jobs=1), partial(peer, count))
            yield row(work, f"{name} ({count})", [ours_all, theirs], 40)
            if side == 512 and make is peers.chambolle:
                yield row("The same on one core", f"{name} ({count})", [ours_one, theirs], 20)


def blurs(shake: Array) -> list[tuple[str, Array, float, float, int]]:
    """Name, kernel, noise, λ and the target beside PyProximal."""
    return [("G(21,0.6)", gaussian(21, 0.6), 10, 0.19, 20), ("shake", shake, 2.55, 4, 6)]


def deblur(shake: Array) -> Rows:
    for name, kernel, sigma, lam, target in blurs(shake):
        f = noisy(ndimage.convolve(scene(512), kernel, mode="wrap"), sigma)
        call, best = ours(f, lam=lam, blur=kernel, boundary="periodic")
        tries = {tau: peers.pyproximal_primal_dual(f, kernel, lam, tau) for tau in (1.5, 2, 3, 4)}
        count, tau = min(
            (peers.fewest_iterations(peer, best, WITHIN, 90), tau) for tau, peer in tries.items()
        )
        yield row(
            f"Deblur 512², {name}, periodic ({call().iterations})",
            f"PyProximal `PrimalDual`, τ = {tau} ({count})",
            seconds(call, partial(tries[tau], count)),
            target,
        )
        free, _ = ours(noisy(ndimage.convolve(scene(512), kernel), sigma), lam=lam, blur=kernel)
        work = f"The same with a free boundary ({free().iterations})"
        yield row(work, "our periodic", seconds(free, call), 2.5, most=True)


def own(shake: Array) -> Rows:
    colour = noisy(data.astronaut(), 20)
    rgb, grey = ours(colour, lam=LAM, channel_axis=-1)[0], ours(noisy(scene(512), 20), lam=LAM)[0]
    work = f"Denoise RGB 512² ({rgb().iterations})"
    yield row(work, "our grey", seconds(rgb, grey), 3.5, most=True)
    large, small = seconds(partial(grey.func, noisy(scene(4096), 20), **grey.keywords), grey)
    yield row("Denoise 4096², for each 512² of it", "our 512²", [large / 64, small], 1.5, most=True)
    cores = (partial(solve, noisy(scene(2048), 20), lam=LAM, jobs=jobs) for jobs in (2, 1))
    yield row("Denoise 2048² on two cores", "one core", seconds(*cores, budget=8), 1.7)


def process(shake: Array) -> Rows:
    for count, target in (1, 2), (60, 4):
        with tempfile.TemporaryDirectory() as scratch:
            inputs, theirs, out = (Path(scratch, name) for name in ("in", "theirs", "ours"))
            inputs.mkdir()
            theirs.mkdir()
            for seed in range(count):
                pixels = noisy(scene(512), 20, seed).round().clip(0, 255).astype(np.uint8)
                iio.imwrite(inputs / f"{seed}.png", pixels)
            commands = (
                ["-m", "minsurf_cli", "restore", inputs, "-o", out, "--lambda", str(LAM), "-q"],
                ["-c", SCRIPT, inputs, theirs],
            )
            runs = (partial(subprocess.run, [sys.executable, *c], check=True) for c in commands)
            times = seconds(*runs, budget=15)
        yield row(
            f"Whole process, {count} PNG", "an imageio and scikit-image script", times, target
        )


def limits(shake: Array) -> Rows:
    def step(side: int, kernel: Array | None = None, periodic: bool = True) -> float:
        problem = Problem(noisy(scene(side), 20)[None], LAM, 0.0, kernel, periodic)
        solver = make_solver(problem, "pdm", "native", Resources())
        return seconds(partial(solver.advance, 8), budget=6)[0] / 8 / side**2 * 1e9

    for side in 512, 4096:
        yield f"A denoising iteration, {side}²", f"{step(side, periodic=False):.2f} ns a pixel"
        state = np.ones((2, 5 * side * side), np.float32)
        copy = seconds(partial(np.copyto, *state), budget=1)[0]
        rate = state[0].nbytes / copy / 1e9
        yield f"Copying its state once, {side}²", f"{copy / side**2 * 1e9:.2f} ns ({rate:.1f} GB/s)"
    yield "A direct deblurring iteration, G(21,0.6)", f"{step(512, gaussian(21, 0.6)):.1f} ns"
    yield "An FFT deblurring iteration, periodic", f"{step(512, disk(9)):.1f} ns"
    yield "The same, free (two FFT pairs, on 540²)", f"{step(512, disk(9), False):.1f} ns"
    f = noisy(scene(512), 20)
    pair = seconds(lambda: fft.irfft2(fft.rfft2(f)), budget=6)[0]
    yield "SciPy's float32 FFT pair, 512²", f"{pair / f.size * 1e9:.1f} ns"
    f = noisy(scene(2048), 20)
    tracemalloc.start()
    solve(f, lam=LAM)
    peak = tracemalloc.get_traced_memory()[1] / f.size
    tracemalloc.stop()
    yield "Peak memory of a grey denoise, result included", f"{peak:.1f} bytes a pixel (target 36)"


def random_shake() -> Array:
    path = np.cumsum(np.cumsum(np.random.default_rng(4).normal(size=(400, 2)), axis=0), axis=0)
    path -= path.mean(axis=0)
    visits, *_ = np.histogram2d(*(7.5 * path / np.abs(path).max(axis=0)).T, np.arange(20) - 9.5)
    return normalise(ndimage.gaussian_filter(visits, 0.5))


def main() -> None:
    ratios = {part.__name__: part for part in (denoise, deblur, own, process)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=[*ratios, "limits"], default=[*ratios, "limits"]
    )
    parser.add_argument("--psf", type=Path, help="a measured camera-shake kernel")
    arguments = parser.parse_args()
    shake = load_kernel(arguments.psf) if arguments.psf else random_shake()
    rows = (row for name in arguments.only if name in ratios for row in ratios[name](shake))
    show("Ratios", ["Work", "Beside", "Ours, ms", "Other, ms", "Ratio", "Target"], rows)
    if "limits" in arguments.only:
        show("One core, beside its limits", ["What", "Cost"], limits(shake))


if __name__ == "__main__":
    main()
