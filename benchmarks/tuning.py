"""How good `lambda: auto` is on real and simulated noise, and what it costs.

    python -m benchmarks.tuning DATA [--only TABLE ...] [--release FOLDER]

DATA holds:
  set12/*.png, colour/*.png, psf/levin_1.csv    clean images, and a measured shake
  camera-noise/, micrographs/, real-noise/      NAME_noisy.* with NAME_ref.*
  shake/                                        imI_psfK_blurred.png, imI_psfK_sharp.png, psfK.npy
  cases/                                        the files that HARD_CASES names

`--release` names a built checkout of an earlier version. Its results on white noise then become a
baseline, which this version must pass.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import mean

import imageio.v3 as iio
import numpy as np
from skimage import data, img_as_ubyte

from benchmarks import tuning_cases as cases
from benchmarks.common import psnr, rms, show
from benchmarks.tuning_cases import Case, Score, aligned_psnr, decibels, middle
from minsurf_cli import restore
from minsurf_cli.arrays import Array
from minsurf_cli.model.psf import disk, gaussian, motion

# No constant of the estimator was set on these cameras, nor on these images with these noises.
HELD_OUT_CAMERAS = re.compile("Sony|Canon80D|d600")
HELD_OUT = ("clock", "moon", "text", "astronaut", "chelsea", "coffee", "rocket")
HELD_OUT_CLEAN = ("stereo_motorcycle", "logo", "colorwheel", "shepp_logan_phantom", "horse")
BUNDLED = (
    *HELD_OUT,
    *("brick", "camera", "cell", "coins", "grass", "gravel", "hubble_deep_field"),
    *("immunohistochemistry", "microaneurysms", "page", "retina"),
)
HARD_CASES = (  # file, its clean version, blur
    ("cells_blurred.tif", "cells_clean.tif", "G(15,1.8)"),
    ("cells_dim.tif", "cells_dim_clean.tif", None),
    ("scene_shaken.jpg", "scene_clean.png", "motion(9,0)"),
    ("stars_bright.tif", "stars_bright_clean.tif", None),
    ("doubled.png", "doubled_clean.png", None),
    ("photons_sparse.tif", "cells_clean.tif", None),
)
LOSSES = ["Degradation", "Images", "Mean loss, dB", "Worst", "Least gain, dB"]


def auto(image: Array, **settings: object) -> Array:
    return restore(image, channel_axis=-1 if image.ndim == 3 else None, **settings).image


def read_all(folder: Path, pattern: str) -> list[Array]:
    return [iio.imread(path) for path in sorted(folder.glob(pattern))]


def pairs(folder: Path, pattern: str = "*") -> Iterator[tuple[str, Array, Array]]:
    for path in sorted(folder.glob(f"*_noisy.{pattern}")):
        reference = path.with_name(path.name.replace("_noisy", "_ref"))
        yield path.name, iio.imread(path), iio.imread(reference).astype(np.float64)


def fitted(reference: Array, f: Array) -> Array:
    """With the gain and offset of `f`."""
    return np.polyval(np.polyfit(reference.ravel(), f.ravel(), 1), reference)


def losses(degradation: str, images: str, scores: Iterable[Score]) -> list[str]:
    lost, gained = zip(*scores, strict=True)
    return [degradation, images, f"{mean(lost):.2f}", f"{max(lost):.2f}", f"{min(gained):.2f}"]


def real_noise(folder: Path) -> None:
    def row(title: str, found: list[tuple[float, float]]) -> list[object]:
        before, after = np.transpose(found)
        least = (after - before).min()
        return [title, len(found), f"{before.mean():.2f}", f"{after.mean():.2f}", f"{least:.2f}"]

    def rows() -> Iterator[list[object]]:
        for source, kind in (
            ("camera-noise", "png"),
            ("camera-noise", "jpg"),
            ("micrographs", "png"),
        ):
            found = {
                name: (psnr(clean, f), psnr(clean, auto(f)))
                for name, f, clean in pairs(folder / source, kind)
            }
            yield row(f"{source}, {kind}", list(found.values()))
            if held := [found[name] for name in found if HELD_OUT_CAMERAS.search(name)]:
                yield row("of those, held out", held)

    show("Real noise, PSNR", ["Images", "Count", "Input", "auto", "Least gain"], rows())


def hard_cases(folder: Path) -> None:
    def rows() -> Iterator[list[str]]:
        for name, reference, blur in HARD_CASES:
            f, clean = (iio.imread(folder / "cases" / file) for file in (name, reference))
            clean = fitted(clean, f) if name.startswith("photons") else clean.astype(np.float64)
            yield [name, f"{decibels(f - clean) - decibels(auto(f, blur=blur) - clean):.2f}"]
        for name, f, reference in pairs(folder / "real-noise"):
            clean = fitted(reference, f)
            yield [name, f"{decibels(f - clean) - decibels(auto(f) - clean):.2f}"]

    show("Single images", ["Image", "Error falls by, dB"], rows())


def shake(folder: Path) -> None:
    found = []
    for path in sorted(folder.glob("shake/*_blurred.png")):
        f, sharp = iio.imread(path), iio.imread(str(path).replace("blurred", "sharp"))
        kernel = np.load(path.with_name(f"{path.name.split('_')[1]}.npy"))
        gain = 255 / np.iinfo(f.dtype).max
        images = f, auto(f, blur=kernel), auto(f, blur=kernel, lam=6)
        found.append([aligned_psnr(gain * image, gain * sharp) for image in images])
    before, chosen, fixed = np.transpose(found)
    figures = before.mean(), chosen.mean(), fixed.mean(), (chosen - fixed).min()
    header = ["Input", "auto", "λ = 6", "auto less λ = 6, at worst"]
    show("Real shake with its measured PSF, PSNR", header, [[f"{x:.2f}" for x in figures]])


def blurred_photons(folder: Path) -> None:
    kernels = gaussian(15, 1.8), gaussian(9, 1.2), gaussian(21, 2.5)

    def scores(references: list[Array]) -> Iterator[Score]:
        for i, image in enumerate(references):
            for j, peak in enumerate((20, 100, 700, 5000)):
                case = Case("", cases.photons(1, 100, 2), kernels[(i + j) % 3], white=65535)
                yield case.score(100 + peak * (image - image.min()) / np.ptp(image), i + j)

    sets = ("micrographs", "micrographs"), ("real-noise, held out", "real-noise")
    rows = (
        losses(
            "20 to 5,000 photons", title, scores([middle(r) for *_, r in pairs(folder / source)])
        )
        for title, source in sets
    )
    show("Blurred fluorescence", LOSSES, rows)


def blurred_photographs(folder: Path) -> None:
    levin = np.loadtxt(folder / "psf" / "levin_1.csv", delimiter=",")
    kernels = motion(9, 0), gaussian(13, 1.6), disk(3), levin / levin.sum(), motion(15, 30)
    grey, colour = read_all(folder, "set12/*.png"), read_all(folder, "colour/*.png")
    used = [middle(image) for image in (grey[0], grey[1], grey[4], grey[8], colour[1], colour[2])]
    held = [middle(image) for image in (grey[2], grey[5], grey[7], grey[11], colour[0], colour[5])]

    def compressed(images: list[Array]) -> Iterator[Score]:
        for i, image in enumerate(images):
            for j, quality in enumerate((60, 75, 85, 95)):
                noise = cases.jpeg(quality, (i + 2 * j) % 3)
                yield Case("", noise, kernels[(i + j) % 5]).score(image, i + j)

    def rows() -> Iterator[list[str]]:
        yield losses("JPEG 60 to 95", "tuned on", compressed(used))
        yield losses("JPEG 60 to 95", "held out", compressed(held))
        for case in (
            Case("G(21,0.6), white 10", cases.white(10), gaussian(21, 0.6)),
            Case("G(25,1.6), white 2.55", cases.white(2.55), gaussian(25, 1.6)),
            Case("G(13,1.6), correlated 5", cases.correlated(5, 0.8), gaussian(13, 1.6)),
            Case("motion(9,0) named as 11", cases.clipped(1), motion(9, 0), motion(11, 0)),
        ):
            yield losses(case.name, "held out", map(case.score, held[:4], range(4)))

    show("Blurred photographs", LOSSES, rows())


def simulated_noise(folder: Path) -> None:
    images = [middle(getattr(data, name)()) for name in HELD_OUT]
    tried = (
        *(Case(f"white {sigma}", cases.white(sigma)) for sigma in (8, 25, 50)),
        Case("white 40, clipped", cases.clipped(40)),
        Case("white 15, 30% missing", cases.white(15), share_missing=0.3),
        Case("Poisson, 4 levels a photon", cases.photons(4)),
        Case("10, correlated over 0.8 pixels", cases.correlated(10, 0.8)),
        Case("25, correlated over 0.8 pixels", cases.correlated(25, 0.8)),
        Case("10, correlated over 2 pixels", cases.correlated(10, 2)),
        Case("white 12, then JPEG 85", cases.jpeg(85, 12)),
        Case("white 12, then JPEG 50", cases.jpeg(50, 12)),
    )
    seeds = range(len(images))
    rows = (losses(case.name, "held out", map(case.score, images, seeds)) for case in tried)
    show("Simulated noise", LOSSES, rows)


def clean_images(folder: Path) -> None:
    def bundled(name: str) -> Array:
        image = getattr(data, name)()
        image = image[0] if isinstance(image, tuple) else image
        return img_as_ubyte(image if image.ndim == 2 else image[..., :3])

    def rows() -> Iterator[list[str]]:
        for title, images in (
            ("Set12", read_all(folder, "set12/*.png")),
            ("Kodak", read_all(folder, "colour/*.png")),
            ("scikit-image", [bundled(name) for name in BUNDLED]),
            ("scikit-image, held out", [bundled(name) for name in HELD_OUT_CLEAN]),
        ):
            changes = [rms(auto(image) - image) for image in images]
            yield [title, f"{mean(changes):.2f}", f"{max(changes):.2f}"]

    show("No added noise", ["Images", "Mean change, grey levels RMS", "Worst"], rows())


def against_release(folder: Path, release: Path) -> None:
    """Prints the verdict of `minsurf check`."""
    config = """lambda: auto
