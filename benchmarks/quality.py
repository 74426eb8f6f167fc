"""Restoration quality beside scikit-image, each method at its best setting for each image.

    python -m benchmarks.quality DATA [--picture FILE]

DATA holds set12/01.png to 12.png, and Levin's kernels as psf/levin_1.csv to levin_4.csv.
"""

import argparse
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import mean

import imageio.v3 as iio
import numpy as np
from PIL import Image, ImageDraw
from scipy import signal
from skimage import data
from skimage import restoration as sk

from benchmarks.common import noisy, psnr, show
from benchmarks.peers import padded_richardson_lucy
from minsurf_cli import restore
from minsurf_cli.arrays import Array
from minsurf_cli.model.psf import gaussian, normalise

# From the degraded image and one setting to the result; and its first guess, or 0 if it has none.
Method = tuple[Callable[[Array, float], Array], float]

_SCATTERED = np.random.default_rng(1).random((256, 256)) < 0.5
_SCRATCHES = (np.add.outer(np.arange(256), 2 * np.arange(256)) % 90) < 10
HOLES = {  # each mask, with its noise
    "Half the pixels missing": (_SCATTERED, 0),
    "The same, noise 15": (_SCATTERED, 15),
    "Scratches": (_SCRATCHES, 0),
    "Scratches, noise 15": (_SCRATCHES, 15),
}


def grey_images(folder: Path, numbers: Iterable[int] = (1, 2, 3, 5)) -> list[Array]:
    return [iio.imread(folder / f"set12/{n:02}.png").astype(np.float32) for n in numbers]


def kernels(folder: Path) -> dict[str, Array]:
    paths = sorted(folder.glob("psf/levin_*.csv"))
    shakes = {path.stem: normalise(np.loadtxt(path, delimiter=","), path.name) for path in paths}
    return shakes | {"G(25,1.6)": gaussian(25, 1.6)}


def blurred(scene: Array, kernel: Array) -> Array:
    """The middle of the scene, as a camera would frame it, with noise of 1%."""
    return noisy(signal.fftconvolve(scene, kernel, "valid"), 2.55)


def middle(scene: Array, frame: Array) -> Array:
    top, left = (len(scene) - len(frame)) // 2, (scene.shape[1] - frame.shape[1]) // 2
    return scene[top : top + len(frame), left : left + frame.shape[1]]


@dataclass(frozen=True)
class Case:
    degrade: Callable[[Array], Array]
    methods: dict[str, Method]

    def results(self, scene: Array) -> dict[str, tuple[Array, float]]:
        """Each image with its PSNR. A blurred frame is the middle of the scene."""
        f = self.degrade(scene)
        clean = middle(scene, f)
        images = {"input": f} | {name: at_best(*m, f, clean) for name, m in self.methods.items()}
        return {name: (image, psnr(clean, image)) for name, image in images.items()}


def at_best(method: Callable[[Array, float], Array], start: float, f: Array, clean: Array) -> Array:
    """Climbs the PSNR in steps of 2, √2 and 2^¼, within a factor of 256 of `start`."""
    if not start:
        return method(f, 0)
    result = cache(lambda step: method(f, start * 2 ** (step / 4)))
    here = 0
    for stride in 4, 2, 1:
        previous = None
        while here != previous and abs(here) < 32:
            near = here, here - stride, here + stride
            previous, here = here, max(near, key=lambda step: round(psnr(clean, result(step)), 3))
    return result(here)


def minsurf(start: float, **settings: object) -> Method:
    return lambda f, lam: restore(f, lam=lam, data_range=255, **settings).image, start


def chambolle(**settings: object) -> Method:
    return lambda f, w: sk.denoise_tv_chambolle(f, w, eps=1e-5, max_num_iter=500, **settings), 20


