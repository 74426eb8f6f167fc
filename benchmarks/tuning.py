"""How much `lambda: auto` loses against the best λ, and what it costs.

    python -m benchmarks.tuning DATA [--only white other blur real clean cost]

DATA holds set12/*.png, psf/levin_1.csv, and real-noise/NAME_noisy.png with NAME_ref.png.
"""

import argparse
import io
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import mean

import imageio.v3 as iio
import numpy as np
from PIL import Image
from scipy import ndimage, optimize
from skimage import data

from benchmarks.common import noisy, rms, seconds, show
from minsurf_cli import restore
from minsurf_cli.arrays import Array
from minsurf_cli.files.psf import load_kernel
from minsurf_cli.model.psf import gaussian

# No constant of the estimator was set on these.
HELD_OUT_GREY = ("brick", "cell", "clock", "coins", "grass", "microaneurysms", "moon", "text")
HELD_OUT_COLOUR = ("astronaut", "chelsea", "coffee", "immunohistochemistry", "rocket")
HEADER = ["Images", "Degradation", "Mean loss, dB", "Worst, dB", "Target"]


@dataclass(frozen=True)
class Case:
    name: str
    add_noise: Callable[[Array, int], Array]
    kernel: Array | None = None
    share_missing: float = 0.0

    def loss(self, clean: Array, seed: int) -> float:
        """In PSNR, against the best λ that a search with the clean image finds."""
        seen = clean if self.kernel is None else ndimage.convolve(clean, self.kernel)
        f = self.add_noise(seen, seed).astype(np.float32)
        mask = np.random.default_rng([seed, 1]).random(f.shape[:2]) < self.share_missing
        axis = -1 if f.ndim == 3 else None
        run = partial(restore, f, blur=self.kernel, mask=mask, channel_axis=axis, data_range=255)
        auto = run()

        def error(log_lam: float) -> float:
            image = run(lam=math.exp(log_lam), alpha=auto.alpha).image
            return decibels(image.clip(0, 255) - clean)

        centre = -math.log(rms(f - seen))
        bounds = centre - 2.5, centre + 4.5
        best = optimize.minimize_scalar(error, bounds=bounds, options={"xatol": 0.05}).fun
        return max(decibels(auto.image.clip(0, 255) - clean) - best, 0)


def decibels(error: Array) -> float:
    return 20 * math.log10(rms(error))


def white(sigma: float) -> Callable[[Array, int], Array]:
    return lambda clean, seed: noisy(clean, sigma, seed)


def correlated(sigma: float) -> Callable[[Array, int], Array]:
    def add(clean: Array, seed: int) -> Array:
        noise = ndimage.gaussian_filter(noisy(0 * clean, 1, seed), 0.8, mode="wrap", axes=(0, 1))
        return clean + sigma * noise / noise.std()

    return add


def clipped(clean: Array, seed: int) -> Array:
    return noisy(clean, 40, seed).clip(0, 255).round()


def photons(clean: Array, seed: int) -> Array:
    return 4.0 * np.random.default_rng(seed).poisson(clean / 4)


def jpeg(quality: int) -> Callable[[Array, int], Array]:
    def add(clean: Array, seed: int) -> Array:
        file, pixels = io.BytesIO(), noisy(clean, 12, seed).clip(0, 255).round().astype(np.uint8)
        Image.fromarray(pixels).save(file, "JPEG", quality=quality)
        return np.asarray(Image.open(file))

    return add


def row(title: str, images: list[Array], case: Case, target: str = "") -> list[str]:
    losses = [case.loss(image, seed) for seed, image in enumerate(images)]
    return [title, case.name, f"{mean(losses):.2f}", f"{max(losses):.2f}", target]


def set12(folder: Path) -> list[Array]:
    return [iio.imread(path).astype(np.float64) for path in sorted(folder.glob("set12/*.png"))]


def held_out(names: tuple[str, ...]) -> list[Array]:
    return [getattr(data, name)().astype(np.float64) for name in names]


def white_noise(folder: Path) -> None:
    sets = (
        ("Set12", set12(folder), "0.1, worst 0.5"),
        ("Held out, grey", held_out(HELD_OUT_GREY), "0.2"),
        ("Held out, colour", held_out(HELD_OUT_COLOUR), "0.2"),
    )
    rows = (
        row(title, images, Case(f"white {sigma}", white(sigma)), target)
        for title, images, target in sets
        for sigma in (8, 15, 25, 50)
    )
    show("White noise", HEADER, rows)


