"""Remakes the pictures of the README and the guide: `python docs/pictures.py`.

It runs the commands that those pages show, so a picture cannot drift from its command.
The picture of the report needs playwright and Chromium.
"""

import contextlib
import re
import shlex
import shutil
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from minsurf_cli.commands.group import cli
from minsurf_cli.report.drawing import Contrast
from minsurf_cli.report.preview.sheet import Panel, draw_sheet, enlarged

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"
PAGES = ROOT / "README.md", ROOT / "docs" / "guide.md"


def commands():
    """The words of each `minsurf` command in the pages' code blocks, in order, and each once."""
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    lines = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines()
    found = (tuple(shlex.split(line, comments=True)) for line in lines)
    return list(dict.fromkeys(words[1:] for words in found if words[:1] == ("minsurf",)))


def copy_inputs(folder):
    for name in "examples", "sample_images", "configs":
        shutil.copytree(ROOT / name, folder / name)


def read(name):
    pixels = tifffile.imread(name) if name.endswith(".tif") else np.array(Image.open(name))
    return pixels.astype(np.float32)


def panel(label, pixels, contrast=None):
    return Panel(label, enlarged((contrast or Contrast()).draw(np.atleast_3d(pixels))))


def sheets():
    """Each picture's panels, and its number of columns."""
    photo = panel("Noisy photograph", read("examples/noisy.png"))
    best = read("out/photo.png")
    tissue = Contrast(98, 145)
    yield "readme", 4, [
        photo,
        panel("Restored", best),
        panel("Dim micrograph", read("examples/tissue.tif"), tissue),
        panel("Restored", read("out/tissue.tif"), tissue),
    ]  # fmt: skip
    kernel = np.loadtxt("out/sharp.png.psf.csv", delimiter=",")
    yield "shaken", 3, [
        panel("Shaken", read("examples/shaken.png")),
        panel("--blur auto", read("out/sharp.png")),
        panel("The blur that it found", kernel, Contrast(0, kernel.max())),
    ]  # fmt: skip
    cuts = []
    for label, name in ("Widefield", "examples/stack.tif"), ("Deconvolved", "out/stack.tif"):
        stack = read(name)
        contrast = Contrast(100, np.percentile(stack, 99.9))
        side = np.repeat(stack[:, 24], 5, axis=0)[::2]  # a step in Z is 2.5 pixels
        cuts += [panel(f"{label}, XY", stack[12], contrast), panel("XZ", side, contrast)]
    yield "stack", 4, cuts
    sky = [("Input", "examples/sky.tif"), ("Denoised", "out/sky.tif"), ("Deblurred", "out/seen.tif")]
    yield "sky", 3, [panel(label, np.arcsinh((read(name) - 160) / 30), Contrast(-0.5, 3.5)) for label, name in sky]
    scans = [("Scan", "examples/scan.png"), ("Restored", "out/scan.png")]
    yield "scan", 2, [panel(label, read(name)) for label, name in scans]


def photograph_report(page):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1280, "height": 760})
        tab.goto(page.resolve().as_uri())
        tab.screenshot(path=IMAGES / "report.jpg", quality=80)


def save(picture, name):
    picture.save(IMAGES / f"{name}.jpg", quality=90, subsampling=0, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        copy_inputs(Path(folder))
        for words in commands():
            print("$ minsurf", shlex.join(words), flush=True)
            assert not cli(words, standalone_mode=False)
        for name, columns, panels in sheets():
            save(draw_sheet(panels, columns), name)
        save(Image.open("out/sheet.png"), "preview")
        photograph_report(Path("out/demo/report.html"))
