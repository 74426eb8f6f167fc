"""`minsurf preview`: its findings, its panels, and the commands that it prints."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image

from minsurf_cli.commands.group import cli
from minsurf_cli.commands.shell import command_line
from minsurf_cli.report.preview import trials


@pytest.fixture
def minsurf(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(cli, [*words, "-j", "1"], catch_exceptions=False)


@pytest.fixture
def panels(monkeypatch):
    """The panels of the sheets that are drawn, by label."""
    drawn, draw_sheet = {}, trials.draw_sheet

    def spy(panels, columns):
        drawn.update(panels)
        return draw_sheet(panels, columns)

    monkeypatch.setattr(trials, "draw_sheet", spy)
    return drawn


def noisy(clean, sigma, dtype="u1"):
    values = clean + np.random.default_rng(0).normal(0, sigma, clean.shape)
    return np.rint(values).clip(0, np.iinfo(dtype).max).astype(dtype)


def test_each_printed_command_gives_its_panel(minsurf, panels, photo):
    name = "-it's a $(photo).png"
    Image.fromarray(noisy(photo(60, 170), 15)).save(name)
    outcome = minsurf("preview", f"./{name}", "--crop", "120,10,40,30", "--sigma", "14")
    commands = [shlex.split(line) for line in outcome.stdout.splitlines() if "minsurf rest" in line]
    labels = ["--strength 0.5", "default", "--strength 2", "--best"]
    assert list(panels) == ["input", *labels, "where the crop lies"]
    for label, words in zip(labels, commands, strict=True):
        assert minsurf(*words[1:]).exit_code == 0 and "14" in words
        written = np.array(Image.open(words[4]), float)[10:40, 120:160]
        shown = np.array(panels[label].resize((40, 30), Image.Resampling.NEAREST))
        assert np.sqrt(np.mean((shown - written) ** 2)) < 0.6, label
    assert len({panel.tobytes() for panel in panels.values()}) == len(panels)
    assert Image.open("-it's a $(photo)-preview.png").width > 3 * 240


def test_it_names_the_noise_in_counts_hot_pixels_and_a_z_stack(minsurf, panels):
    stack = noisy(np.tile(np.linspace(1000, 2000, 48), (4, 48, 1)), 30, "u2")
    stack[:, 5::24, 7::24] = 9000  # too few to count as specks
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    said = minsurf("preview", "a.tif", "--strength", "1", "--outliers", "repair").stdout
    assert float(re.search(r"Noise: about (\S+) counts", said)[1]) == pytest.approx(30, rel=0.2)
    assert "Hot pixels" in said and "Z stack: 4 planes" in said
    assert list(panels) == ["input", "default", "--volume", "--best"]


def test_it_calls_many_faulty_pixels_specks(minsurf):
    image = noisy(np.tile(np.linspace(1000, 2000, 48), (48, 1)), 30, "u2")
    image[5::12, 7::12] = 9000
    tifffile.imwrite("a.tif", image)
    said = minsurf("preview", "a.tif", "--strength", "1").stdout
    assert re.search(r"Specks: on about 0\.[67]\d*% .* --noise impulse", said)


def test_a_sheet_replaces_only_a_sheet(minsurf):
    Image.fromarray(noisy(np.full((16, 16), 99), 9)).save("a.png")
    minsurf("restore", "a.png", "-o", "restored.png", "--lambda", "1")
    shutil.copy("a.png", "mine.png")
    Path("link.png").symlink_to("a.png")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    refused = "a.png --overwrite", "link.png --overwrite", "mine.png", "restored.png", "sheet.jpg"
    for target in refused:
        assert minsurf("preview", "a.png", "-o", *target.split()).exit_code == 2, target
    for crop in "16,0,4,4", "1,2,3", "0,0,0,4":
        assert "X,Y,WIDTH,HEIGHT" in minsurf("preview", "a.png", "--crop", crop).stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    for _ in range(2):
        assert minsurf("preview", "a.png", "-o", "sheet.png", "--strength", "1").exit_code == 0


@pytest.mark.skipif(os.name != "posix" or not shutil.which("bash"), reason="needs bash")
def test_a_shell_reads_a_printed_command_back():
    words = ["a b", "G(9,1.5) | none", 'it\'s "$HOME" *!', "é\n\\'\x1b", os.fsdecode(b"\xe9a")]
    line = command_line(["printf", "%s\\0", *words], windows=False)
    assert line.isprintable()
    echoed = subprocess.run(["bash", "-c", line], capture_output=True, check=True).stdout
    assert echoed.split(b"\0")[:-1] == list(map(os.fsencode, words))


def test_windows_gets_double_quotes():
    words = ["minsurf", r"C:\scans\a.tif", r"my scans\a&b.tif", "G(9,1)"]
    assert (
        command_line(words, windows=True) == r'minsurf C:\scans\a.tif "my scans\a&b.tif" "G(9,1)"'
    )