def other_noise(folder: Path) -> None:
    cases = [(Case(f"correlated {sigma}", correlated(sigma)), "0.5") for sigma in (10, 25)] + [
        (Case("white 40, clipped", clipped), ""),
        (Case("Poisson, 4 levels a photon", photons), ""),
        (Case("white 12, then JPEG 85", jpeg(85)), ""),
        (Case("white 12, then JPEG 50", jpeg(50)), ""),
        (Case("white 15, 30% missing", white(15), share_missing=0.3), ""),
    ]
    sets = ("Set12", set12(folder)), ("Held out", held_out(HELD_OUT_GREY + HELD_OUT_COLOUR))
    rows = (row(title, images, *case) for case in cases for title, images in sets)
    show("Other noise", HEADER, rows)


def known_blur(folder: Path) -> None:
    cases = (
        Case("G(21,0.6), white 10", white(10), gaussian(21, 0.6)),
        Case("G(25,1.6), white 2.55", white(2.55), gaussian(25, 1.6)),
        Case("camera shake, white 5", white(5), load_kernel(folder / "psf" / "levin_1.csv")),
    )
    # The search for the best λ is slow under a blur, so the images are the small ones, or cut.
    corners = [image[:256, :256] for image in held_out(HELD_OUT_GREY)]
    sets = ("Set12, 1 to 7", set12(folder)[:7]), ("Held out, grey, cut to 256²", corners)
    rows = (row(title, images, case, "0.4") for case in cases for title, images in sets)
    show("Known blur", HEADER, rows)


def real_noise(folder: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for name, target in ("confocal_fish", 7.2), ("bacteria16", 13.5):
            f, reference = (
                iio.imread(folder / "real-noise" / f"{name}_{part}.png")
                for part in ("noisy", "ref")
            )
            clean = np.polyval(np.polyfit(reference.ravel(), f.ravel(), 1), reference)
            result = restore(f)
            true_sigma = rms(f - clean) * 255 / result.data_range
            gain = decibels(f - clean) - decibels(result.image - clean)
            yield [name, f"{true_sigma:.3g}", f"{result.sigma:.3g}", f"{gain:.2f}", target]

    show("Real noise", ["Image", "True σ", "Estimated σ", "Error falls by, dB", "Target"], rows())


def clean_images(folder: Path) -> None:
    def rows() -> Iterator[list[str]]:
        bundled = held_out(HELD_OUT_GREY + HELD_OUT_COLOUR)
        for title, images in ("Set12", set12(folder)), ("Held out", bundled):
            changes = [
                rms(restore(image, channel_axis=-1 if image.ndim == 3 else None).image - image)
                for image in images
            ]
            yield [title, f"{mean(changes):.2f}", f"{max(changes):.2f}"]

    show("No added noise", ["Images", "Mean change, grey levels RMS", "Worst"], rows())


def cost(folder: Path) -> None:
    def rows() -> Iterator[list[object]]:
        grey, colour = set12(folder)[7], data.astronaut()
        for title, clean, settings, target in (
            ("512², grey", grey, {}, 8),
            ("512², colour", colour, {"channel_axis": -1}, 8),
            ("512², G(25,1.6)", ndimage.gaussian_filter(grey, 1.6), {"blur": "G(25,1.6)"}, 8),
            ("12 megapixels, grey", np.tile(grey, (6, 8))[:3000, :4000], {}, 1.5),
        ):
            run = partial(restore, noisy(clean, 20).astype(np.float32), data_range=255, **settings)
            auto, fixed = seconds(run, partial(run, lam=run().lam))
            yield [title, f"{fixed * 1e3:.0f}", f"{auto * 1e3:.0f}", f"{auto / fixed:.2f}", target]

    show("Cost", ["Image", "Fixed λ, ms", "auto, ms", "Ratio", "Target"], rows())


TABLES = {
    "white": white_noise,
    "other": other_noise,
    "blur": known_blur,
    "real": real_noise,
    "clean": clean_images,
    "cost": cost,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    arguments = parser.parse_args()
    if not set12(arguments.data):
        parser.error(f"{arguments.data} holds no set12/*.png")
    for name in arguments.only:
        TABLES[name](arguments.data)


if __name__ == "__main__":
    main()
