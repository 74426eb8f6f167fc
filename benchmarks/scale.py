"""Huge images and huge folders: the whole process's time and peak memory.

    python -m benchmarks.scale [--megapixels 100] [--images 1000] [--only PART] [--scratch FOLDER]

It needs a Unix system, and about 0.5 GB of disk. The exit status is 1 if a target is missed.
The part `volume` runs only when it is named, since it takes a quarter of an hour and 2 GB of disk.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

FIXED = ("--lambda", "0.06")


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def measure(*arguments: object) -> Cost:
    command = [sys.executable, "-m", "minsurf_cli", "restore", "--quiet", *map(str, arguments)]
    start = time.perf_counter()
    process = subprocess.Popen(command)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Cost(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)


def write_images(paths: list[Path], side: int) -> None:
    """A photograph, repeated to fill each image, under noise of 20."""
    import numpy as np
    from PIL import Image
    from skimage.data import camera

    random, photograph = np.random.default_rng(0), camera()
    for path in paths:
        rows, columns = ((np.arange(side) + random.integers(512)) % 512 for _ in range(2))
        noise = 20 * random.standard_normal((side, side), np.float32)
        pixels = (photograph[np.ix_(rows, columns)] + noise).round().clip(0, 255)
        path.parent.mkdir(exist_ok=True)
        Image.fromarray(pixels.astype(np.uint8)).save(path)


def write_stack(path: Path) -> None:
    """256×1024×1024 photon counts of solid cells, behind a Gaussian blur."""
    import numpy as np
    import tifffile
    from scipy import ndimage

    from benchmarks.volume_data import solid_cells

    light = ndimage.gaussian_filter(solid_cells((64, 128, 128)), (2, 1.3, 1.3), mode="wrap")
    random = np.random.default_rng(0)
    planes = (100 + random.poisson(np.tile(light[z % 64], (8, 8))) for z in range(256))
    counts = (plane.astype(np.uint16) for plane in planes)
    layout = {"shape": (256, 1024, 1024), "dtype": np.uint16, "metadata": {"axes": "ZYX"}}
    tifffile.imwrite(path, counts, imagej=True, **layout)


def apart(write: Callable[..., None], *arguments: object) -> None:
    """In another process, since a child's peak memory starts from its parent's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(write, *arguments).result()


def folder_of(scratch: Path, count: int, side: int) -> Path:
    folder = scratch / f"{count}-of-{side}"
    apart(write_images, [folder / f"{number:07}.png" for number in range(count)], side)
    return folder


def report(work: str, cost: Cost, target: str = "", met: bool = True) -> bool:
    verdict = "" if met else " MISSED"
    print(f"| {work} | {cost.seconds:.1f} | {cost.megabytes:.0f} | {target}{verdict} |", flush=True)
    return met


def huge_image(scratch: Path, megapixels: float) -> bool:
    image, name = scratch / "huge.tif", f"{megapixels:g}-megapixel TIFF"
    apart(write_images, [image], round(math.sqrt(megapixels * 1e6)))
    whole = measure(image, "-o", scratch / "whole.tif", *FIXED, "--max-memory", "1TB")
    report(f"{name}, untiled", whole)
    tiled = measure(image, "-o", scratch / "tiled.tif", *FIXED, "--max-memory", "1GB")
    ratio = tiled.seconds / whole.seconds
    target = f"{ratio:.2f}× the time (at most 1.5), under 1000 MB"
    met = ratio <= 1.5 and tiled.megabytes < 1000
    return report(f"{name}, `--max-memory 1GB`", tiled, target, met)


def huge_volume(scratch: Path) -> bool:
    apart(write_stack, scratch / "stack.tif")
    flags = "--blur", "gaussian(2,1.3,1.3)", "--max-memory", "2GB"
    cost = measure(scratch / "stack.tif", "-o", scratch / "sharp.tif", *flags)
    work = "1024×1024×256 16-bit stack, deconvolved, `--max-memory 2GB`"
    return report(work, cost, "under 2000 MB", cost.megabytes < 2000)


def huge_folder(scratch: Path, count: int) -> bool:
    few, many = (folder_of(scratch, images, 64) for images in (count, 10 * count))
    met = True
    for label, flags in (("", ()), (", `--resume` with all done", ("--resume",))):
        small, large = (measure(f, "-o", f"{f}-out", *FIXED, *flags) for f in (few, many))
        slower, bigger = large.seconds / small.seconds, large.megabytes / small.megabytes
        target = f"{slower:.1f}× the time (at most 11), {bigger:.2f}× the memory (at most 1.3)"
        report(f"{count:,} PNGs of 64²{label}", small)
        met &= report(f"{10 * count:,} of them", large, target, slower <= 11 and bigger <= 1.3)
    return met


def throughput(scratch: Path, count: int) -> None:
    folder = folder_of(scratch, count, 1000)
    for label, flags in (("fixed λ", FIXED), ("λ chosen", ())):
        cost = measure(folder, "-o", f"{folder}-out", *flags, "--jobs", 1)
        million = f"{cost.seconds / count * 1e6 / 3600:.0f} core-hours for a million"
        report(f"{count} one-megapixel PNGs, one core, {label}", cost, million)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megapixels", type=float, default=100, help="of the huge image")
    parser.add_argument("--images", type=int, default=1000, help="in the smaller folder")
    parser.add_argument("--scratch", type=Path, help="a folder on a real disk")
    parser.add_argument(
        "--only", choices=["image", "folder", "throughput", "volume"], help="one part"
    )
    options = parser.parse_args()
    print("| Work | Seconds | Peak RSS, MB | Outcome |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
        scratch = Path(folder)
        met = True
        if options.only in (None, "image"):
            met &= huge_image(scratch, options.megapixels)
        if options.only in (None, "folder"):
            met &= huge_folder(scratch, options.images)
        if options.only == "volume":
            met &= huge_volume(scratch)
        if options.only in (None, "throughput"):
            throughput(scratch, max(1, options.images // 25))
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