cases:
  - {sigma: [10, 25]}
  - {match: "0[1-4].png", sigma: 5, blur: ["G(21,0.6)", "G(25,1.6)", "motion(9,30)"]}
"""

    def minsurf(root: Path, *arguments: object) -> str:
        command = [sys.executable, "-P", "-m", "minsurf_cli", *map(str, arguments)]
        environment = os.environ | {"PYTHONPATH": str(root)}
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        return done.stdout + done.stderr

    with tempfile.TemporaryDirectory() as name:
        work, here = Path(name), Path(__file__).parents[1]
        (work / "white.yaml").write_text(config)
        for root, out in (release, work / "old"), (here, work / "new"):
            minsurf(root, "evaluate", folder / "set12", "-c", work / "white.yaml", "-o", out)
        print("\n### White noise, against the release\n")
        print(minsurf(here, "check", work / "new", "--baseline", work / "old" / "results.csv"))


TABLES = {
    "real": real_noise,
    "single": hard_cases,
    "shake": shake,
    "fluorescence": blurred_photons,
    "photographs": blurred_photographs,
    "simulated": simulated_noise,
    "clean": clean_images,
}


def main() -> None:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="*", choices=TABLES, default=list(TABLES))
    parser.add_argument("--release", type=Path)
    arguments = parser.parse_args()
    if not any(arguments.data.glob("set12/*.png")):
        parser.error(f"{arguments.data} holds no set12/*.png")
    for name in arguments.only:
        TABLES[name](arguments.data)
    if arguments.release:
        against_release(arguments.data, arguments.release)


if __name__ == "__main__":
    main()
