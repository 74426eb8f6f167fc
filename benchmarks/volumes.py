"""Volumes with nothing tuned: the figures of docs/volumes.md.

    python -m benchmarks.volumes DATA [PART ...] [--picture FILE]

DATA holds volumes/dapi.tif, volumes/ct.nii.gz and volumes/bars/. The parts are denoise and
deconvolve; both run by default. `--picture` draws two real stacks in XZ, before and after.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import nibabel
import numpy as np
import tifffile
from PIL import Image

from benchmarks.common import noisy, psnr, show
from benchmarks.volume_data import counted, phantoms, richardson_lucy, stretched
from minsurf_cli import restore

DAPI_SPACING, DAPI_OPTICS = (0.3, 0.13, 0.13), "widefield(1.45,461,1.512)"


def denoise(data: Path) -> None:
    def rows() -> Iterator[list[object]]:
        ct = nibabel.load(data / "volumes/ct.nii.gz")
        stacks = {
            "dapi": (tifffile.imread(data / "volumes/dapi.tif"), DAPI_SPACING),
            "ct": (ct.get_fdata().T, tuple(map(float, ct.header.get_zooms()[::-1]))),
        }
        for name, (stored, spacing) in stacks.items():
            clean = stretched(stored)
            f = noisy(clean, 20)
            planes, volume = (
                restore(f, volume=volume, spacing=spacing, data_range=255)
                for volume in (False, True)
            )
            scores = (f"{psnr(clean, x):.2f}" for x in (f, planes.image, volume.image))
            yield [name, *scores, f"{spacing[2] / spacing[0]:.2f}", f"{volume.z_weight:.2f}"]

    header = ["Stack", "Input", "Planes", "`--volume`", "Z weight from the spacing", "Chosen"]
    show("Noise 20, PSNR", header, rows())


def deconvolve(data: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for name, truth, psf, photons in phantoms(data):
            f, start = counted(truth, psf, photons), time.perf_counter()
            ours = restore(f, blur=psf, noise="poisson", data_range=255)
            taken, (theirs, steps) = time.perf_counter() - start, richardson_lucy(f, psf, truth)
            scores = f"{psnr(truth, f):.2f}", f"{theirs:.2f} ({steps})"
            result = f"{psnr(truth, ours.image):.2f} ({ours.iterations})"
            yield [name, photons, *scores, result, f"{taken:.0f}"]

    header = ["Stack", "Photons", "Input", "Richardson–Lucy", "minsurf", "Seconds"]
    show("Photon counts, PSNR and iterations", header, rows())


def picture(data: Path, path: Path) -> None:
    bead = data / "volumes/bead"
    stacks = [
        (data / "volumes/dapi.tif", {"blur": DAPI_OPTICS, "spacing": DAPI_SPACING}),
        (bead / "data.tif", {"blur": bead / "kernel.tif"}),
    ]
    sheet, top = Image.new("L", (1200, 900)), 0
    for file, settings in stacks:
        seen, start = tifffile.imread(file), time.perf_counter()
        result = restore(seen, noise="poisson", **settings)
        print(file.name, result.iterations, f"{time.perf_counter() - start:.0f} s", *result.notes)
        row, height = int(seen.sum(axis=(0, 2)).argmax()), 600 * len(seen) // seen.shape[2]
        for left, stack in (0, seen), (600, result.image):
            cut = Image.fromarray(stretched(stack[:, row]).astype(np.uint8))
            sheet.paste(cut.resize((600, min(2 * height, 600))), (left, top))
        top += min(2 * height, 600)
    sheet.crop((0, 0, 1200, top)).save(path)


def main() -> None:
    parts = {"denoise": denoise, "deconvolve": deconvolve}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", choices=[[], *parts])
    parser.add_argument("--picture", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if arguments.picture:
        return picture(arguments.data, arguments.picture)
    for name in arguments.parts or parts:
        parts[name](arguments.data)


if __name__ == "__main__":
    main()