def deblurring(kernel: Array) -> Case:
    def lucy(f: Array, count: float) -> Array:
        return padded_richardson_lucy(f[..., None], kernel, max(1, round(count)))[..., 0]

    def wiener(f: Array, balance: float) -> Array:
        pad = 2 * len(kernel)
        wide = np.pad(f - f.mean(), pad, "linear_ramp") + f.mean()
        return sk.wiener(wide, kernel, balance, clip=False)[pad:-pad, pad:-pad]

    methods = {
        "richardson_lucy": (lucy, 4),
        "wiener": (wiener, 0.02),
        "minsurf, periodic": minsurf(0.5, blur=kernel, boundary="periodic"),
        "minsurf": minsurf(3, blur=kernel),
    }
    return Case(lambda clean: blurred(clean, kernel), methods)


def denoising(sigma: float, colour: bool = False) -> Case:
    axis = {"channel_axis": -1} if colour else {}

    def nl_means(f: Array, h: float) -> Array:
        return sk.denoise_nl_means(f, 5, 6, h=h, sigma=sigma, **axis)

    methods = {"denoise_tv_chambolle": chambolle(**axis), "denoise_nl_means": (nl_means, sigma / 2)}
    for color in ("separate", "coupled") if colour else ():
        methods[f"minsurf, {color}"] = minsurf(1 / sigma, color=color, **axis)
    methods["minsurf"] = minsurf(1 / sigma, **axis)
    methods["`--best`, untuned"] = lambda f, _: restore(f, best=True, **axis).image, 0
    return Case(lambda clean: noisy(clean, sigma), methods)


def inpainting(mask: Array, sigma: float) -> Case:
    methods = {
        "inpaint_biharmonic": (lambda f, _: sk.inpaint_biharmonic(f, mask), 0.0),
        "minsurf": minsurf(0.15 if sigma else 8, mask=mask),
    }
    return Case(lambda clean: noisy(clean, sigma) * ~mask, methods)


def table(title: str, cases: dict[str, Case], images: list[Array]) -> None:
    def rows() -> Iterator[list[str]]:
        for name, case in cases.items():
            scores = [[score for _, score in case.results(image).values()] for image in images]
            yield [name, *(f"{mean(column):.2f}" for column in zip(*scores, strict=True))]

    show(title, ["Case", "Input", *next(iter(cases.values())).methods], rows())


def picture(path: Path, panels: list[tuple[Case, str]]) -> None:
    """A row for each case: the input, the named peer and minsurf."""
    clean = data.camera()[40:296, 130:386].astype(np.float32)
    sheet = Image.new("L", (3 * 260, len(panels) * 276), 255)
    for row, (case, peer) in enumerate(panels):
        results = case.results(clean)
        for column, name in enumerate(["input", peer, "minsurf"]):
            left, top = 260 * column + 2, 276 * row
            image, score = results[name]
            pixels = image.clip(0, 255).round().astype(np.uint8)
            sheet.paste(Image.fromarray(pixels), (left, top + 18))
            label = f"{name}: {score:.1f} dB"
            ImageDraw.Draw(sheet).text((left, top + 2), label, 0, font_size=13)
    sheet.save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--picture", type=Path, help="write a side-by-side picture instead")
    arguments = parser.parse_args()
    blurs = {name: deblurring(kernel) for name, kernel in kernels(arguments.data).items()}
    masks = {name: inpainting(*case) for name, case in HOLES.items()}
    if arguments.picture:
        lost = masks["Half the pixels missing"]
        picture(arguments.picture, [(blurs["levin_1"], "wiener"), (lost, "inpaint_biharmonic")])
        return
    grey = grey_images(arguments.data)
    textures = [*grey_images(arguments.data, [9]), data.brick(), data.grass(), data.gravel()]
    textures, colour = (
        [middle(image, np.empty((256, 256))).astype(np.float32) for image in images]
        for images in (textures, (data.astronaut(), data.chelsea(), data.coffee()))
    )
    table("Deblurring, noise 2.55", blurs, grey)
    table("Grey denoising", {f"Noise {sigma}": denoising(sigma) for sigma in (15, 25)}, grey)
    table("Textures", {"Noise 25": denoising(25)}, textures)
    table("Colour denoising", {"Noise 25": denoising(25, colour=True)}, colour)
    table("Missing pixels", masks, grey)


if __name__ == "__main__":
    main()
